"""Times ame beside its peers, and prints the ratios. ame is timed as a whole process, with nothing given and its
files included; a Python peer only while it computes. BART comes from Debian's package `bart`."""

import platform
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import astra
import bm3d
import cv2
import diplib
import numpy as np
from program import Array, ame, command, table
from scipy import fft, ndimage, signal
from skimage import data, restoration, transform

WIDTH = 1.33
# ame's arguments, and each peer's name and work.
Contest = tuple[list[object], dict[str, Callable[[], object]]]


def seconds(work: Callable[[], object]) -> float:
    """The best of up to seven runs, as many as fit in two seconds."""
    times: list[float] = []
    while len(times) < 7 and sum(times) < 2:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def bart(folder: Path, words: str) -> None:
    subprocess.run(["bart", *words.split()], cwd=folder, capture_output=True, check=True)


def scene(side: int) -> Array:
    return np.pad(data.camera().astype("f4"), (0, side - 512), "symmetric")


def pictures() -> Iterator[Contest]:
    psf = ndimage.gaussian_filter(np.pad([[1.0]], 5), WIDTH)
    large = ame("simulate", "blur", scene(2048), "--psf-sigma", WIDTH, "--boundary", "reflect", "--sigma", 2.5)[0]
    yield (
        ["deconv", large, "--psf-sigma", WIDTH],
        {
            "scikit-image `unsupervised_wiener`": lambda: restoration.unsupervised_wiener(large / 255, psf, rng=0),
            "scikit-image `wiener`, weight given": lambda: restoration.wiener(large / 255, psf, 0.01),
            "DIPlib `WienerDeconvolution`, weight given": lambda: diplib.WienerDeconvolution(
                large, psf.astype("f4"), 1e-3
            ),
            "one SciPy DCT and its inverse": lambda: fft.idctn(fft.dctn(large)),
        },
    )
    blurred = large[:1024, :1024].copy()
    yield (
        ["deconv", blurred, "--psf-sigma", WIDTH, "--l1"],
        {
            "scikit-image `richardson_lucy`, 50 steps": lambda: restoration.richardson_lucy(
                blurred.clip(1) / 255, psf, 50
            ),
            "DIPlib `RichardsonLucy`, 50 steps": lambda: diplib.RichardsonLucy(
                blurred.clip(1), psf.astype("f4"), 0, 50
            ),
        },
    )
    noisy = ame("simulate", "noise", scene(1024), "--sigma", 25)[0]
    yield (
        ["denoise", noisy, "--l1"],
        {
            "scikit-image `denoise_tv_chambolle`": lambda: restoration.denoise_tv_chambolle(noisy / 255, weight=0.08),
        },
    )
    small = noisy[:512, :512].copy()
    yield (
        ["denoise", small, "--patch"],
        {
            "scikit-image `denoise_nl_means`": lambda: restoration.denoise_nl_means(small / 255, h=0.08, sigma=0.1),
            "the BM3D package, σ given": lambda: bm3d.bm3d(small / 255, 0.1),
        },
    )


def with_noise(image: Array, sigma: float) -> Array:
    return (image + np.random.default_rng(0).normal(0, sigma, image.shape)).astype("f4")


def richardson_lucy(blurred: Array, psf: Array) -> dict[str, Callable[[], object]]:
    work = partial(restoration.richardson_lucy, blurred.clip(1) / 255, psf, 50, clip=False)
    return {"scikit-image `richardson_lucy`, 50 steps": work}


def shake() -> Array:
    """The trail of a hand that swings and slows, 27 pixels each way."""
    along = np.linspace(0, 1, 2000)
    path = 13 + 10 * np.sin(5 * along) * (1 - along / 2), 2 + 22 * np.sqrt(along)
    trail = ndimage.gaussian_filter(np.histogram2d(*path, bins=[np.arange(28)] * 2)[0], 0.5)
    return np.asarray(trail / trail.sum())


def large_pictures() -> Iterator[Contest]:
    photograph = with_noise(np.pad(data.astronaut(), ((0, 1488), (0, 2488), (0, 0)), "symmetric"), 12)
    photograph = photograph.clip(0, 255).astype("u1")
    peers = {"OpenCV's non-local means": lambda: cv2.fastNlMeansDenoisingColored(photograph, None, 8, 8)}
    for prior in ("--l1", "--patch"):
        yield ["denoise", photograph, prior], dict(peers)

    psf = shake()
    shaken = with_noise(signal.fftconvolve(scene(1536), psf, "valid"), 2.55)
    peer = richardson_lucy(shaken, psf)
    for prior in ("--l2", "--l1", "--patch"):
        yield ["deconv", shaken, "--psf", psf, prior], peer
    part = shaken[:998, :998].copy()
    yield ["deconv", part, "--psf", "auto", "--l1"], richardson_lucy(part, psf)

    random = np.random.default_rng(0)
    beads = 3e5 * (random.random((48, 256, 256)) < 1e-4)
    z, y, x = np.ogrid[-15:16, -31:32, -31:32]
    spread = 2 + 0.5 * z**2
    beam = np.exp(-(x**2 + y**2) / (2 * spread)) / spread
    beam /= beam.sum()
    stack = random.poisson(20 + signal.fftconvolve(beads, beam, "same")).astype("f4")
    yield ["deconv", stack, "--psf", beam, "--sources"], richardson_lucy(stack, beam)


def large_scans(folder: Path) -> Iterator[Contest]:
    sinogram = ame("simulate", "tomo", "phantom", "--size", 1024, "--views", 900, "--snr", 50)[0]
    iradon = partial(transform.iradon, sinogram.T, np.arange(900) / 5)
    for method in ("--fbp", "--l2", "--l1"):
        yield ["tomo", sinogram, method], {"scikit-image `iradon`, 900 views": iradon}

    if shutil.which("bart"):
        bart(folder, "traj -r -x 256 -y 45 spokes")
        bart(folder, "phantom -k -s 8 -t spokes exact")
        bart(folder, "noise -n 25 exact radial")
        bart(folder, "phantom -x 256 -S 8 gains")
        bart(folder, "normalize 8 gains maps")
        yield (
            ["fourier", folder / "radial.cfl", "--traj", folder / "spokes.cfl", "--l1"],
            {"BART `pics`, maps given": partial(bart, folder, "pics -S -e -i60 -l1 -r0.003 -t spokes radial maps out")},
        )


def scans(folder: Path) -> Iterator[Contest]:
    if shutil.which("bart"):
        samples = ame("simulate", "fourier", scene(512), "--sigma", 3)[0]
        for name, values in (("samples", samples), ("ones", np.ones_like(samples))):
            (folder / f"{name}.hdr").write_text("# Dimensions\n512 512\n")
            values.T.tofile(folder / f"{name}.cfl")
        pics = partial(bart, folder, "pics -S -i100 -R T:3:0:0.01 samples ones image")
        yield ["fourier", samples, "--l1"], {"BART `pics`, 100 steps": pics}
    else:
        print("BART is not installed, so its rows are left out.")
    sinogram = ame("simulate", "tomo", "phantom", "--size", 512, "--views", 36, "--snr", 10)[0]
    geometry = astra.create_proj_geom("parallel", 1.0, 512, np.radians(np.arange(36) * 5.0))
    projector = astra.create_projector("linear", geometry, astra.create_vol_geom(512, 512))

    def sirt() -> object:
        return astra.create_reconstruction("SIRT", projector, sinogram, iterations=100)

    for prior in ("--l2", "--l1"):
        yield ["tomo", sinogram, prior], {"ASTRA SIRT on the CPU, 100 steps": sirt}


def main() -> None:
    rows = []
    theirs: dict[Callable[[], object], float] = {}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for words, peers in [*pictures(), *scans(folder), *large_pictures(), *large_scans(folder)]:
            line = command(folder, *words, "-o", folder / "out.npy")
            ours = seconds(partial(subprocess.run, line, capture_output=True, check=True))
            flags = [word for word in words if isinstance(word, str) and word != "--psf-sigma"]
            shape = " × ".join(map(str, words[1].shape)) if isinstance(words[1], np.ndarray) else "8 coils, 45 spokes"
            name = f"`{' '.join(flags)}`, {shape}"
            for peer, work in peers.items():
                theirs[work] = theirs.get(work) or seconds(work)
                rows.append([name, f"{ours:.3f}", peer, f"{theirs[work]:.3f}", f"{theirs[work] / ours:.1f}"])
    print(table(["ame", "s", "Peer", "s", "Ratio"], rows))
    print(f"\n{platform.platform()}")


if __name__ == "__main__":
    main()
