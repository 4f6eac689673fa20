//! A report that an earlier run, of this release or any before, has left on disk.

use std::path::Path;

use serde::Deserialize;
use serde_json::{Value, json};

use super::Origin;
use crate::error::{Error, Result};
use crate::estimate::{Endings, Estimate};
use crate::findings::{BestReport, OutlierCount, PsfReport};
use crate::options::Options;
use crate::picture::Outliers;
use crate::prior::Prior;
use crate::solver::Ending;
use crate::warning::Warning;

pub(crate) struct StoredReport {
    whole: Value,
    fields: Fields,
}

/// What is needed of it. Fields that the first release did not write are optional.
#[derive(Deserialize)]
struct Fields {
    #[serde(flatten)]
    figures: Figures,
    #[serde(default)]
    channels: Vec<Figures>,
    command: String,
    origin: Option<Origin>,
    best: Option<BestReport>,
    converged: bool,
    ended: Option<Endings>,
    warnings: Vec<StoredWarning>,
    outliers: Option<OutlierCount>,
    #[serde(default)]
    declipped: bool,
}

#[derive(Clone, Copy, Deserialize)]
struct Figures {
    sigma: f64,
    eta: f64,
    lambda: f64,
    order: f64,
    prior: Option<Prior>,
    nonneg: Option<bool>,
    z_weight: Option<f64>,
    psf: Option<PsfReport>,
}

#[derive(Deserialize)]
struct StoredWarning {
    code: String,
    message: String,
}

impl StoredReport {
    pub(crate) fn read(path: &Path) -> Result<Self> {
        let damaged = |error| Error::Format(format!("the report is damaged: {error}"));
        let whole: Value = serde_json::from_slice(&std::fs::read(path)?).map_err(damaged)?;
        Ok(Self { fields: Fields::deserialize(&whole).map_err(damaged)?, whole })
    }

    pub(crate) fn command(&self) -> &str {
        &self.fields.command
    }

    pub(crate) fn origin(&self) -> Option<&Origin> {
        self.fields.origin.as_ref()
    }

    /// Whether `options` could have given it, as far as a report with no origin shows.
    pub(crate) fn agrees_with(&self, options: &Options) -> bool {
        let report = &self.whole;
        let Figures { sigma, lambda, order, .. } = self.fields.figures;
        let is = |key: &str, value: Value| report[key] == value || value == "auto";
        let is_near =
            |stated: Option<f64>, value: f64| stated.is_none_or(|stated| (stated - value).abs() <= 1e-6 * value);
        // The automatic weight of the smooth prior follows from its levels, except in a report that may have been joined.
        let automatic = report["lambda_l2"].as_f64().map(|lambda| lambda * options.strength);
        let may_be_joined = report["output"]["path"].as_str().is_some_and(|path| !path.ends_with(".ame.npy"))
            && !self.fields.channels.is_empty();
        let shows_weight = options.prior == Prior::L2 && (!may_be_joined || lambda == 0.0) && sigma > 0.0;
        // The first release had no choice of these.
        (options.outliers, options.z_weight, options.joint, options.srgb) == (Outliers::Auto, None, false, false)
            && !options.best
            && is("prior", json!(options.prior))
            && report["select"] == json!(options.select)
            && is("nonneg", json!(options.nonneg))
            && is("levels", json!(options.levels))
            && is("boundary", json!(options.boundary))
            && is_near(options.sigma, sigma)
            && is_near(options.order, order)
            && is_near(if shows_weight { options.lambda.or(automatic) } else { options.lambda }, lambda)
    }

    /// The figures of each of its channels or frames, for merging with those of other reports.
    pub(crate) fn frames(&self) -> Vec<Estimate> {
        let Fields { figures, ref channels, converged, ended, ref warnings, .. } = self.fields;
        let unknown = if converged { Ending::Converged } else { Ending::IterationLimit };
        let ended = ended.unwrap_or(Endings { search: unknown, solve: unknown });
        let estimate = |&Figures { sigma, eta, lambda, order, prior, nonneg, z_weight, psf }: &Figures| Estimate {
            prior: prior.or(figures.prior).unwrap_or_default(),
            nonneg: nonneg.or(figures.nonneg).unwrap_or_default(),
            best: self.fields.best.clone(),
            sigma,
            eta,
            lambda,
            order,
            z_weight,
            psf,
            converged,
            ended,
            ..Estimate::default()
        };
        let mut frames: Vec<Estimate> = channels.iter().map(estimate).collect();
        if frames.is_empty() {
            frames.push(estimate(&figures));
        }
        // A warning's code lives for ever. These few bytes are lost once for each stack that is joined.
        frames[0].warnings = warnings.iter().map(|own| Warning::new(own.code.clone().leak(), &own.message)).collect();
        frames[0].outliers = self.fields.outliers;
        frames[0].declipped = self.fields.declipped;
        frames
    }

    /// All that it says, but with the figures of a merged `estimate`.
    pub(crate) fn with_figures_of(&self, estimate: &Estimate) -> Value {
        let mut report = self.whole.clone();
        let merged = json!(estimate);
        for key in [
            "prior",
            "nonneg",
            "best",
            "sigma",
            "eta",
            "lambda",
            "order",
            "z_weight",
            "psf",
            "channels",
            "converged",
            "ended",
            "warnings",
            "outliers",
            "declipped",
        ] {
            if let Some(value) = merged.get(key) {
                report[key] = value.clone();
            }
        }
        report
    }
}
