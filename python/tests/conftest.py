import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage


@pytest.fixture
def scene():
    y, x = np.mgrid[:72, :80]
    return 60.0 + 120 * (np.hypot(y - 30, x - 35) < 18) + 40 * (x > 60)


@pytest.fixture
def blurred(scene):
    noise = np.random.default_rng(0).normal(0, 3, scene.shape)
    return (ndimage.gaussian_filter(scene, 1.3) + noise).astype("f4")


@pytest.fixture
def executable():
    return Path(sys.executable).with_name("ame")


@pytest.fixture
def program(executable, tmp_path):
    """Runs the wheel's own command, with each array saved as a file, and returns its image and its report."""

    def run(*arguments):
        words = []
        for number, argument in enumerate(arguments):
            if isinstance(argument, np.ndarray):
                np.save(tmp_path / f"{number}.npy", argument)
                argument = f"{number}.npy"
            words.append(str(argument))
        done = subprocess.run(
            [executable, *words, "-o", "out.npy", "--json"], cwd=tmp_path, capture_output=True, check=False
        )
        assert done.returncode == 0, done.stderr
        return np.load(tmp_path / "out.npy"), json.loads(done.stdout)

    return run
