//! What a file says about its samples, carried from the input to the output.

/// Everything but the shape and the sample type.
#[derive(Clone, Debug, Default)]
pub(crate) struct Metadata {
    /// How many of the last channels are opacity or the like, which pass through untouched.
    pub(crate) extra_channels: usize,
    pub(crate) profile: ColourProfile,
    /// Pixels per metre along X and Y, of a picture meant for print or display.
    pub(crate) density: Option<[u32; 2]>,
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
