"""Errors, interruption, progress and threads."""

import multiprocessing
import signal
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import ame
import numpy as np
import pytest


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"psf_sigma": -1}, "psf_sigma"),
        ({"psf_sigma": 1, "prior": "tv"}, "prior must be one of"),
        ({"psf_sigma": 1, "prior": "patch", "lambda_": 1}, 'prior="patch" has no weight'),
        ({"psf_sigma": 1, "psf_disk": 2}, "cannot be used with"),
        ({"psf_sigma": 1, "noise": "pink"}, "gaussian"),
        ({"psf_sigma": 1, "nonneg": "no"}, "True or False"),
        ({"psf_sigma": 1, "sigma": True}, "sigma cannot be"),
        ({"psf_sigma": 1, "sigma": float("nan")}, "finite"),
        ({"psf_sigma": 1, "axes": "ZYX"}, "axes"),
        ({"psf_sigma": 1, "progress": 3}, "function"),
        ({"psf": np.zeros((3, 3))}, "PSF"),
        ({}, "which blur"),
    ],
)
def test_bad_values(keywords, words, blurred):
    with pytest.raises(ValueError, match=words) as caught:
        ame.deconv(blurred, **keywords)
    assert "--" not in str(caught.value)


@pytest.mark.parametrize("data", [[], 3.0, [["a"]], None, np.full((9, 9), np.nan), np.ones((9, 9), "c8")])
def test_bad_data(data):
    with pytest.raises(ValueError):
        ame.denoise(data)


def test_unknown_keywords_and_missing_files(blurred, tmp_path):
    with pytest.raises(TypeError, match="did you mean 'sigma'"):
        ame.denoise(blurred, sigmaa=1)
    for keyword in ["psf_sigma", "output", "matrix"]:
        with pytest.raises(TypeError, match=keyword):
            ame.denoise(blurred, **{keyword: None})
    with pytest.raises(FileNotFoundError, match="none.tif"):
        ame.deconv(blurred, psf=tmp_path / "none.tif")


class Smoothing:
    """Symmetric. It fails in its own way at the call of number `last`."""

    shape = (80, 80)

    def __init__(self, last, failure):
        self.last, self.failure, self.threads = last, failure, []

    def matvec(self, vector):
        self.threads.append(threading.get_ident())
        return self.failure() if len(self.threads) == self.last else np.convolve(vector, [1, 2, 1], "same")

    rmatvec = matvec


@pytest.mark.parametrize("last", [1, 2, 9])
def test_an_operators_exception_comes_back_as_itself(last, blurred, capfd):
    own = ValueError("not about --l1")

    def fail():
        raise own

    operator = Smoothing(last, fail)
    with pytest.raises(ValueError) as caught:
        ame.solve(blurred[30], operator)
    assert caught.value is own and own.args == ("not about --l1",)
    assert operator.threads == [threading.get_ident()] * last
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("product", [np.ones(3), np.ones(80) * 1j, np.full(80, np.inf), None])
def test_an_operators_wrong_product_is_refused(product, blurred):
    with pytest.raises(ValueError, match="matvec"):
        ame.solve(blurred[30], Smoothing(5, lambda: product))


def test_progress_rises_to_one_on_the_callers_thread(blurred):
    seen = []
    ame.denoise(
        np.tile(blurred, (6, 6)), prior="patch", progress=lambda done: seen.append((done, threading.get_ident()))
    )
    shares, threads = zip(*seen)
    assert list(shares) == sorted(set(shares)) and shares[-1] == 1
    assert set(threads) == {threading.get_ident()}


def test_another_thread_runs_and_ctrl_c_ends_the_call(blurred):
    started = threading.Event()
    seen = []

    def progress(done):
        seen.append(done)
        started.set()

    threading.Thread(target=lambda: started.wait() and signal.raise_signal(signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        ame.deconv(np.tile(blurred, (20, 20)), psf_sigma=1.3, prior="patch", progress=progress)
    assert seen[-1] < 1


def sigma_of(data):
    return ame.denoise(data, prior="l1", threads=2).sigma


@pytest.mark.filterwarnings("ignore:.*fork")
def test_calls_work_side_by_side_and_after_a_fork(blurred):
    expected = sigma_of(blurred)
    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(sigma_of, [blurred] * 3)) == [expected] * 3
    with multiprocessing.get_context("fork").Pool(1) as processes:
        assert processes.apply_async(sigma_of, [blurred]).get(timeout=120) == expected


def test_the_command_has_the_programs_exit_status(executable):
    statuses = [
        subprocess.run([executable, *words], capture_output=True, check=False)
        for words in (["-V"], ["denoise", "?"], ["?"])
    ]
    assert [done.returncode for done in statuses] == [0, 1, 2]
    assert statuses[0].stdout.decode().split() == ["ame", ame.__version__]
