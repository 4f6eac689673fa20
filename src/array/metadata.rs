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
    /// Whether the values are so unlike the input's that they are stored in floating point, where a format has it.
    pub(crate) prefers_float: bool,
    pub(crate) channels: Channels,
    /// Whether the first axis is Z only by convention, and is colour in a picture.
    pub(crate) may_be_colour: bool,
    /// Whether the pixels of each 2 × 2 block lie behind filters of different colours.
    pub(crate) is_bayer: bool,
    pub(crate) profile: ColourProfile,
    /// Pixels per metre along X and Y, of a picture meant for print or display.
    pub(crate) density: Option<[u32; 2]>,
    pub(crate) exif: Exif,
    /// A packet of XML.
    pub(crate) xmp: Option<Vec<u8>>,
    pub(crate) voxel: Option<Voxel>,
    /// The arcseconds that a pixel spans on the sky, along Y and X.
    pub(crate) plate_scale: Option<[f64; 2]>,
    pub(crate) microscope: Option<Box<Microscope>>,
    /// The seconds from one frame to the next.
    pub(crate) interval: Option<f64>,
    /// Whether the colours of a TIFF were multiplied by their opacity.
    pub(crate) premultiplied: bool,
    /// The dimension of a BART file that each axis came from.
    pub(crate) bart_dimensions: Vec<usize>,
    pub(crate) scan: Option<Box<Recorded>>,
    pub(crate) acquisition: Option<Box<Acquisition>>,
    /// The cards of a FITS header that do not describe the file's layout.
    pub(crate) fits_cards: Vec<[u8; 80]>,
    pub(crate) fits_place: FitsPlace,
    /// The names of the file's other science images, if none was asked for by name.
    pub(crate) other_images: Vec<String>,
    /// An MRC header in little-endian order, and its extension.
    pub(crate) mrc_header: Option<Vec<u8>>,
    pub(crate) table: Option<Box<Table>>,
}

/// Which channels are restored together, as red, green and blue.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Channels {
    /// Three that are the last axis.
    #[default]
    Interleaved,
    /// Three anywhere.
    Colour,
    /// None, as when each has a blur of its own.
    Apart,
}

/// Where an image is to stand in a FITS file.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum FitsPlace {
    #[default]
    Alone,
    /// With extensions after it.
    Primary,
    Extension,
}

/// What a file says of the optics.
#[derive(Clone, Debug, Default)]
pub(crate) struct Microscope {
    pub(crate) na: Option<f64>,
    /// The refractive index before the lens.
    pub(crate) immersion: Option<f64>,
    pub(crate) channels: Vec<Fluorescence>,
}

/// How one channel was recorded. Wavelengths are in nanometres.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Fluorescence {
    pub(crate) emission: Option<f64>,
    pub(crate) excitation: Option<f64>,
    pub(crate) mode: Mode,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Mode {
    #[default]
    Widefield,
    Confocal,
    /// Such as STED, a light sheet or transmitted light.
    Other,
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
    pub(crate) angle_unit: crate::findings::AngleUnit,
}

/// What a file of raw k-space holds beside it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Acquisition {
    /// Those of the image that the scan was made for, slowest first; or none.
    pub(crate) image_sides: Vec<usize>,
    /// Each coil's samples with no excitation; or none.
    pub(crate) noise: Vec<Vec<num_complex::Complex32>>,
    /// Lines for calibrating the coils, on the samples' axes, with a side of 1 where frames share them.
    pub(crate) calibration: Option<super::Image>,
    /// As [`Sampling`](crate::Sampling) has it.
    pub(crate) trajectory: Option<super::Image>,
}

/// The size of a sample in the specimen.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Voxel {
    /// Along Z, Y and X, where known.
    pub(crate) size: [Option<f64>; 3],
    /// As ImageJ names it, such as `micron`.
    pub(crate) unit: String,
}

impl Voxel {
    /// Along Z, Y and X, where they are known and the unit is a length.
    pub(crate) fn microns(&self) -> [Option<f64>; 3] {
        self.size.map(|size| Some(size? * microns_in(&self.unit)?))
    }
}

/// Of a unit as ImageJ or OME names it.
pub(crate) fn microns_in(unit: &str) -> Option<f64> {
    Some(match unit {
        "µm" | "μm" | "um" | "micron" | "microns" | "\\u00B5m" => 1.0,
        "nm" => 1e-3,
        "Å" | "\\u00C5" => 1e-4,
        "mm" => 1e3,
        "cm" => 1e4,
        "m" => 1e6,
        _ => return None,
    })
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
