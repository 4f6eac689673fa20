//! Formats that are recognised and not read, each with a way to convert it.

use std::path::Path;

use crate::error::{Error, Result};

const BIO_FORMATS: &str = "Bio-Formats converts it: bfconvert IN out.ome.tif";
const IMAGE_MAGICK: &str = "ImageMagick converts it: magick IN out.tif";
const FFMPEG: &str = "FFmpeg writes its frames: ffmpeg -i IN frame%05d.png";
const CAMERA_RAW: Foreign = Foreign("a camera's raw file", "dcraw develops it, in linear light: dcraw -4 -T -w IN");
const ZARR: Foreign = Foreign(
    "a Zarr store",
    "Python saves one array of it: python -c \"import numpy, zarr; numpy.save('out.npy', zarr.open_array('IN/ARRAY')[...])\"",
);

/// What it is, and the cure.
struct Foreign(&'static str, &'static str);

impl Foreign {
    fn error(&self) -> Error {
        Error::Format(format!("this is {}, which is not read; {}", self.0, self.1))
    }
}

/// Each with the place of its mark, and the marks that it may have.
const MARKED: &[(usize, &[&[u8]], Foreign)] = &[
    (0, &[b"ZISRAWFILE"], Foreign("a Zeiss CZI file", BIO_FORMATS)),
    (0, &[b"\xD0\xCF\x11\xE0"], Foreign("an Olympus OIB, a Zeiss ZVI or an old workbook", BIO_FORMATS)),
    (0, &[b"OLYMPUSRAWFORMAT"], Foreign("an Olympus OIR file", BIO_FORMATS)),
    (4, &[b"ftypavif", b"ftypavis"], Foreign("an AVIF picture", "libavif converts it: avifdec IN out.png")),
    (
        4,
        &[b"ftyphei", b"ftyphev", b"ftypmif1", b"ftypmsf1"],
        Foreign("a HEIC or AVIF picture", "libheif converts it: heif-convert IN out.png"),
    ),
    (4, &[b"ftypcrx"], Foreign("a camera's raw file", "LibRaw develops it, in linear light: dcraw_emu -4 -T -w IN")),
    (4, &[b"ftyp"], Foreign("a video", FFMPEG)),
    (8, &[b"AVI LIST"], Foreign("a video", FFMPEG)),
    (0, &[b"GIF87a", b"GIF89a"], Foreign("a GIF", "ImageMagick converts it: magick IN -coalesce out.tif")),
    (0, &[b"IIRO", b"IIRS", b"MMOR", b"IIU\0", b"FUJIFILMCCD", b"FOVb", b"II\x1A\0\0\0HEAP", b"\0MRM"], CAMERA_RAW),
    (0, &[b"II*\0\x10\0\0\0CR"], CAMERA_RAW),
    (
        0,
        &[b"XISF0100"],
        Foreign(
            "a PixInsight XISF file",
            "Python converts it: python -c \"import numpy, xisf; numpy.save('out.npy', xisf.XISF.read('IN'))\"",
        ),
    ),
    (0, &[b"LUCAM-RECORDER"], Foreign("a SER film", FFMPEG)),
    (4, &[b"jP  \r\n"], Foreign("JPEG 2000, or an old ND2 file", BIO_FORMATS)),
    (0, &[b"\xFF\x0A", b"\0\0\0\x0CJXL "], Foreign("a JPEG XL picture", "libjxl converts it: djxl IN out.png")),
    (0, &[b"v/1\x01"], Foreign("an OpenEXR picture", IMAGE_MAGICK)),
    (0, &[b"8BPS\0"], Foreign("a Photoshop file", IMAGE_MAGICK)),
    (0, &[b"\xFD7zXZ\0"], Foreign("compressed by xz", "unpack it: xz -dk IN")),
    (0, &[b"\x28\xB5\x2F\xFD"], Foreign("compressed by Zstandard", "unpack it: zstd -d IN")),
    (4, &[b"1AY&SY"], Foreign("compressed by bzip2", "unpack it: bzip2 -dk IN")),
];

/// Refuses a file that has this `start`, if it is of one of them.
pub(super) fn refuse_file(start: &[u8]) -> Result<()> {
    if matches!(start, [0x70, 0, 0, 0, _, _, _, _, 0x2A, ..]) {
        return Err(Foreign("a Leica LIF file", "Bio-Formats converts it: bfconvert -series 0 IN out.ome.tif").error());
    }
    for (place, marks, format) in MARKED {
        if marks.iter().any(|mark| start.get(*place..).is_some_and(|rest| rest.starts_with(mark))) {
            return Err(format.error());
        }
    }
    Ok(())
}

const ZARR_NOTES: [&str; 3] = [".zarray", ".zgroup", "zarr.json"];

/// Whether the folder is one image, and no folder of pictures.
pub(crate) fn is_store(folder: &Path) -> bool {
    ZARR_NOTES.iter().any(|name| folder.join(name).is_file())
}

pub(super) fn refuse_folder(folder: &Path) -> Result<()> {
    if is_store(folder) { Err(ZARR.error()) } else { Ok(()) }
}

/// Of a zip archive without arrays, by the names of its `members`.
pub(super) fn archive<'a>(mut members: impl Iterator<Item = &'a str>) -> Error {
    if members.any(|member| ZARR_NOTES.iter().any(|name| member.ends_with(name))) {
        return ZARR.error();
    }
    Error::Format("the file is a zip archive or a workbook; unpack it, or save it as CSV".into())
}

pub(super) fn camera_raw() -> Error {
    CAMERA_RAW.error()
}
