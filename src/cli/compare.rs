//! `ame compare`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;
use serde::Serialize;

use super::console;
use super::job::read_image;
use super::{Status, parsers};
use crate::array::Image;
use crate::metrics::{self, Comparison};
use crate::report::figure;

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub(super) struct CompareCommand {
    /// The image to judge
    image: PathBuf,
    /// What it should look like
    reference: PathBuf,
    /// Exit with status 3 if the PSNR is lower
    #[arg(long, value_name = "DB", value_parser = parsers::finite)]
    min_psnr: Option<f64>,
    /// Exit with status 3 if the structural similarity is lower
    #[arg(long, value_name = "S", value_parser = parsers::finite)]
    min_ssim: Option<f64>,
    /// Exit with status 3 if ‖image − reference‖/‖reference‖ is higher
    #[arg(long, value_name = "E", value_parser = parsers::not_negative)]
    max_relative_error: Option<f64>,
    /// Exit with status 3 if any one sample is further off
    #[arg(long, value_name = "E", value_parser = parsers::not_negative)]
    max_error: Option<f64>,
    /// The full scale for PSNR and SSIM [default: the range of the reference's integer type, or else of its values]
    #[arg(long, value_name = "P", value_parser = parsers::positive)]
    peak: Option<f64>,
    /// Print the figures as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Verdict {
    #[serde(flatten)]
    figures: Comparison,
    passed: bool,
}

impl CompareCommand {
    pub(super) fn run(self) -> Result<Status> {
        let mut image = read_image(&self.image, None)?;
        let mut reference = read_image(&self.reference, None)?;
        align(&mut image, &reference);
        align(&mut reference, &image);
        let figures = metrics::compare(&image, &reference, self.peak)
            .with_context(|| format!("cannot compare {} with {}", self.image.display(), self.reference.display()))?;
        let Comparison { psnr, ssim, relative_error, max_error, .. } = figures;
        let thresholds = [
            ("--min-psnr", psnr, self.min_psnr.filter(|&least| psnr < least)),
            ("--min-ssim", ssim, self.min_ssim.filter(|&least| ssim < least)),
            ("--max-relative-error", relative_error, self.max_relative_error.filter(|&most| relative_error > most)),
            ("--max-error", max_error, self.max_error.filter(|&most| max_error > most)),
        ];
        // Identical images meet every threshold.
        let thresholds = if max_error > 0.0 { &thresholds[..] } else { &[] };
        let missed: Vec<String> = thresholds
            .iter()
            .filter_map(|&(option, value, limit)| Some(format!("missed {option} {}: it is {value:.6}", limit?)))
            .collect();
        console::print(&if self.json {
            serde_json::to_string(&Verdict { figures, passed: missed.is_empty() })?
        } else {
            format!(
                "psnr {psnr:.2} dB, ssim {ssim:.4}, relative_error {}, max_error {}",
                figure(relative_error),
                figure(max_error)
            )
        })?;
        missed.iter().for_each(|line| console::say(line));
        Ok(if missed.is_empty() { Status::Done } else { Status::ThresholdMissed })
    }
}

/// A bare array has a NIfTI file's axes in the order of that format's libraries.
fn align(image: &mut Image, other: &Image) {
    if image.header.metadata.lists_fastest_first && other.header.axes.is_none() {
        image.header.shape.reverse();
        image.samples = image.samples.last_axis_fastest(&image.header.shape);
    }
}
