"""Makes the pictures in assets/ from scikit-image's free photographs."""

import subprocess
import tempfile
from pathlib import Path

from PIL import Image
from program import PROGRAM, ROOT
from skimage import data

ASSETS = ROOT / "assets"
GAP = 8


def ame(*words: object) -> None:
    subprocess.run([PROGRAM, *map(str, words)], check=True)


def main() -> None:
    Image.fromarray(data.camera()).reduce(2).save(ASSETS / "camera.png", optimize=True)
    Image.fromarray(data.astronaut()).reduce(2).crop((40, 0, 200, 160)).save(ASSETS / "astronaut.png", optimize=True)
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
