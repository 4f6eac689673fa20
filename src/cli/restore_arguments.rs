//! The options that every restoring command has.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;

use super::console::Chatter;
use super::job::{Job, Task};
use super::naming::Destinations;
use super::parsers::{self, OrAuto, PriorFlags, one_of};
use crate::{Boundary, NoiseModel, Options, Outliers, Select, Shard};

const SELECT: &[(&str, Select, &str)] = &[
    ("auto", Select::Auto, "maximum evidence, refined for real data"),
    ("classic", Select::Classic, "the published iteration and ℓ1 formula, unchanged"),
    ("upre", Select::Upre, "the unbiased predictive risk estimate; needs --sigma"),
    ("gcv", Select::Gcv, "generalised cross-validation"),
];

const OUTLIERS: &[(&str, Outliers, &str)] = &[
    ("auto", Outliers::Auto, "remove what is sharper than the PSF or at the type's limits, and warn of the rest"),
    ("remove", Outliers::Remove, "also what may be a star or a bead"),
    ("keep", Outliers::Keep, "take every sample as data"),
];

pub(super) const BOUNDARY: &[(&str, Boundary, &str)] = &[
    ("auto", Boundary::Auto, "whichever suits the task"),
    ("periodic", Boundary::Periodic, "the frame again"),
    ("reflect", Boundary::Reflect, "the frame's mirror image"),
    ("open", Boundary::Open, "an unknown scene (denoise and deconv)"),
];

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub(super) struct RestoreArguments {
    /// Files or folders to restore; - is standard input
    #[arg(required = true, value_name = "INPUT", help_heading = None)]
    inputs: Vec<PathBuf>,
    #[command(flatten)]
    prior: PriorArguments,
    #[command(flatten)]
    destinations: Destinations,
    #[command(flatten)]
    method: MethodArguments,
    #[command(flatten)]
    running: RunningArguments,
}

#[derive(Args)]
#[command(next_help_heading = "Result")]
struct PriorArguments {
    #[command(flatten)]
    flags: PriorFlags,
    /// Try each of them, and let the data choose; slower
    #[arg(long, group = "prior")]
    best: bool,
    /// Multiply the automatic weight: 2 is smoother, 0.5 keeps more grain
    #[arg(long, value_name = "F", value_parser = parsers::positive, conflicts_with = "lambda")]
    strength: Option<f64>,
    /// The noise level in the file's units, when it is known
    #[arg(long, value_name = "S", value_parser = parsers::not_negative)]
    sigma: Option<f64>,
    /// Solve under the constraint that no value is negative
    #[arg(long)]
    nonneg: bool,
    /// Let the frames of a film, and channels, help each other
    #[arg(long)]
    joint: bool,
}

#[derive(Args)]
#[command(next_help_heading = "Method")]
struct MethodArguments {
    /// The weight, given by hand
    #[arg(long, value_name = "L", value_parser = parsers::not_negative, hide_short_help = true)]
    lambda: Option<f64>,
    /// The kind of noise
    #[arg(long, value_name = "MODEL", default_value = "auto", value_parser = parsers::noise_model(), hide_short_help = true)]
    noise: NoiseModel,
    /// What becomes of salt and pepper, hot and cold pixels and cosmic rays (denoise and deconv)
    #[arg(long, value_name = "WHAT", default_value = "auto", value_parser = one_of(OUTLIERS), hide_short_help = true)]
    outliers: Outliers,
    /// How the weight is chosen
    #[arg(long, value_name = "HOW", default_value = "auto", value_parser = one_of(SELECT), hide_short_help = true)]
    select: Select,
    /// The order of the differences: any real number under --l2 --select auto, and otherwise a whole one
    #[arg(long, value_name = "auto|R", default_value = "auto", hide_short_help = true)]
    #[arg(value_parser = parsers::or_auto(parsers::not_negative))]
    order: OrAuto<f64>,
    /// The number of scales of the differences
    #[arg(long, value_name = "L", default_value_t = 1, hide_short_help = true)]
    levels: u32,
    /// How strongly neighbouring slices are tied, if 1 is as strongly as neighbouring pixels
    #[arg(long, value_name = "auto|W", default_value = "auto", hide_short_help = true)]
    #[arg(value_parser = parsers::or_auto(parsers::not_negative))]
    z_weight: OrAuto<f64>,
    /// What lies outside the frame
    #[arg(long, value_name = "KIND", default_value = "auto", value_parser = one_of(BOUNDARY), hide_short_help = true)]
    boundary: Boundary,
    /// Name the array's axes: Z, Y, X (restored jointly), C (colour, channel or coil), T (independent frames), A (angle)
    #[arg(long, value_name = "LETTERS", value_parser = parsers::axes, hide_short_help = true)]
    axes: Option<String>,
    /// Which array of an .npz, MATLAB, HDF5, FITS or TIFF file: its name, or its number from 0 [default: the only one; of FITS, every science image]
    #[arg(long, value_name = "NAME", hide_short_help = true)]
    dataset: Option<String>,
    /// Where the classic iteration starts
    #[arg(long, value_name = "L", default_value_t = 1.0, value_parser = parsers::positive, hide_short_help = true)]
    lambda0: f64,
    /// The tolerance of the search for the weight and of the solve, in place of their own
    #[arg(long, value_name = "T", value_parser = parsers::positive, hide_short_help = true)]
    tol: Option<f64>,
    /// The most steps that the search for the weight and the solve may each take
    #[arg(long, value_name = "N", value_parser = parsers::count, hide_short_help = true)]
    max_iter: Option<usize>,
    /// How many random probes estimate a trace, where no transform gives it
    #[arg(long, value_name = "J", value_parser = parsers::count, hide_short_help = true)]
    probes: Option<usize>,
    /// The seed of the Monte-Carlo probes
    #[arg(long, value_name = "N", default_value_t = 0, hide_short_help = true)]
    seed: u64,
}

#[derive(Args)]
#[command(next_help_heading = "Running")]
struct RunningArguments {
    /// Also look in the subfolders of a folder
    #[arg(short, long)]
    recursive: bool,
    /// Leave results that were made from the same input with the same options, to resume a run
    #[arg(long, hide_short_help = true)]
    skip_existing: bool,
    /// Do part K of N: of the files, or of the slices of one stack
    #[arg(long, value_name = "K/N", value_parser = parsers::shard, hide_short_help = true)]
    shard: Option<Shard>,
    /// The working memory to stay within, such as 4G; larger images are tiled [default: 3/4 of the machine's]
    #[arg(long, value_name = "SIZE", value_parser = parsers::bytes, hide_short_help = true)]
    max_memory: Option<u64>,
    /// How many threads to use [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::builder::RangedU64ValueParser::<usize>::new().range(1..=4096), hide_short_help = true)]
    threads: Option<usize>,
    /// Print only warnings and errors
    #[arg(short, long, conflicts_with = "verbose")]
    quiet: bool,
    /// Also print each step of the search, and the times
    #[arg(short, long, hide_short_help = true)]
    verbose: bool,
}

impl RestoreArguments {
    pub(super) fn states_prior(&self) -> bool {
        self.prior.flags.0.is_some() || self.prior.best
    }

    pub(super) fn job(self, task: Task) -> Result<Job> {
        let Self { inputs, prior, destinations, method, running } = self;
        let options = Options {
            prior: prior.flags.0.unwrap_or_default(),
            best: prior.best,
            noise: method.noise,
            outliers: method.outliers,
            select: method.select,
            sigma: prior.sigma,
            lambda: method.lambda,
            strength: prior.strength.unwrap_or(1.0),
            nonneg: prior.nonneg,
            order: method.order.0,
            levels: method.levels,
            z_weight: method.z_weight.0,
            joint: prior.joint,
            boundary: method.boundary,
            lambda0: method.lambda0,
            tolerance: method.tol,
            max_iterations: method.max_iter,
            probes: method.probes,
            seed: method.seed,
            uncertainty: destinations.uncertainty.is_some(),
            ..Options::default()
        };
        task.borrowed().check(&options)?;
        let chatter = match (running.quiet, running.verbose) {
            (true, _) => Chatter::Quiet,
            (_, true) => Chatter::Verbose,
            _ => Chatter::Normal,
        };
        Ok(Job {
            task,
            options,
            inputs,
            side_inputs: Vec::new(),
            destinations,
            axes: method.axes,
            dataset: method.dataset,
            threads: running.threads,
            max_memory: running.max_memory,
            projections: false,
            recursive: running.recursive,
            skip_existing: running.skip_existing,
            shard: running.shard,
            chatter,
        })
    }
}
