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
import diplib
import numpy as np
from program import Array, ame, command, table
from scipy import fft, ndimage
from skimage import data, restoration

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


def scans(folder: Path) -> Iterator[Contest]:
    if shutil.which("bart"):
        samples = ame("simulate", "fourier", scene(512), "--sigma", 3)[0]
        for name, values in (("samples", samples), ("ones", np.ones_like(samples))):
            (folder / f"{name}.hdr").write_text("# Dimensions\n512 512\n")
            values.T.tofile(folder / f"{name}.cfl")
        pics = ["bart", "pics", "-S", "-i100", "-R", "T:3:0:0.01", "samples", "ones", "image"]
        yield (
            ["fourier", samples, "--l1"],
            {
                "BART `pics`, 100 steps": lambda: subprocess.run(pics, cwd=folder, capture_output=True, check=True),
            },
        )
    else:
        print("BART is not installed, so its row is left out.")
    sinogram = ame("simulate", "tomo", "phantom", "--size", 512, "--views", 36, "--snr", 10)[0]
    geometry = astra.create_proj_geom("parallel", 1.0, 512, np.radians(np.arange(36) * 5.0))
    projector = astra.create_projector("linear", geometry, astra.create_vol_geom(512, 512))

    def sirt() -> object:
        return astra.create_reconstruction("SIRT", projector, sinogram, iterations=100)

    for prior in ("--l2", "--l1"):
        yield ["tomo", sinogram, prior], {"ASTRA SIRT on the CPU, 100 steps": sirt}


def main() -> None:
    rows = []
    theirs: dict[str, float] = {}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for words, peers in [*pictures(), *scans(folder)]:
            line = command(folder, *words, "-o", folder / "out.npy")
            ours = seconds(partial(subprocess.run, line, capture_output=True, check=True))
            flags = [word for word in words if isinstance(word, str) and word != "--psf-sigma"]
            name = f"`{' '.join(flags)}`, {np.shape(np.asarray(words[1]))[-1]}²"
            for peer, work in peers.items():
                theirs[peer] = theirs.get(peer) or seconds(work)
                rows.append([name, f"{ours:.3f}", peer, f"{theirs[peer]:.3f}", f"{theirs[peer] / ours:.1f}"])
    print(table(["ame", "s", "Peer", "s", "Ratio"], rows))
    print(f"\n{platform.platform()}")


if __name__ == "__main__":
    main()
