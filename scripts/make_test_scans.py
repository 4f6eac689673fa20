"""Makes the small HDF5 scans in tests/data/."""

from pathlib import Path

import h5py
import numpy as np
from numpy.typing import NDArray
from program import ROOT

FOLDER = ROOT / "tests" / "data"
SIDE, COILS, SIGMA = 24, 4, 0.01
NOISE_FLAG, CALIBRATION_FLAG, NAVIGATOR_FLAG = (1 << flag - 1 for flag in (19, 20, 23))
COUNTERS = ["kspace_encode_step_1", "kspace_encode_step_2", "slice", "contrast", "phase", "repetition", "set"]
COUNTS = ["number_of_samples", "active_channels", "discard_pre", "discard_post", "center_sample", "encoding_space_ref"]
HEAD = [("flags", "<u8"), *((name, "<u2") for name in [*COUNTS, "trajectory_dimensions"])]
FLOATS = h5py.vlen_dtype(np.float32)
RECORD = np.dtype(
    [("head", [*HEAD, ("idx", [(name, "<u2") for name in COUNTERS])]), ("traj", FLOATS), ("data", FLOATS)]
)

Samples = NDArray[np.complex128]
Places = NDArray[np.float64]
RANDOM = np.random.default_rng(0)
Y, X = np.mgrid[:SIDE, :SIDE] - SIDE // 2
TRUTH = 1.0 * (np.hypot(X / 9, Y / 10) < 1) + 0.5 * (np.hypot(X - 3, Y + 4) < 3)
MAPS = 1 / (X + 1j * Y - 20 * np.exp(2j * np.pi * np.arange(COILS) / COILS)[:, None, None])
MAPS /= np.linalg.norm(MAPS, axis=0)


def noise(count: int) -> Samples:
    """The last coil is ten times as noisy as the others."""
    levels = SIGMA * np.array([1, 1, 1, 10])[:, None]
    return np.asarray(levels * (RANDOM.normal(size=(COILS, count)) + 1j * RANDOM.normal(size=(COILS, count))))


def measured(kx: Places, ky: Places, gain: float) -> Samples:
    waves = np.exp(-2j * np.pi * (kx[:, None] * X.ravel() + ky[:, None] * Y.ravel()) / SIDE)
    return np.asarray(gain * (MAPS * TRUTH).reshape(COILS, -1) @ waves.T / SIDE + noise(len(kx)))


def protocol(encoded_width: int, trajectory: str) -> str:
    def space(name: str, width: int) -> str:
        matrix = f"<matrixSize><x>{width}</x><y>{SIDE}</y><z>1</z></matrixSize>"
        return f"<{name}>{matrix}<fieldOfView_mm><x>{2 * width}</x><y>{2 * SIDE}</y><z>5</z></fieldOfView_mm></{name}>"

    spaces = space("encodedSpace", encoded_width) + space("reconSpace", SIDE)
    return f"<ismrmrdHeader><encoding>{spaces}<trajectory>{trajectory}</trajectory></encoding></ismrmrdHeader>"


def record(samples: Samples, flags: int, line: int = 0, part: int = 0, path: Places | None = None) -> np.void:
    count = samples.shape[1]
    head = (flags, count, COILS, 0, 0, count - SIDE, 0, 0 if path is None else 2, (line, 0, part, 0, 0, 0, 0))
    places = np.zeros(0, "f4") if path is None else path.astype("f4").ravel()
    whole: np.void = np.array([(head, places, samples.astype("c8").view("f4").ravel())], RECORD)[0]
    return whole


def write_ismrmrd(path: Path, xml: str, records: list[np.void]) -> None:
    with h5py.File(path, "w") as file:
        file["dataset/xml"] = [xml]
        file["dataset/data"] = np.array([record(noise(128), NOISE_FLAG), *records], RECORD)


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    np.save(FOLDER / "object.npy", TRUTH.astype("f4"))

    # Two slices, the second twice as bright; every second line; a short echo, oversampled twofold.
    readout = np.arange(-18, SIDE) / 2
    lines = [record(100 * noise(len(readout)), NAVIGATOR_FLAG)]
    for part in (0, 1):
        for line in (line for line in range(SIDE) if line % 2 == 0 or abs(line - SIDE // 2) < 6):
            samples = measured(readout, 0 * readout + line - SIDE // 2, (1 + part) / 2**0.5)
            lines.append(record(samples, CALIBRATION_FLAG * (line % 2), line, part))
    write_ismrmrd(FOLDER / "cartesian.h5", protocol(2 * SIDE, "cartesian"), lines)

    radii = np.arange(-SIDE, SIDE) / 2
    paths = [radii[:, None] * [np.cos(angle), np.sin(angle)] for angle in np.arange(24) * np.pi / 24]
    spokes = [record(measured(path[:, 0], path[:, 1], 1), 0, path=path / SIDE) for path in paths]
    write_ismrmrd(FOLDER / "radial.h5", protocol(SIDE, "radial"), spokes)

    # Rows run along the readout.
    kx, ky = np.mgrid[-SIDE:SIDE, -SIDE // 2 : SIDE // 2].reshape(2, -1)
    with h5py.File(FOLDER / "fastmri.h5", "w") as file:
        file["kspace"] = measured(kx / 2, 1.0 * ky, 2**-0.5).reshape(1, COILS, 2 * SIDE, SIDE).astype("c8")
        file["ismrmrd_header"] = protocol(2 * SIDE, "cartesian")

    write_projections()


def write_projections() -> None:
    """Counts behind a disc of radius 5 at x = 4, which absorbs 0.05 a pixel in the first of three slices."""
    angles = np.arange(36) * np.pi / 36
    offsets = np.arange(SIDE) - (SIDE - 1) / 2 - 4 * np.cos(angles)[:, None, None]
    lengths = 2 * np.sqrt(np.maximum(25 - offsets**2, 0))
    counts = (100 + 20000 * np.exp(-lengths * np.array([0.05, 0.1, 0.15])[:, None])).astype("u2")
    flat, dark = (np.full((1, 3, SIDE), level, "u2") for level in (20100, 100))
    with h5py.File(FOLDER / "exchange.h5", "w") as file:
        file.create_dataset("exchange/data", data=counts, chunks=(12, 2, SIDE), compression="gzip")
        file["exchange/data_white"], file["exchange/data_dark"] = flat, dark
        file["exchange/theta"] = np.degrees(angles)
    with h5py.File(FOLDER / "nxtomo.nxs", "w") as file:
        # Flats in the middle of the scan, and a frame that is marked invalid.
        detector = file.create_group("entry/instrument/detector")
        detector["data"] = np.concatenate([dark, counts[:20], flat, 0 * flat, counts[20:]])
        detector["image_key"] = [2, *[0] * 20, 1, 3, *[0] * 16]
        detector["x_pixel_size"] = 0.002
        detector["x_pixel_size"].attrs["units"] = "mm"
        file["entry/sample/rotation_angle"] = np.concatenate([[0], angles[:20], [0, 0], angles[20:]])
        file["entry/sample/rotation_angle"].attrs["units"] = "rad"


if __name__ == "__main__":
    main()
