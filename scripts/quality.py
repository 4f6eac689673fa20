"""Prints the table of quality in docs/benchmarks.md, which also says what the folder of public data must hold.

scripts/run quality.py FOLDER
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import bm3d
import numpy as np
from PIL import Image
from program import Array, ame, psnr, table
from scipy import fft, ndimage, signal
from skimage.registration import phase_cross_correlation
from skimage.transform import iradon

PRIORS = ["--l2", "--l1", "--patch", "--best"]
# The factors on the automatic weight of total variation that the truth chooses among.
STRENGTHS = [0.35, 0.5, 0.7, 1.0, 1.4, 2.0, 2.8]
# Of a scene, so much is left outside a blurred frame.
MARGIN = 12

random = np.random.default_rng(0)


@dataclass
class Problem:
    words: list[object]
    score: Callable[[Array], float]
    peer: Callable[[], Array] | None = None


Rows = Iterator[tuple[str, list[Problem]]]


def picture(path: Path) -> Array:
    return np.asarray(Image.open(path), dtype=float)


def with_noise(clean: Array, sigma: float) -> Array:
    return (clean + random.normal(0, sigma, clean.shape)).astype(np.float32)


def beside(truth: Array, where: Array | slice = slice(None)) -> Callable[[Array], float]:
    return lambda image: psnr(image[where], truth[where])


def beside_scaled(truth: Array, where: Array) -> Callable[[Array], float]:
    """With the peak of the truth taken as white."""
    scale = 255 / truth.max()
    return lambda image: psnr(
        scale * np.where(np.iscomplex(image), abs(image), image.real)[where], scale * truth[where]
    )


def with_white_noise(truth: Array, sigma: float) -> Problem:
    noisy = with_noise(truth, sigma)
    return Problem(["denoise", noisy], beside(truth), lambda: 255 * bm3d.bm3d(noisy / 255, sigma / 255))


def denoising(folder: Path) -> Rows:
    truths = [picture(path) for path in sorted(folder.glob("images/*.png"))]
    for sigma in (5, 25, 50):
        yield f"Set12, σ = {sigma}", [with_white_noise(truth, sigma) for truth in truths]
    for name, pattern, reference in [
        ("Real confocal frames", "confocal/*_noisy.tif", "_average"),
        ("Real cameras, CC15", "camera/cc15/*_noisy.png", "_clean"),
        ("Real phones", "camera/sidd/*_noisy.png", "_clean"),
    ]:
        pairs = [(path, path.with_name(path.name.replace("_noisy", reference))) for path in folder.glob(pattern)]
        yield name, [Problem(["denoise", noisy], beside(picture(clean))) for noisy, clean in pairs]


def at_best_shift(truth: Array) -> Callable[[Array], float]:
    """A real photograph and its reference are not aligned."""
    inside = np.zeros(truth.shape, bool)
    inside[MARGIN:-MARGIN, MARGIN:-MARGIN] = True

    def score(image: Array) -> float:
        centred = [(own - own[inside].mean()) * ndimage.gaussian_filter(1.0 * inside, 5) for own in (image, truth)]
        shift = phase_cross_correlation(*centred, upsample_factor=20, normalization=None)[0]
        return psnr(image[inside], ndimage.shift(truth, shift, mode="nearest")[inside])

    return score


def deblurring(folder: Path) -> Rows:
    scenes = [picture(path) for path in sorted(folder.glob("images/*.png"))[:7]]
    kernels = [np.load(path) for path in sorted(folder.glob("kernels/k?.npy"))]
    frame = np.s_[MARGIN:-MARGIN, MARGIN:-MARGIN]
    gaussian, shaken, real = [], [], []
    for scene in scenes:
        blurred = with_noise(ndimage.gaussian_filter(scene, 1.33)[frame], 2.5)
        gaussian.append(Problem(["deconv", blurred, "--psf-sigma", 1.33], beside(scene[frame])))
    for scene, kernel in zip(scenes, kernels, strict=False):
        blurred = with_noise(signal.fftconvolve(scene, kernel, "valid"), 2.55)
        reach = len(kernel) // 2
        shaken.append(Problem(["deconv", blurred, "--psf", kernel], beside(scene[reach:-reach, reach:-reach])))
    for number, kernel in enumerate(kernels, 1):
        for path in folder.glob(f"shake/im?_kernel{number}_img.png"):
            sharp = picture(path.with_name(path.name[:3] + "_sharp.png"))
            real.append(Problem(["deconv", path, "--psf", kernel[::-1, ::-1]], at_best_shift(sharp)))
    yield "Seven of Set12, Gaussian blur 1.33, σ = 2.5", gaussian
    yield "Seven of Set12, Levin's kernels, σ = 2.55", shaken
    yield "Levin's real camera shake, PSF given", real


def head(path: Path) -> Problem:
    """The middle 32 lines and every fourth of the others, against the root sum of squares of the full scan."""
    kspace = np.load(path)
    coils = fft.fftshift(fft.ifft2(fft.ifftshift(kspace, (1, 2)), norm="ortho"), (1, 2))
    truth = np.linalg.norm(coils, axis=0)
    line = np.arange(kspace.shape[1]) - kspace.shape[1] // 2
    kept = kspace * ((abs(line) < 16) | (line % 4 == 0))[:, None]
    inside = ndimage.binary_fill_holes(truth > truth.max() / 20)
    return Problem(["fourier", kept, "--axes", "CYX"], beside_scaled(truth, inside))


def tooth(path: Path) -> Problem:
    """Every sixth view, against the filtered back-projection of all of them."""
    axis, reach = 296, 200
    sinogram = np.load(path)[:, axis - reach : axis + reach + 1]
    degrees = np.load(path.with_name("tooth_angles.npy"))
    truth = iradon(sinogram.T, degrees, filter_name="hann")
    inside = np.hypot(*(np.indices(truth.shape) - reach)) < reach - MARGIN
    return Problem(["tomo", sinogram[::6], "--angles", degrees[::6], "--center", reach], beside_scaled(truth, inside))


def scanning(folder: Path) -> Rows:
    yield "A real head, 8 coils, a third of the lines", [head(path) for path in folder.glob("kspace/eight_coils.npy")]
    yield "A real tooth, 31 of 181 views", [tooth(path) for path in folder.glob("sinograms/tooth_sino.npy")]


def scores(problem: Problem) -> list[float]:
    def under(*flags: object) -> float:
        return problem.score(ame(*problem.words, *flags)[0])

    tuned = max(under("--l1", "--strength", strength) for strength in STRENGTHS)
    return [*map(under, PRIORS), tuned, problem.score(problem.peer()) if problem.peer else np.nan]


def main() -> None:
    if len(sys.argv) != 2 or not Path(sys.argv[1]).is_dir():
        sys.exit(__doc__)
    rows = []
    for field in (denoising, deblurring, scanning):
        for name, problems in field(Path(sys.argv[1])):
            if not problems:
                print(f"no data for the row: {name}", file=sys.stderr)
                continue
            means = np.mean([scores(problem) for problem in problems], axis=0)
            rows.append([name, *("" if np.isnan(mean) else f"{mean:.2f}" for mean in means)])
    print(table(["Input", *(f"`{prior}`" for prior in PRIORS), "Tuned TV", "BM3D"], rows))


if __name__ == "__main__":
    main()
