//! What a file says about its samples, carried from the input to the output.

/// Everything but the shape and the sample type.
#[derive(Clone, Debug, Default)]
pub(crate) struct Metadata {
    /// How many of the last channels are opacity or the like, which pass through untouched.
    pub(crate) extra_channels: usize,
    /// Whether the first of them is opacity.
    pub(crate) has_opacity: bool,
    /// Whether the sample type was asked for, so that even a format that prefers floating point takes it.
    pub(crate) is_type_stated: bool,
    pub(crate) profile: ColourProfile,
    /// Pixels per metre along X and Y, of a picture meant for print or display.
    pub(crate) density: Option<[u32; 2]>,
    pub(crate) exif: Exif,
    /// A packet of XML.
    pub(crate) xmp: Option<Vec<u8>>,
    pub(crate) voxel: Option<Voxel>,
    /// The seconds from one frame to the next.
    pub(crate) interval: Option<f64>,
    /// Whether the colours of a TIFF were multiplied by their opacity.
    pub(crate) premultiplied: bool,
    /// The dimension of a BART file that each axis but the coil's came from.
    pub(crate) bart_dimensions: Vec<usize>,
    pub(crate) scan: Option<Box<Recorded>>,
    /// The cards of a FITS header that do not describe the file's layout.
    pub(crate) fits_cards: Vec<[u8; 80]>,
    /// An MRC header in little-endian order, and its extension.
    pub(crate) mrc_header: Option<Vec<u8>>,
    pub(crate) table: Option<Box<Table>>,
}

/// The EXIF fields that stay true of a restored picture.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Exif {
    pub(crate) fields: Vec<ExifField>,
    /// Those of the camera, of the place, and of interoperability, each with the tag that points to it.
    pub(crate) directories: Vec<(u16, Exif)>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ExifField {
    pub(crate) tag: u16,
    /// TIFF's number for the type.
    pub(crate) kind: u16,
    /// In the machine's byte order.
    pub(crate) bytes: Vec<u8>,
}

/// What a table has beside its signals.
#[derive(Clone, Debug, Default)]
pub(crate) struct Table {
    /// One for each column, the time's too; or none.
    pub(crate) titles: Vec<String>,
    /// For each row, the time as it was written and as a number, which is NaN for a date; or none.
    pub(crate) times: Vec<(String, f64)>,
    /// For each row, the cells of its columns of text; or none.
    pub(crate) remarks: Vec<Vec<String>>,
    pub(crate) separator: u8,
    pub(crate) decimal_comma: bool,
    /// Whether the one signal runs along a row.
    pub(crate) is_row: bool,
}

/// What a file of projections holds beside them.
#[derive(Clone, Debug, Default)]
pub(crate) struct Recorded {
    pub(crate) flat: Option<super::Image>,
    pub(crate) dark: Option<super::Image>,
    pub(crate) angles: Option<Vec<f64>>,
}

/// The size of a sample in the specimen.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Voxel {
    /// Along Z, Y and X, where known.
    pub(crate) size: [Option<f64>; 3],
    /// As ImageJ names it, such as `micron`.
    pub(crate) unit: String,
}

/// The ways in which a picture file states its colour space.
#[derive(Clone, Debug, Default)]
pub(crate) struct ColourProfile {
    pub(crate) icc: Option<Vec<u8>>,
    pub(crate) srgb: Option<png::SrgbRenderingIntent>,
    pub(crate) gamma: Option<png::ScaledFloat>,
    pub(crate) primaries: Option<png::SourceChromaticities>,
    /// The four bytes of ITU-T H.273, which high-dynamic-range pictures use.
    pub(crate) code_points: Option<[u8; 4]>,
}
