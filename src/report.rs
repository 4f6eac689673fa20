//! The JSON report of one restoration.

use serde::Serialize;

use crate::io::Storage;
use crate::task::Estimate;

/// Rises only when a field changes its meaning. New fields may appear without it.
const SCHEMA: u32 = 1;

/// What `ame` did with one input.
#[derive(Debug, Serialize)]
pub(crate) struct Report {
    /// The version of this layout.
    pub(crate) schema: u32,
    /// The version of `ame`.
    pub(crate) version: &'static str,
    /// The subcommand.
    pub(crate) command: &'static str,
    pub(crate) input: Input,
    pub(crate) output: Output,
    #[serde(flatten)]
    pub(crate) estimate: Estimate,
    pub(crate) seconds: Seconds,
}

/// The file that was read.
#[derive(Debug, Serialize)]
pub(crate) struct Input {
    pub(crate) path: String,
    /// The length of each axis, slowest first.
    pub(crate) shape: Vec<usize>,
    /// The letter of each axis.
    pub(crate) axes: String,
}

/// The file that was written.
#[derive(Debug, Serialize)]
pub(crate) struct Output {
    pub(crate) path: String,
    #[serde(flatten)]
    pub(crate) storage: Storage,
}

/// Where the time went.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(crate) struct Seconds {
    pub(crate) read: f64,
    /// Choosing the weight.
    pub(crate) select: f64,
    pub(crate) solve: f64,
    pub(crate) write: f64,
}

impl Report {
    pub(crate) fn new(
        command: &'static str,
        input: Input,
        output: Output,
        estimate: Estimate,
        seconds: Seconds,
    ) -> Self {
        Self { schema: SCHEMA, version: env!("CARGO_PKG_VERSION"), command, input, output, estimate, seconds }
    }
}
