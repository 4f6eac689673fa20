"""Makes the README's before-and-after pictures, in docs/gallery/."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from program import ROOT, Array, ame
from scipy import fft
from skimage import data

GALLERY = ROOT / "docs/gallery"
GAP = 8


def save(name: str, before: Array, after: Array, labels: tuple[str, str] = ("Before", "After")) -> None:
    """Both have levels from 0 to 255."""
    panels = [Image.fromarray(np.clip(np.rint(own), 0, 255).astype(np.uint8)) for own in (before, after)]
    width, height = panels[0].size
    pair = Image.new(panels[0].mode, (2 * width + GAP, height), "white")
    for left, panel, label in zip((0, width + GAP), panels, labels, strict=True):
        pair.paste(panel, (left, 0))
        font = ImageFont.load_default(14)
        ImageDraw.Draw(pair).text((left + 5, 3), label, "white", font, stroke_width=2, stroke_fill="black")
    pair.save(GALLERY / f"{name}.png", optimize=True)


def photograph() -> None:
    path = ROOT / "assets/astronaut-noisy.jpg"
    part = np.s_[16:272, 16:272]
    save("photograph", np.asarray(Image.open(path))[part], ame("denoise", path, "--patch")[0][part])


def astronomy() -> None:
    light = (data.hubble_deep_field()[300:576, 400:676, 1] / 255) ** 2.2 * 3000 + 20
    blurred = ame("simulate", "blur", light, "--psf-sigma", 2, "--gain", 1)[0]
    restored = ame("deconv", blurred, "--psf-sigma", 2, "--sources")[0]
    before, after = (255 * np.arcsinh((own[2:-2, 2:-2] - 10) / 30) / np.arcsinh(100) for own in (blurred, restored))
    save("astronomy", before, after)


def microscopy() -> None:
    light = data.immunohistochemistry()[230:486, 200:456].mean(axis=2)
    counts = ame("simulate", "noise", 255 - light, "--gain", 4)[0]
    save("microscopy", 1.25 * counts, 1.25 * ame("denoise", counts, "--best")[0])


def mri() -> None:
    kspace = ame("simulate", "fourier", "phantom", "--pattern", "lines", "--share", 0.3, "--sigma", 4)[0]
    zero_filled = abs(fft.fftshift(fft.ifft2(fft.ifftshift(kspace), norm="ortho")))
    save("mri", 2 * zero_filled, 2 * abs(ame("fourier", kspace, "--l1")[0]), ("Zero filling", "ame"))


def ct() -> None:
    sinogram = ame("simulate", "tomo", "phantom", "--views", 40, "--snr", 40)[0]
    before, after = (2 * ame("tomo", sinogram, *flags)[0] for flags in (["--fbp"], ["--l1", "--nonneg"]))
    save("ct", before, after, ("Back-projection", "ame"))


def main() -> None:
    GALLERY.mkdir(exist_ok=True)
    for make in (photograph, astronomy, microscopy, mri, ct):
        make()


if __name__ == "__main__":
    main()
