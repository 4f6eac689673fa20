"""Repeats the experiments of Sanders, Platte and Skeel through `ame --select classic`. Prints the figures, and draws
them into a folder."""

import argparse
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from program import ROOT, Array, Report, ame, psnr, table
from skimage import color, data

MULTISCALE = ["--order", "2", "--levels", "3"]
SIGNALS = {"boxcar": [], "hat": MULTISCALE, "sine": MULTISCALE, "quadratic": []}
CLASSIC = ["--select", "classic"]
UPRE = ["--select", "upre", "--boundary", "periodic"]
TRIAL_LENGTH = 200


def clean(source: str, size: int) -> Array:
    return ame("simulate", "noise", source, "--size", size)[0]


def error(image: Array, truth: Array) -> float:
    return float(np.linalg.norm(image - truth) / np.linalg.norm(truth))


def starts(out: Path) -> str:
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((500, 500))
    exact = matrix @ clean("quadratic", 500)
    measured = exact + exact.std() / 2 * rng.standard_normal(500)
    figure, axes = plt.subplots()
    reports = []
    for start in 10.0 ** np.arange(-2, 6):
        reports.append(ame("solve", measured, "--matrix", matrix, *CLASSIC, "--lambda0", start)[1])
        axes.semilogy([start, *(step["lambda"] for step in reports[-1]["history"])], ".-")
    axes.set(xlabel="iteration", ylabel="λ")
    figure.savefig(out / "starts.png")
    steps, finals = ([report[key] for report in reports] for key in ("iterations", "lambda"))
    return f"{min(steps)} to {max(steps)} iterations; the final λ agree to {np.ptp(finals) / np.mean(finals):.1e}."


def trial(name: str, truth: Array, seed: int) -> list[float]:
    """The errors of the evidence, UPRE and ℓ1 at a random σ, and the estimate of σ over its value at a random SNR."""
    rng = np.random.default_rng([seed, len(name), ord(name[0])])
    matrix = rng.standard_normal((len(truth), len(truth)))
    exact, noise, sigma = matrix @ truth, rng.standard_normal(len(truth)), rng.uniform(0.8, 10)

    def solve(level: float, *options: object) -> tuple[Array, Report]:
        return ame("solve", exact + level * noise, "--matrix", matrix, *SIGNALS[name], "--threads", 1, *options)

    evidence = [*CLASSIC, "--max-iter", "15"]
    # The limit of 15 is for the iteration on λ, so the ℓ1 solve gets its weight and no limit.
    smooth, report = solve(sigma, *evidence)
    sharp = solve(sigma, *CLASSIC, "--l1", "--lambda", 2**1.5 * report["sigma"] ** 2 / report["eta"])[0]
    level = exact.std() / rng.uniform(2, 20)
    images = [smooth, solve(sigma, *UPRE, "--sigma", sigma)[0], sharp]
    return [*(error(image, truth) for image in images), solve(level, *evidence)[1]["sigma"] / level]


def trials(out: Path, count: int) -> str:
    figure, axes = plt.subplots(3, 4, figsize=(14, 10), layout="tight")
    rows = []
    for column, name in enumerate(SIGNALS):
        with ThreadPoolExecutor() as pool:
            evidence, upre, sharp, ratio = np.array(
                list(pool.map(partial(trial, name, clean(name, TRIAL_LENGTH)), range(count)))
            ).T
        for row, (other, label) in enumerate([(upre, "UPRE"), (sharp, "ℓ1")]):
            axes[row, column].plot(evidence, other, ".", [0, evidence.max()], [0, evidence.max()], "k")
            axes[row, column].set(title=name, xlabel="error of the evidence, ℓ2", ylabel=f"error of {label}")
        axes[2, column].hist(ratio, 30)
        axes[2, column].set(xlabel="estimated σ over true σ")
        rows.append(
            [
                name,
                *(f"{errors.mean():.3f}" for errors in (evidence, upre, sharp)),
                f"{np.mean(evidence <= upre):.0%}",
                f"{np.median(np.abs(ratio - 1)):.1%}",
                str(np.sum(np.abs(np.log2(ratio)) > 1)),
            ]
        )
    figure.savefig(out / "trials.png")
    titles = ["Signal", "Evidence", "UPRE", "ℓ1", "Evidence at or under UPRE", "Median error of σ", "σ off twofold"]
    return f"Mean relative error in {count} trials each.\n\n" + table(titles, rows)


def tomography(out: Path) -> str:
    truth = clean("phantom", 512)
    methods = {
        "FBP": ["--fbp"],
        "Least squares": ["--lambda", "1e-3", "--max-iter", "50"],
        "ℓ2": CLASSIC,
        "ℓ2, u ≥ 0": [*CLASSIC, "--nonneg"],
        "ℓ1": [*CLASSIC, "--l1"],
    }
    figure, axes = plt.subplots(4, len(methods), figsize=(15, 12), layout="tight")
    rows = []
    for snr, panels in zip((5, 10, 20, 30), axes, strict=True):
        sinogram = ame("simulate", "tomo", "phantom", "--size", 512, "--views", 36, "--snr", snr)[0]
        results = [
            ame("tomo", sinogram, "--center", 255.5, "--probes", 2, "--tol", 1e-3, *flags) for flags in methods.values()
        ]
        for panel, name, (image, _) in zip(panels, methods, results, strict=True):
            panel.imshow(image, cmap="gray", vmin=0, vmax=255)
            panel.set(title=f"{name}, SNR {snr}", xticks=[], yticks=[])
        rows.append(
            [str(snr), *(f"{psnr(image, truth):.1f}" for image, _ in results), f"{results[2][1]['lambda']:.0f}"]
        )
    figure.savefig(out / "tomography.png")
    return "PSNR in dB.\n\n" + table(["SNR", *methods, "λ of ℓ2"], rows)


def deconvolution(out: Path) -> str:
    """The grid of images and widths, at an SNR of 25, with the times."""
    wholes = [data.camera(), 255 * color.rgb2gray(data.astronaut()), data.brick()]
    truths = [whole.astype("f4").reshape(256, 2, 256, 2).mean((1, 3)) for whole in wholes]
    widths, rows, curves = [0.5, 1, 1.5, 2, 2.5, 3], [], []
    for width in widths:
        results = []
        for truth in truths:
            blurred, told = ame("simulate", "blur", truth, "--psf-sigma", width, "--boundary", "periodic", "--snr", 25)
            deconv = partial(ame, "deconv", blurred, "--psf-sigma", width)
            scores = [psnr(deconv(*UPRE, "--sigma", told["sigma"])[0], truth)]
            for prior in ("--l2", "--l1"):
                image, report = deconv(*CLASSIC, prior)
                tuned = [deconv(*CLASSIC, prior, "--lambda", weight)[0] for weight in np.geomspace(0.003, 30, 21)]
                scores += [psnr(image, truth), max(psnr(other, truth) for other in [image, *tuned])]
            results.append([*scores, 1e3 * report["seconds"]["select"], 1e3 * report["seconds"]["solve"]])
        curves.append(np.mean(results, 0))
        rows.append(
            [str(width), *(f"{value:.2f}" for value in curves[-1][:5]), *(f"{value:.0f}" for value in curves[-1][5:])]
        )
    titles = ["Width", "UPRE", "ℓ2", "Best ℓ2", "ℓ1", "Best ℓ1", "Choosing λ, ms", "ℓ1 solve, ms"]
    figure, axes = plt.subplots()
    axes.plot(widths, np.array(curves)[:, :5], ".-", label=titles[1:6])
    axes.set(xlabel="width", ylabel="PSNR")
    axes.legend()
    figure.savefig(out / "deconvolution.png")
    return "Mean PSNR in dB of three images.\n\n" + table(titles, rows)


def fixed_points(out: Path) -> str:
    noisy = ame("simulate", "noise", "quadratic", "--snr", 2)[0]
    lambdas = np.geomspace(1e-3, 1e8, 111)
    updates = np.array(
        [ame("denoise", noisy, *CLASSIC, "--lambda0", at, "--max-iter", 1)[1]["lambda"] for at in lambdas]
    )
    figure, axes = plt.subplots()
    axes.loglog(lambdas, updates, lambdas, lambdas, "k:")
    axes.set(xlabel="λ", ylabel="f(λ)")
    figure.savefig(out / "fixed-points.png")
    power = np.abs(np.fft.fft(noisy))[1:] ** 2
    roughness = (2 * np.sin(np.pi * np.arange(1, len(noisy)) / len(noisy))) ** 2
    kappa = power.sum() / (len(power) * (power / roughness).sum())
    crossings = lambdas[np.flatnonzero(np.diff(updates > lambdas))]
    return (
        f"f crosses the diagonal near λ = {', '.join(f'{at:.2g}' for at in crossings)}; 1/κ = {1 / kappa:.2g}; "
        f"f/κλ² = {updates[-1] / (kappa * lambdas[-1] ** 2):.3f} at λ = 1e8."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=500, help="for each of the four signals")
    parser.add_argument("--out", type=Path, default=ROOT / "target/paper")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    experiments: dict[str, Callable[[Path], str]] = {
        "Starts": starts,
        "The fixed-point map": fixed_points,
        "Deconvolution": deconvolution,
        "Trials": partial(trials, count=arguments.trials),
        "Tomography": tomography,
    }
    for title, experiment in experiments.items():
        print(f"## {title}\n\n{experiment(arguments.out)}\n", flush=True)


if __name__ == "__main__":
    main()
