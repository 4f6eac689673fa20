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
    pub(crate) density: Option<[f64; 2]>,
    pub(crate) exif: Exif,
    /// A packet of XML.
    pub(crate) xmp: Option<Vec<u8>>,
    pub(crate) voxel: Option<Voxel>,
    /// The arcseconds that a pixel spans on the sky, along Y and X.
    pub(crate) plate_scale: Option<[f64; 2]>,
    pub(crate) microscope: Option<Box<Microscope>>,
    /// The seconds from one frame to the next.
    pub(crate) interval: Option<f64>,
    pub(crate) calibration: Option<Calibration>,
    /// One for each channel, or none.
    pub(crate) labels: Vec<Label>,
    /// From the indices along X, Y and Z, and 1, to millimetres towards the patient's right, front and head.
    pub(crate) affine: Option<[[f64; 4]; 3]>,
    /// Whether the format's own libraries list the axes in reverse, as NIfTI's do.
    pub(crate) lists_fastest_first: bool,
    /// A NIfTI header as it was read, with its extensions.
    #[cfg_attr(not(feature = "nifti"), expect(dead_code))]
    pub(crate) nifti_header: Option<Vec<u8>>,
    pub(crate) tiff: Option<Box<TiffNotes>>,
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

/// What the values stand for: offset + scale · value, in a unit.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Calibration {
    pub(crate) offset: f64,
    pub(crate) scale: f64,
    /// Empty if it has no name.
    pub(crate) unit: String,
}

impl Calibration {
    /// Of values that are in this unit as they are.
    pub(crate) fn of_unit(unit: &str) -> Self {
        Self { offset: 0.0, scale: 1.0, unit: unit.into() }
    }

    pub(crate) fn changes_values(&self) -> bool {
        (self.offset, self.scale) != (0.0, 1.0)
    }
}

/// What a channel is called, and how it is shown.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Label {
    pub(crate) name: Option<String>,
    pub(crate) colour: Option<[u8; 3]>,
}

/// What a TIFF says that only another TIFF can.
#[derive(Clone, Debug, Default)]
pub(crate) struct TiffNotes {
    /// How many of a pixel's samples are its colour, if more bands lie beside them.
    pub(crate) colours_before_bands: Option<usize>,
    /// Whether zero is shown white.
    pub(crate) is_inverted: bool,
    /// For display: 256 reds, greens and blues.
    pub(crate) table: Option<Vec<u8>>,
    /// The fields of GeoTIFF and GDAL.
    pub(crate) geography: Vec<ExifField>,
    /// The value that marks a cell without data.
    pub(crate) no_data: Option<f64>,
    /// Frames, slices, channels, height, width and samples of a pixel, which the rest is only true of.
    pub(crate) sides: [usize; 6],
    /// Of ImageJ's description, but for those of the layout and the calibration.
    pub(crate) imagej_keys: Vec<(String, String)>,
    /// ImageJ's labels, ranges, tables and overlays: each a type of four letters and its items. Text is big-endian.
    pub(crate) imagej_blocks: Vec<([u8; 4], Vec<Vec<u8>>)>,
    /// OME's XML before and after the place of the attributes that describe the storage.
    pub(crate) ome_xml: Option<[String; 2]>,
}

impl Metadata {
    /// The voxel, or else the pixel of a density that is not a printer's or a screen's.
    pub(crate) fn scale(&self) -> Option<Voxel> {
        /// Those are whole numbers of dots an inch up to this, to the rounding of whole dots a metre.
        const FINEST_PRINT: f64 = 2400.0;
        let is_for_print = |density: f64| {
            let dots = density * 0.0254;
            dots < FINEST_PRINT + 0.5 && (dots - dots.round()).abs() < 0.03
        };
        let measured = self.density.filter(|density| !is_for_print(density[0]));
        self.voxel.clone().or(measured.map(|[x, y]| Voxel::of_microns([None, Some(1e6 / y), Some(1e6 / x)])))
    }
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
    /// How many signals stand before the time.
    pub(crate) time_column: usize,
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
    pub(crate) fn of_microns(size: [Option<f64>; 3]) -> Self {
        Self { size, unit: "micron".into() }
    }

    /// From sizes that a file gives as 0 or the like where it has none. `None` if it has none at all.
    pub(crate) fn if_known(size: [f64; 3], unit: &str) -> Option<Self> {
        let size = size.map(positive);
        size.iter().any(Option::is_some).then(|| Self { size, unit: unit.into() })
    }

    /// Along Z, Y and X, where they are known and the unit is a length.
    pub(crate) fn microns(&self) -> [Option<f64>; 3] {
        self.size.map(|size| Some(size? * microns_in(&self.unit)?))
    }
}

pub(crate) fn positive(value: f64) -> Option<f64> {
    (value.is_finite() && value > 0.0).then_some(value)
}

/// Of a unit of length as ImageJ, OME, FITS or NeXus names it.
pub(crate) fn microns_in(unit: &str) -> Option<f64> {
    let unit = unit.trim();
    let word = unit.to_lowercase().replace("meter", "metre");
    Some(match word.strip_suffix('s').unwrap_or(&word) {
        _ if unit == "Mm" => 1e12,
        "fm" => 1e-9,
        "pm" | "picometre" => 1e-6,
        "å" | "a" | "angstrom" | "ångström" => 1e-4,
        "nm" | "nanometre" => 1e-3,
        "µm" | "μm" | "um" | "micron" | "micrometre" => 1.0,
        "thou" => 25.4,
        "mm" | "millimetre" => 1e3,
        "cm" | "centimetre" => 1e4,
        "in" | "inch" | "inche" => 25_400.0,
        "dm" => 1e5,
        "ft" | "foot" | "feet" => 304_800.0,
        "yd" => 914_400.0,
        "m" | "metre" => 1e6,
        "km" | "kilometre" => 1e9,
        "mi" | "mile" => 1_609_344_000.0,
        _ => return None,
    })
}

/// Of a unit of time, as they name it.
pub(crate) fn seconds_in(unit: &str) -> Option<f64> {
    Some(match &*unit.trim().to_lowercase() {
        "fs" => 1e-15,
        "ps" => 1e-12,
        "ns" | "nsec" => 1e-9,
        "µs" | "μs" | "us" | "usec" | "µsec" => 1e-6,
        "ms" | "msec" | "millisecond" | "milliseconds" => 1e-3,
        "s" | "sec" | "secs" | "second" | "seconds" => 1.0,
        "m" | "min" | "mins" | "minute" | "minutes" => 60.0,
        "h" | "hr" | "hrs" | "hour" | "hours" => 3600.0,
        "d" | "day" | "days" => 86_400.0,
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
