//! The kinds of file, by name and by content.

use std::path::Path;

use super::atomic::STANDARD_STREAM;
use super::mrc;
use crate::error::{Result, refuse};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Format {
    Png,
    Jpeg,
    Bmp,
    Pnm,
    WebP,
    Tiff,
    Fits,
    Mrc,
    Npy,
    Bart,
    Exchange,
    Text,
}

/// The first extension of each is its usual one.
const EXTENSIONS: [(Format, &str); 12] = [
    (Format::Png, "png"),
    (Format::Jpeg, "jpg jpeg"),
    (Format::Bmp, "bmp"),
    (Format::Pnm, "pgm ppm pbm pnm pam"),
    (Format::WebP, "webp"),
    (Format::Tiff, "tif tiff btf tf8"),
    (Format::Fits, "fits fit fts"),
    (Format::Mrc, "mrc map mrcs rec"),
    (Format::Npy, "npy"),
    (Format::Bart, "cfl"),
    (Format::Exchange, "h5 hdf5"),
    (Format::Text, "csv tsv txt"),
];

impl Format {
    pub(crate) fn from_extension(path: &Path) -> Option<Self> {
        let extension = path.extension()?.to_str()?;
        EXTENSIONS
            .iter()
            .find(|(_, known)| known.split(' ').any(|known| known.eq_ignore_ascii_case(extension)))
            .map(|known| known.0)
    }

    pub(crate) fn extension(self) -> &'static str {
        EXTENSIONS.iter().find(|known| known.0 == self).and_then(|known| known.1.split(' ').next()).unwrap_or_default()
    }

    /// The format that an output's name asks for.
    pub(crate) fn for_output(path: &Path) -> Result<Self> {
        const WRITTEN: &str = "use .png, .tif, .fits, .mrc, .npy, .cfl or .csv";
        match (Self::from_extension(path), path.extension()) {
            _ if path == Path::new(STANDARD_STREAM) => Ok(Self::Png),
            (Some(format), _) if format.is_written() => Ok(format),
            (_, Some(extension)) => refuse!(Options, "cannot write .{} files; {WRITTEN}", extension.display()),
            (_, None) => refuse!(Options, "the name has no extension to tell the format by; {WRITTEN}"),
        }
    }

    pub(crate) fn is_written(self) -> bool {
        !matches!(self, Self::Jpeg | Self::Bmp | Self::Pnm | Self::WebP | Self::Exchange)
    }

    /// From the first bytes of a file. Old MRC files have no mark, and are known by what their name `suggests`.
    pub(super) fn from_content(start: &[u8], suggests: Option<Self>) -> Result<Self> {
        let is_binary = || {
            start.iter().filter(|&&byte| byte < 9).count() * 10 > start.len() * 8
                || start.windows(4).any(|four| four == [0; 4])
        };
        Ok(match start {
            [] => refuse!(Format, "the file is empty"),
            [0x89, b'P', b'N', b'G', ..] => Self::Png,
            [0xFF, 0xD8, 0xFF, ..] => Self::Jpeg,
            [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => Self::Npy,
            [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..] => Self::Tiff,
            [0x89, b'H', b'D', b'F', ..] => Self::Exchange,
            [b'R', b'I', b'F', b'F', _, _, _, _, b'W', b'E', b'B', b'P', ..] => Self::WebP,
            _ if start.starts_with(b"SIMPLE  =") => Self::Fits,
            _ if start.get(mrc::MARK..mrc::MARK + 3) == Some(b"MAP") && is_binary() => Self::Mrc,
            [b'B', b'M', _, _, _, _, _, _, _, _, _, _, _, 0, ..] => Self::Bmp,
            [b'P', b'1'..=b'7', b' ' | b'\n' | b'\r', ..] if suggests != Some(Self::Text) => Self::Pnm,
            _ if suggests == Some(Self::Mrc) => Self::Mrc,
            [0x1F, 0x8B, ..] | [b'P', b'K', 3, 4, ..] => {
                refuse!(Format, "the file is a compressed archive or a workbook; unpack it, or save it as CSV")
            }
            _ if suggests == Some(Self::Text) || (suggests.is_none() && !is_binary()) => Self::Text,
            _ => refuse!(
                Format,
                "not an image of a known format (PNG, JPEG, BMP, PNM, WebP, TIFF, FITS, MRC, .npy, .cfl, HDF5 or CSV)"
            ),
        })
    }
}
