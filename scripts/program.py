"""Calls the release build of ame on arrays."""

import json
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

ROOT = Path(__file__).resolve().parent.parent
PROGRAM = ROOT / "target/release/ame"

Array = NDArray[Any]
Report = dict[str, Any]


def command(folder: Path, *words: object) -> list[str]:
    """The command line, with each array saved in `folder` and named in its place."""
    line = [str(PROGRAM)]
    for place, word in enumerate(words):
        if isinstance(word, np.ndarray):
            np.save(folder / f"{place}.npy", word)
            word = folder / f"{place}.npy"
        line.append(str(word))
    return line


def ame(*words: object) -> tuple[Array, Report]:
    """The image that a command writes, and its JSON."""
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "out.npy")
        done = subprocess.run(command(Path(scratch), *words, "-o", out, "--json"), capture_output=True, check=False)
        if done.returncode:
            raise RuntimeError(done.stderr.decode())
        return np.load(out), json.loads(done.stdout)


def psnr(image: Array, truth: Array) -> float:
    return float(10 * np.log10(255**2 / np.mean(np.abs(image - truth) ** 2)))


def table(titles: list[str], rows: list[list[str]]) -> str:
    return "\n".join("| " + " | ".join(row) + " |" for row in [titles, ["---"] * len(titles), *rows])
