//! A report in plain words, for the summary, the page and a notebook.

use super::{Report, figure};
use crate::findings::{Candidate, PerAxis, PsfReport, SamplingReport, ScanReport};
use crate::prior::Prior;

impl Report {
    /// What was found, what was used and perhaps a tip, each with its label.
    pub(crate) fn in_words(&self) -> Vec<(&'static str, String)> {
        let mut lines = vec![("found", self.found().join("; ")), ("used", self.used().join("; "))];
        lines.extend(self.estimate.advice.map(|advice| ("tip", advice.into())));
        lines
    }

    fn found(&self) -> Vec<String> {
        let estimate = &self.estimate;
        let is_stated = self.origin.settings.iter().any(|setting| setting.starts_with("sigma="));
        let level = format!("σ {}{}", figure(estimate.sigma), if is_stated { " as given" } else { "" });
        let noise = match estimate.noise.kind() {
            Some(kind) => format!("{}{}, {level}", kind.in_words, estimate.noise_figures.in_words()),
            None if estimate.sigma == 0.0 && !is_stated => "no noise".into(),
            None => format!("noise of {level}"),
        };
        let assumed_error = estimate.psf_error.filter(|_| estimate.psf_error_is_assumed);
        let removed = estimate.outliers.map(|count| count.removed).filter(|&count| count > 0);
        let findings = [
            Some(noise),
            estimate.psf.and_then(found_psf),
            assumed_error.map(|share| format!("PSF assumed {:.1}% wrong", 100.0 * share)),
            estimate.sources.map(|sources| format!("background {}", figure(sources.background))),
            removed.map(|count| format!("{} removed", counted(count, "outlier"))),
            estimate.declipped.then(|| "clipped noise allowed for".into()),
            estimate.empty.map(|share| format!("{}% empty and left as it was", figure(100.0 * share))),
            (self.input.datasets.len() > 1).then(|| counted(self.input.datasets.len(), "image")),
        ];
        let of_sampling = estimate.sampling.iter().flat_map(SamplingReport::in_words);
        let of_scan = estimate.scan.iter().flat_map(ScanReport::in_words);
        findings.into_iter().flatten().chain(of_sampling).chain(of_scan).collect()
    }

    fn used(&self) -> Vec<String> {
        let estimate = &self.estimate;
        if estimate.scan.as_ref().is_some_and(|scan| scan.fbp) {
            return vec!["filtered back-projection".into()];
        }
        let order = (estimate.prior == Prior::L1).then_some(estimate.order as u32);
        let mut prior = prior_in_words(estimate.prior, order, estimate.nonneg);
        if let Some(reason) = estimate.prior_reason {
            prior += &format!(", taken for the {}", reason.in_words());
        }
        if let Some(best) = estimate.best.as_ref().filter(|best| !best.candidates.is_empty()) {
            prior += &format!(", the best of {} tried", best.candidates.len());
        }
        let others = estimate.channels.iter().filter(|own| own.prior.is_some_and(|own| own != estimate.prior)).count();
        let joint = estimate.joint.unwrap_or_default();
        let means = [
            Some(prior),
            (others > 0).then(|| format!("another prior for {others} of {} frames", estimate.channels.len())),
            (estimate.prior != Prior::Patch).then(|| format!("weight λ {}", figure(estimate.lambda))),
            estimate.z_weight.map(|weight| format!("Z weight {}", figure(weight))),
            joint.frames.map(|frames| format!("{frames:.1} frames merged")),
            joint.components.map(|count| format!("channels as {}", counted(count, "component"))),
            estimate.tiles.map(|count| counted(count, "tile")),
            estimate.srgb.then(|| "in linear light".into()),
            estimate.bayer.then(|| "Bayer planes apart".into()),
        ];
        means.into_iter().flatten().collect()
    }
}

impl Candidate {
    pub(crate) fn in_words(&self) -> String {
        prior_in_words(self.prior, self.order, self.nonneg)
    }
}

/// With the flags that ask for it.
fn prior_in_words(prior: Prior, order: Option<u32>, nonneg: bool) -> String {
    let kind = prior.kind();
    let name = match order {
        Some(0) => "few bright points",
        Some(2..) => "smooth slopes",
        _ => kind.in_words,
    };
    let order = order.filter(|&order| order != 1).map_or(String::new(), |order| format!(" --order {order}"));
    format!("{name} (--{}{order}{})", kind.name, if nonneg { " --nonneg" } else { "" })
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// What was found of a PSF or done to it; nothing if it was used as it was stated.
fn found_psf(psf: PsfReport) -> Option<String> {
    let sides = |figures: PerAxis| figures.iter().map(|&value| figure(value)).collect::<Vec<_>>().join(" × ");
    Some(match psf {
        PsfReport::Gaussian { sigma, estimated: true } => {
            format!(
                "blur: Gaussian, {} px",
                sigma.iter().map(|width| format!("{width:.2}")).collect::<Vec<_>>().join(" × ")
            )
        }
        PsfReport::Disk { radius, estimated: true } => format!("blur: disk, radius {radius:.1} px"),
        PsfReport::Edges { size: [height, width] } => format!("blur: shake, {width} × {height} px"),
        PsfReport::None => "sharp already".into(),
        PsfReport::File { oversampling: Some(factors), .. } => format!("PSF resampled by {}", sides(factors)),
        PsfReport::Stars { count, fwhm } => format!("PSF of {count} stars or beads, FWHM {} px", sides(fwhm)),
        PsfReport::Optics { na, immersion, pinhole, .. } => {
            let kind = pinhole.map_or("widefield".into(), |pinhole| format!("confocal {pinhole} AU"));
            format!("{kind} PSF of NA {na} in index {immersion}")
        }
        _ => return None,
    })
}
