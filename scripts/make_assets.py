"""Makes the pictures in assets/ from scikit-image's free photographs."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image
from program import PROGRAM, ROOT
from scipy import ndimage
from skimage import data

ASSETS = ROOT / "assets"
GAP = 8


def ame(*words: object) -> None:
    subprocess.run([PROGRAM, *map(str, words)], check=True)


def as_from_a_camera(picture: Image.Image) -> Image.Image:
    """With noise that is as smooth as demosaicing leaves it."""
    clean = np.asarray(picture)
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=clean.shape), (0.6, 0.6, 0))
    return Image.fromarray(np.clip(np.rint(clean + 14 * noise / noise.std()), 0, 255).astype(np.uint8))


def main() -> None:
    Image.fromarray(data.camera()).reduce(2).save(ASSETS / "camera.png", optimize=True)
    Image.fromarray(data.astronaut()).reduce(2).crop((40, 0, 200, 160)).save(ASSETS / "astronaut.png", optimize=True)
    portrait = Image.fromarray(data.astronaut()).crop((80, 0, 400, 320))
    as_from_a_camera(portrait).save(ASSETS / "astronaut-noisy.jpg", quality=85)
    with tempfile.TemporaryDirectory() as scratch:
        blurred, restored = Path(scratch, "blurred.png"), Path(scratch, "restored.png")
        blur = ["--psf-sigma", 1.33]
        ame("simulate", "blur", ASSETS / "camera.png", *blur, "--sigma", 2.5, "--boundary", "reflect", "-o", blurred)
        ame("deconv", blurred, *blur, "--l1", "-o", restored)
        before, after = Image.open(blurred), Image.open(restored)
        before.save(ASSETS / "camera-blurred.png", optimize=True)
        pair = Image.new("L", (2 * before.width + GAP, before.height), 255)
        pair.paste(before, (0, 0))
        pair.paste(after, (before.width + GAP, 0))
        pair.save(ASSETS / "before-after.png", optimize=True)


if __name__ == "__main__":
    main()
