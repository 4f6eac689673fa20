//! The JSON report of one restoration.

mod stored;
mod words;

use std::time::Duration;

use serde::{Deserialize, Serialize};

pub(crate) use stored::StoredReport;

use crate::estimate::Estimate;
use crate::io::Storage;

/// Rises only when a field changes its meaning. New fields may appear without it.
const SCHEMA: u32 = 1;

/// What `ame` did with one input.
#[derive(Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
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
    pub(crate) origin: Origin,
    pub(crate) seconds: Seconds,
}

/// What the result was made from. A resumed run keeps it only if this is the same.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct Origin {
    /// A checksum of the input, unless that was a pipe.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) input: Option<String>,
    /// Each option that is not at its default, with a checksum for an array.
    pub(crate) settings: Vec<String>,
}

/// The file that was read.
#[derive(Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct Input {
    pub(crate) path: String,
    /// The length of each axis, slowest first.
    pub(crate) shape: Vec<usize>,
    /// The letter of each axis.
    pub(crate) axes: String,
    /// The images that were restored, of a file that has more than one unit. The shape is the first's.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) datasets: Vec<String>,
}

/// The file that was written.
#[derive(Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct Output {
    pub(crate) path: String,
    #[serde(flatten)]
    pub(crate) storage: Storage,
}

/// Where the time went.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct Seconds {
    pub(crate) read: f64,
    /// Choosing the weight.
    pub(crate) select: f64,
    pub(crate) solve: f64,
    pub(crate) write: f64,
}

impl Seconds {
    /// The `estimate` knows how `restoring` was shared between fitting and solving.
    pub(crate) fn add_work(&mut self, planning: Duration, restoring: Duration, estimate: &Estimate) {
        let solve = restoring.as_secs_f64() * estimate.solving_share();
        self.select += (planning + restoring).as_secs_f64() - solve;
        self.solve += solve;
    }
}

impl Report {
    /// As its file has it.
    pub(crate) fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("its keys are strings") + "\n"
    }

    pub(crate) fn new(
        command: &'static str,
        input: Input,
        output: Output,
        estimate: Estimate,
        origin: Origin,
        seconds: Seconds,
    ) -> Self {
        Self { schema: SCHEMA, version: env!("CARGO_PKG_VERSION"), command, input, output, estimate, origin, seconds }
    }
}

/// A number to three significant digits or more.
pub(crate) fn figure(value: f64) -> String {
    let magnitude = value.abs().log10().floor();
    match magnitude as i32 {
        _ if value == 0.0 => "0".into(),
        digits @ -3..=5 => format!("{value:.*}", (2 - digits).max(0) as usize),
        _ => format!("{value:.2e}"),
    }
}

#[cfg(test)]
mod tests {
    /// Run with `AME_WRITE_SCHEMA=1` to rewrite the file.
    #[test]
    fn the_published_schema_is_that_of_the_report() {
        let generator = schemars::generate::SchemaSettings::draft2020_12().for_serialize().into_generator();
        let schema = serde_json::to_string_pretty(&generator.into_root_schema_for::<super::Report>()).unwrap() + "\n";
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/report.schema.json");
        if std::env::var_os("AME_WRITE_SCHEMA").is_some() {
            std::fs::write(path, &schema).unwrap();
        }
        assert!(std::fs::read_to_string(path).unwrap() == schema, "docs/report.schema.json is out of date");
    }
}
