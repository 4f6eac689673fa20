"""Makes the small files in tests/data/formats/, each by its format's own library where there is one.

Every array is the same ramp in the order of its axes, so that a test needs to know only its shape.
"""

import gzip
import struct
import subprocess
import zlib
from typing import Any

import h5py
import hdf5plugin
import mrcfile
import nibabel
import numpy as np
import pydicom
import scipy.io
import tifffile
from numpy.typing import NDArray
from program import ROOT
from pydicom import uid

FOLDER = ROOT / "tests" / "data" / "formats"


def ramp(*shape: int, kind: str = "u2") -> NDArray[Any]:
    return (np.arange(np.prod(shape)) * 7 % 120).astype(kind).reshape(shape)


def tiff(name: str, values: NDArray[Any], **options: Any) -> None:
    tifffile.imwrite(FOLDER / name, values, **options)


def plain_tiffs() -> None:
    with tifffile.TiffWriter(FOLDER / "preview.tif") as file:
        file.write(ramp(2, 3), subfiletype=1, subifds=1, metadata=None)
        file.write(ramp(5, 6), metadata=None)
    with tifffile.TiffWriter(FOLDER / "unequal.tif") as file:
        file.write(ramp(2, 3), metadata=None)
        file.write(ramp(2, 5, 6), metadata=None)
    tiff("truncated.tif", ramp(2, 5, 6), truncate=True)
    tiff("planes.tif", ramp(4, 5, 6), photometric="rgb", planarconfig="separate", metadata={"axes": "ZYX"})
    tiff("zstd.tif", ramp(5, 6), compression="zstd", predictor=True)
    colour = np.full((20, 24, 3), (200, 90, 30), "u1")
    tiff("jpeg.tif", colour, compression="jpeg", rowsperstrip=16)
    tiff("camera.tif", ramp(4, 6), photometric="cfa")
    place = [(33550, "d", 3, (30, 30, 0)), (33922, "d", 6, (0, 0, 0, 5e5, 4e6, 0)), (42113, "s", 0, "7")]
    tiff("map.tif", ramp(5, 6, 4), photometric="rgb", extrasamples=["unspecified"], extratags=place)

    picture = b"P6 24 20 255\n" + colour.tobytes()
    (FOLDER / "scans").write_text("0;1;2;")
    command = ["cjpeg", "-scans", str(FOLDER / "scans"), "-outfile", str(FOLDER / "scans.jpg")]
    subprocess.run(command, input=picture, check=True)
    (FOLDER / "scans").unlink()


def microscope_tiffs() -> None:
    tables = [np.outer(colour, np.arange(256)).astype("u1") for colour in ([0, 1, 1], [1, 0, 1])]
    keys = {"axes": "TZCYX", "unit": "nm", "zunit": "um", "spacing": 0.3, "finterval": 5, "tunit": "min"}
    keys |= {"mode": "composite", "LUTs": tables, "Labels": ["DAPI", "GFP"] * 6, "cf": 0, "c0": -9, "c1": 2}
    tiff("imagej.tif", ramp(2, 3, 2, 5, 6), imagej=True, byteorder=">", resolution=(1 / 65, 1 / 65), metadata=keys)
    tiff("inverted.tif", ramp(5, 6), photometric="miniswhite", description="ImageJ=1.53t\n", metadata=None)

    notes = {"axes": "CTZYX", "Name": "cells", "PhysicalSizeZ": 0.3, "TimeIncrement": 5, "TimeIncrementUnit": "min"}
    notes |= {"PhysicalSizeX": 65, "PhysicalSizeXUnit": "nm", "PhysicalSizeY": 65, "PhysicalSizeYUnit": "nm"}
    notes |= {"Description": "fixed", "Channel": {"Name": ["DAPI", "GFP"], "Color": [0x00FFFFFF, -0x00FF0001]}}
    with tifffile.TiffWriter(FOLDER / "two.ome.tif") as file:
        file.write(ramp(2, 3), metadata={"Name": "overview"})
        file.write(ramp(2, 2, 3, 5, 6), photometric="minisblack", metadata=notes)

    stack = ramp(3, 5, 6)
    planes = [number for plane in range(3) for number in (0, 1, 2459000, 500 * plane, 2459000, 0)]
    tiff("film.stk", stack[0], metadata=None, extratags=[(33629, "2I", 9, planes)])
    with tifffile.TiffFile(FOLDER / "film.stk") as file:
        count_at = file.pages.first.tags[33629].offset + 4
    content = bytearray((FOLDER / "film.stk").read_bytes() + stack[1:].tobytes())
    struct.pack_into("<I", content, count_at, 3)
    (FOLDER / "film.stk").write_bytes(content)


def arrays() -> None:
    wave = ramp(5, 6, 2, kind="f8").view("c16")[..., 0]
    np.savez_compressed(FOLDER / "two.npz", picture=ramp(5, 6), wave=wave, note="text")
    variables = {"picture": ramp(5, 6), "scan": {"wave": wave, "name": "text"}, "row": ramp(6, kind="f4")}
    scipy.io.savemat(FOLDER / "five.mat", variables, do_compression=True)
    scipy.io.savemat(FOLDER / "one.mat", {"volume": ramp(2, 5, 6, kind="f8"), "gain": 2.0})
    with h5py.File(FOLDER / "seven.mat", "w", userblock_size=512) as file:
        file.create_dataset("volume", data=ramp(2, 5, 6).T).attrs["MATLAB_class"] = np.bytes_("uint16")
        file.create_dataset("name", data=ramp(4, 1)).attrs["MATLAB_class"] = np.bytes_("char")
    with open(FOLDER / "seven.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    with mrcfile.new(FOLDER / "volumes.mrc", ramp(2, 3, 5, 6), overwrite=True) as volumes:
        volumes.voxel_size = 1.5

    filters = {
        "lzf": {"compression": "lzf", "shuffle": True},
        "lz4": hdf5plugin.LZ4(),
        "zstd": hdf5plugin.Zstd(),
        "bitshuffle": hdf5plugin.Bitshuffle(cname="none"),
        "bitshuffle_lz4": hdf5plugin.Bitshuffle(nelems=128),
        "bitshuffle_zstd": hdf5plugin.Bitshuffle(cname="zstd"),
        "blosc": hdf5plugin.Blosc(cname="blosclz"),
        "blosc_lz4": hdf5plugin.Blosc(shuffle=hdf5plugin.Blosc.BITSHUFFLE),
        "blosc_zstd": hdf5plugin.Blosc(cname="zstd"),
    }
    with h5py.File(FOLDER / "filters.h5", "w", libver="latest") as file:
        for name, options in filters.items():
            file.create_dataset(f"by/{name}", data=ramp(2, 21, 30), chunks=(1, 21, 30), **options)
        file.create_dataset("roomy", data=ramp(2, 5, 6), maxshape=(2, 5, 12), chunks=(2, 1, 6))
    with h5py.File(FOLDER / "links.h5", "w", libver="latest") as file:
        file["moved"] = h5py.ExternalLink("/beamline/filters.h5", "by/lzf")
        file["lost"] = h5py.ExternalLink("gone.h5", "data")


def medical() -> None:
    affine = np.array([[0, -0.5, 0, 30], [2, 0, 0, -20], [0, 0, 3, 5], [0, 0, 0, 1]])
    for name, kind in (("one.nii", nibabel.Nifti1Image), ("two.nii", nibabel.Nifti2Image)):
        image = kind((2 * ramp(2, 3, 5, 6, kind="i2") + 10).T, affine)
        image.header.set_slope_inter(0.5, -5)
        image.header.set_xyzt_units("mm", "msec")
        image.header["pixdim"][4] = 1500
        if name == "two.nii":
            image.set_qform(affine, 1)
            image.set_sform(None, 0)
        nibabel.save(image, FOLDER / name)
    (FOLDER / "one.nii.gz").write_bytes(gzip.compress((FOLDER / "one.nii").read_bytes(), mtime=0))
    (FOLDER / "one.nii").unlink()

    syntaxes = {"implicit": uid.ImplicitVRLittleEndian, "deflated": uid.DeflatedExplicitVRLittleEndian}
    for name, syntax in {**syntaxes, "runs": uid.ExplicitVRLittleEndian}.items():
        scan = pydicom.Dataset()
        scan.SOPClassUID, scan.SOPInstanceUID = uid.EnhancedCTImageStorage, "2.25.1"
        scan.set_pixel_data(2 * ramp(3, 5, 6, kind="i2") - 100, "MONOCHROME2", 12, generate_instance_uid=False)
        scan.file_meta.TransferSyntaxUID = syntax
        scan.RescaleSlope, scan.RescaleIntercept, scan.RescaleType = 0.5, 50, "HU"
        scan.PixelSpacing, scan.ImageOrientationPatient = [0.5, 2], [0, -1, 0, 1, 0, 0]
        scan.PerFrameFunctionalGroupsSequence = [pydicom.Dataset() for _ in range(3)]
        for number, frame in enumerate(scan.PerFrameFunctionalGroupsSequence):
            frame.PlanePositionSequence = [pydicom.Dataset()]
            frame.PlanePositionSequence[0].ImagePositionPatient = [-30, 20, 5 + 3 * number]
        if name == "runs":
            scan.compress(uid.RLELossless, generate_instance_uid=False)
        scan.save_as(FOLDER / f"{name}.dcm", enforce_file_format=True)


def nikon_item(name: str, value: Any) -> bytes:
    start = bytes([len(name) + 1]) + f"{name}\0".encode("utf-16-le")
    if isinstance(value, str):
        return b"\x08" + start + f"{value}\0".encode("utf-16-le")
    if isinstance(value, dict):
        items = b"".join(nikon_item(*item) for item in value.items())
        sizes = struct.pack("<IQ", len(value), 13 + len(start) + len(items))
        return b"\x0b" + start + sizes + items + bytes(8 * len(value))
    return b"\x06" + start + struct.pack("<d", value)


def nikon() -> None:
    """Two positions of three slices in two channels. The second position has the ramp."""
    slices = {"eType": 4, "uLoopPars": {"uiCount": 3, "dZStep": 0.3}}
    positions = {"eType": 2, "uLoopPars": {"Points": {"a": {}, "b": {}}}, "ppNextLevelEx": {"": slices}}
    light = {"m_EmissionSpectrum": {"pPoint": {"Point0": {"dWavelength": 520}}}}
    planes = {
        name: {"sDescription": name, "uiColor": colour, "uiModalityMask": 257, "pFluorescentProbe": light}
        for name, colour in (("DAPI", 0xFFFF00), ("GFP", 0xFF00FF))
    }
    picture = {"dCalibration": 0.065, "bCalibrated": 1, "dObjectiveNA": 1.4, "dRefractIndex1": 1.515}
    sides = {"uiWidth": 6, "uiHeight": 5, "uiComp": 2, "uiWidthBytes": 24, "uiBpcInMemory": 16}
    chunks = {
        "ImageAttributesLV!": nikon_item("a", {**sides, "uiSequenceCount": 6, "eCompression": 0}),
        "ImageMetadataLV!": nikon_item("e", positions),
        "ImageMetadataSeqLV|0!": nikon_item("p", {**picture, "sPicturePlanes": {"uiCount": 2, "sPlaneNew": planes}}),
    }
    for number, frame in enumerate([*(0 * ramp(3, 2, 5, 6)), *ramp(3, 2, 5, 6)]):
        chunks[f"ImageDataSeq|{number}!"] = bytes(8) + zlib.compress(np.moveaxis(frame, 0, -1).tobytes())

    def chunk(name: str, data: bytes) -> bytes:
        return struct.pack("<IIQ", 0x0ABECEDA, len(name), len(data)) + name.encode() + data

    content, index = chunk("ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0")), b""
    for name, data in chunks.items():
        index += name.encode() + struct.pack("<QQ", len(content), len(data))
        content += chunk(name, data)
    index += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(content))
    (FOLDER / "two.nd2").write_bytes(content + chunk("ND2 FILEMAP SIGNATURE NAME 0001!", index))


def deltavision() -> None:
    header = bytearray(1024)
    struct.pack_into(">4i", header, 0, 6, 5, 6, 6)
    struct.pack_into(">3f", header, 40, 0.065, 0.065, 0.3)
    for place, value in {96: 0xC0A0, 162: 10002, 180: 1, 182: 1, 196: 2, 198: 520, 200: 520}.items():
        struct.pack_into(">H", header, place, value)
    (FOLDER / "cells.dv").write_bytes(header + ramp(3, 2, 5, 6, kind=">u2").tobytes())


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for make in (plain_tiffs, microscope_tiffs, arrays, medical, nikon, deltavision):
        make()
