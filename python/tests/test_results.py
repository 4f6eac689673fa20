"""A call gives what the program gives."""

import pickle
import re
import warnings

import ame
import numpy as np
import pytest
from scipy import io, ndimage, sparse
from scipy.sparse.linalg import aslinearoperator

pytestmark = pytest.mark.filterwarnings("ignore::ame.RestorationWarning")


def assert_same(result, expected):
    image, report = expected
    np.testing.assert_array_equal(result.image, image, strict=True)
    assert result.report.keys() == report.keys()
    for field in report.keys() - {"input", "output", "origin", "seconds"}:
        assert result.report[field] == report[field], field
    assert result.report["origin"]["settings"] == report["origin"]["settings"]
    assert result.report["input"]["axes"] == report["input"]["axes"]
    assert result.sigma == report["sigma"]


@pytest.mark.parametrize(
    "dtype", ["?", "u1", "i1", ">u2", "i2", "u4", ">i4", "i8", "u8", "f2", "f4", ">f4", "f8", ">f8"]
)
def test_every_type_is_read_as_its_file_is(dtype, blurred, program):
    data = (blurred > 100 if dtype == "?" else blurred / 2).astype(dtype)
    assert_same(ame.denoise(data), program("denoise", data))


def test_any_layout_is_taken_and_left_as_it_was(blurred):
    expected = ame.denoise(blurred).image
    unaligned = np.frombuffer(b"x" + blurred.tobytes(), "f4", offset=1).reshape(blurred.shape)
    views = [np.asfortranarray(blurred), blurred[::-1].copy()[::-1], np.repeat(blurred, 2, 1)[:, ::2], unaligned]
    for view in [*views, blurred.copy()]:
        np.testing.assert_array_equal(ame.denoise(view).image, expected)
        np.testing.assert_array_equal(view, blurred)
    for wide in [blurred.astype(np.longdouble), blurred.tolist()]:
        np.testing.assert_allclose(ame.denoise(wide).image, expected, atol=0.01)


def test_masked_samples_are_unmeasured(blurred):
    mask = np.random.default_rng(1).random(blurred.shape) < 0.05
    masked = np.ma.array(np.where(mask, 1e6, blurred).astype("f4"), mask=mask)
    np.testing.assert_array_equal(ame.denoise(masked).image, ame.denoise(np.where(mask, np.nan, blurred)).image)


def test_deconv(blurred, program, tmp_path):
    result = ame.deconv(blurred, psf_sigma=np.array([1.3, 1.2]), prior="l1", nonneg=True, lambda_=0.5, joint=False)
    assert_same(result, program("deconv", blurred, "--psf-sigma", "1.3,1.2", "--l1", "--nonneg", "--lambda", 0.5))
    assert_same(ame.deconv(blurred, psf=result.psf, seed=None), program("deconv", blurred, "--psf", result.psf))
    np.save(tmp_path / "-psf.npy", result.psf)
    assert_same(ame.deconv(blurred, psf=tmp_path / "-psf.npy"), program("deconv", blurred, "--psf", result.psf))
    assert_same(ame.deconv(blurred, psf_motion=(3, -20)), program("deconv", blurred, "--psf-motion=3,-20"))


def test_stars_take_sources_unasked():
    sky = np.zeros((96, 96))
    sky[10::19, 12::17] = 5e4
    data = np.random.default_rng(2).poisson(ndimage.gaussian_filter(sky, 1.5) + 50)
    assert ame.deconv(data, psf_sigma=1.5).report["prior"] == "sources"


@pytest.mark.parametrize("dtype", ["c8", ">c16"])
def test_fourier(dtype, blurred, program):
    mask = np.random.default_rng(3).random(blurred.shape) < 0.6
    mask[0, 0] = True
    samples = np.fft.fft2(blurred, norm="ortho").astype(dtype)
    assert_same(ame.fourier(samples, mask=mask, l1=True), program("fourier", samples, "--mask", mask, "--l1"))


def test_tomo(scene, program):
    degrees = np.arange(20) * 9.0
    disc = np.pad(scene[8:56, 12:60] - 60, 8)
    sinogram = np.array([ndimage.rotate(disc, -angle, reshape=False, order=1).sum(0) for angle in degrees])
    assert_same(
        ame.tomo(sinogram, angles=degrees, size=48), program("tomo", sinogram, "--angles", degrees, "--size=48")
    )
    assert_same(ame.tomo(sinogram, angles="0:180", fbp=True), program("tomo", sinogram, "--angles=0:180", "--fbp"))


def test_solve_takes_dense_and_sparse_matrices_and_operators(scene, program, tmp_path):
    random = np.random.default_rng(4)
    matrix = random.normal(size=(300, 180)).astype("f4") * (random.random((300, 180)) < 0.2)
    data = matrix @ scene[::6, 20:50:2].ravel() + random.normal(0, 5, 300)
    dense = ame.solve(data, matrix, shape=(12, 15))
    assert_same(dense, program("solve", data, "--matrix", matrix, "--shape", "12x15"))
    io.mmwrite(tmp_path / "A.mtx", sparse.coo_array(matrix))
    expected = program("solve", data, "--matrix", "A.mtx", "--shape", "12x15")
    assert_same(ame.solve(data, sparse.csr_array(matrix), shape=(12, 15)), expected)
    by_operator = ame.solve(data, aslinearoperator(matrix), shape=(12, 15))
    np.testing.assert_allclose(by_operator.image, dense.image, atol=0.05)


def test_uncertainty_and_the_page(blurred, program, tmp_path):
    result = ame.denoise(blurred, uncertainty=True, plot=tmp_path / "own.html")
    program("denoise", blurred, "--uncertainty", "errors.npy")
    np.testing.assert_array_equal(result.uncertainty, np.load(tmp_path / "errors.npy"))
    assert "<svg" in (tmp_path / "own.html").read_text()
    assert ame.denoise(blurred).uncertainty is None


def test_warnings_point_at_the_caller_and_name_keywords(blurred):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = ame.denoise(np.stack([blurred] * 5))
    assert [warning.message.code for warning in caught] == [entry["code"] for entry in result.report["warnings"]]
    guess = next(warning for warning in caught if warning.message.code == "axes_guessed")
    assert guess.category is ame.RestorationWarning
    assert guess.filename == __file__
    assert str(guess.message).endswith("; axes names them")


def test_a_notebook_shows_before_and_after_even_from_another_process(blurred):
    colour = np.stack([blurred, blurred[::-1], blurred[:, ::-1]], -1)
    results = [
        ame.denoise(blurred),
        ame.denoise(colour),
        ame.denoise(np.stack([colour] * 2).transpose(0, 3, 1, 2), axes="TCYX"),
        ame.fourier(np.fft.fft2(blurred)),
        ame.tomo(np.stack([blurred] * 2, 1), fbp=True),
    ]
    for result in results:
        page = pickle.loads(pickle.dumps(result))._repr_html_()
        assert re.findall("<figcaption>(.*?)<", page) == ["Before", "After"]
        assert "σ" in page and "σ" in repr(result)
    assert "<svg" in ame.denoise(blurred[30])._repr_html_()
