//! Channels that are akin: evened in noise, and restored in their principal components.

use super::components::{Components, beyond_doubt};
use super::kinship::Spectra;
use super::unit_noise_plane;
use crate::array::frame::Picture;
use crate::array::statistics::median;
use crate::array::units::Survey;
use crate::array::{Grid, Samples, vector};
use crate::control::Progress;
use crate::engine::Evening;
use crate::error::Result;
use crate::estimate::{Estimate, Fitted};
use crate::findings::OutlierCount;
use crate::noise::NoiseModel;
use crate::options::Options;
use crate::picture::setting::missing_warning;
use crate::picture::{Outliers, Restorer};
use crate::plan::Part;
use crate::prior::Prior;

/// One channel's frame, and what would restore it alone.
pub(super) struct Channel<'a> {
    pub(super) picture: Picture,
    pub(super) restorer: Restorer<'a>,
}

/// A channel with noise of deviation 1 and no gap.
struct Evened {
    /// Its place among the channels.
    number: usize,
    noise: Evening,
    gaps: Vec<usize>,
}

/// The part of each channel, and how many images they were restored as.
pub(super) fn restore(channels: Vec<Channel<'_>>, progress: &Progress) -> Result<(Vec<Part>, usize)> {
    let grid = channels[0].picture.grid;
    // No transform of the values commutes with a blur.
    let stabilises = channels[0].restorer.is_denoising();
    let evened = |(number, channel): (usize, &Channel<'_>)| even(number, channel, stabilises);
    let (evened, mut planes): (Vec<Evened>, Vec<Vec<f32>>) =
        channels.iter().enumerate().filter(|_| channels.len() > 1).filter_map(evened).unzip();
    let mut is_guessed = vec![false; grid.len()];
    evened.iter().flat_map(|evened| &evened.gaps).for_each(|&at| is_guessed[at] = true);
    let spectra = if planes.len() > 1 { Spectra::of(&planes, grid, &is_guessed) } else { None };
    let share = 1.0 / channels.len() as f64;
    let mut parts: Vec<Option<Part>> = channels.iter().map(|_| None).collect();
    let mut images = channels.len();
    for (spectra, members) in
        spectra.iter().flat_map(|spectra| spectra.families().into_iter().map(move |own| (spectra, own)))
    {
        let planes: Vec<Vec<f32>> = members.iter().map(|&member| std::mem::take(&mut planes[member])).collect();
        let family = Family {
            components: Components::of(&planes, &spectra.covariance(&members).0, &is_guessed),
            members: members.iter().map(|&member| (&evened[member], &channels[evened[member].number])).collect(),
            grid,
            stabilises,
        };
        images -= members.len() - family.components.count();
        let restored = family.restore(planes, &progress.part(share * members.len() as f64))?;
        members.iter().zip(restored).for_each(|(&member, part)| parts[evened[member].number] = Some(part));
    }
    let or_alone = |(part, channel): (Option<Part>, Channel<'_>)| {
        part.map_or_else(|| channel.restorer.restore(channel.picture, None, &progress.part(share)), Ok)
    };
    Ok((parts.into_iter().zip(channels).map(or_alone).collect::<Result<_>>()?, images))
}

/// `None` if it has no noise.
fn even(number: usize, channel: &Channel<'_>, stabilises: bool) -> Option<(Evened, Vec<f32>)> {
    let mut picture = channel.picture.clone();
    channel.restorer.set_outliers_aside(&mut picture);
    let noise = Evening::of(picture.samples, picture.grid, &channel.restorer.options)?;
    let (plane, gaps) = unit_noise_plane(&noise, picture.grid, stabilises, noise.sigma);
    Some((Evened { number, noise, gaps }, plane))
}

struct Family<'a> {
    members: Vec<(&'a Evened, &'a Channel<'a>)>,
    components: Components,
    grid: Grid,
    stabilises: bool,
}

impl Family<'_> {
    /// Whether a mixture of the channels has their blur and their prior. A bound, a background and a ceiling are each
    /// channel's own.
    fn can_mix(&self) -> bool {
        let first = &self.members[0].1.restorer;
        let is_clipped = |channel: &Channel<'_>| {
            channel.restorer.ceiling(&channel.picture, &Survey::of_planes(&channel.picture.samples, 1)).is_some()
        };
        first.plan.blurs.known().len() == 1
            && first.options.prior != Prior::Sources
            && !first.options.expects_sources
            && (!first.options.nonneg || self.stabilises)
            && !self.members.iter().any(|(_, channel)| is_clipped(channel))
    }

    /// Restores the components if they can be. Otherwise the channels only lose the noise that lies outside of them.
    fn restore(&self, mut planes: Vec<Vec<f32>>, progress: &Progress) -> Result<Vec<Part>> {
        let gaps: Vec<Vec<usize>> = self.members.iter().map(|(evened, _)| evened.gaps.clone()).collect();
        let components = self.components.filling(&mut planes, &gaps);
        for (number, plane) in planes.iter_mut().enumerate() {
            vector::add_scaled(plane, -1.0, &self.components.plane(&components, number));
            *plane = self.own_signal(number, std::mem::take(plane));
        }
        let samples_of = |number: usize, own: Vec<f32>, components: &[Vec<f32>]| {
            let (Evened { noise, .. }, channel) = self.members[number];
            let mut plane = self.components.plane(components, number);
            let sigma = noise.sigma as f32;
            vector::combine(&mut plane, &own, move |shared, own| sigma * (shared + own));
            if self.stabilises {
                noise.unstabilise(&mut plane);
            }
            let is_bounded = self.stabilises && channel.restorer.options.nonneg;
            noise.units().restore(plane, if is_bounded { 0.0 } else { f64::NEG_INFINITY })
        };
        if !self.can_mix() {
            let progress = || progress.part(1.0 / self.members.len() as f64);
            let restore =
                |(number, own)| self.restore_projected(number, samples_of(number, own, &components), &progress());
            return planes.into_iter().enumerate().map(restore).collect();
        }
        let (components, shared) = self.restore_components(components, progress)?;
        let part = |(number, own): (usize, Vec<f32>)| {
            Part::frame(samples_of(number, own, &components), self.estimate(number, &shared))
        };
        Ok(planes.into_iter().enumerate().map(part).collect())
    }

    fn own_signal(&self, number: usize, mut remainder: Vec<f32>) -> Vec<f32> {
        let noise = &self.members[number].0.noise;
        let sigma = noise.sigma as f32;
        let levels = if self.stabilises { vec![sigma; remainder.len()] } else { noise.levels() };
        vector::combine(&mut remainder, &levels, move |value, level| value * sigma / level);
        let mut signal = beyond_doubt(remainder, self.grid, noise.blotchiness as f32);
        vector::combine(
            &mut signal,
            &levels,
            move |value, level| if value == 0.0 { 0.0 } else { value * level / sigma },
        );
        signal
    }

    /// With the estimate of the strongest.
    fn restore_components(&self, components: Vec<Vec<f32>>, progress: &Progress) -> Result<(Vec<Vec<f32>>, Estimate)> {
        let noises = || self.members.iter().map(|(evened, _)| &evened.noise);
        // In the units of a typical channel, which a stated weight is in.
        let unit = median(noises().map(|noise| noise.sigma * noise.units().scale));
        let is_white = noises().all(|noise| noise.blotchiness == 1.0 && (self.stabilises || !noise.has_law()));
        let first = &self.members[0].1.restorer;
        let options = Options {
            sigma: (is_white && self.components.has_even_noise).then_some(unit),
            noise: if first.options.noise == NoiseModel::Gaussian { NoiseModel::Gaussian } else { NoiseModel::Auto },
            outliers: Outliers::Keep,
            nonneg: false,
            ..first.options.clone()
        };
        let restorer = first.of_mixture(options);
        let mut restored = Vec::new();
        let mut estimates = Vec::new();
        for component in &components {
            let samples = Samples::Double(component.iter().map(|&value| unit * f64::from(value)).collect());
            let picture = Picture { samples, grid: self.grid, set_aside: 0 };
            let part = restorer.restore(picture, None, &progress.part(1.0 / components.len() as f64))?;
            restored.push(part.samples.iter().map(|value| (value / unit) as f32).collect());
            estimates.extend(part.estimates);
        }
        // A weak component may well be all noise, and shows little of the blur.
        estimates[1..].iter_mut().for_each(|own| own.warnings.retain(|warning| warning.code == "not_converged"));
        let strongest = estimates[0].clone();
        let Estimate { warnings, converged, fitting, .. } = Estimate::merge(estimates, Fitted::Together);
        let fitting = fitting / self.members.len() as u32;
        Ok((restored, Estimate { warnings, converged, fitting, nonneg: first.options.nonneg, ..strongest }))
    }

    fn estimate(&self, number: usize, shared: &Estimate) -> Estimate {
        let (evened, Channel { picture, .. }) = self.members[number];
        let mut estimate = shared.clone();
        evened.noise.describe(&mut estimate);
        let unmeasured = picture.samples.len() - Survey::of(&picture.samples, 0..picture.samples.len()).count;
        estimate.warnings.extend(missing_warning(unmeasured - picture.set_aside, false));
        estimate.set_outliers(OutlierCount { removed: evened.gaps.len() - unmeasured, kept: 0 });
        estimate
    }

    fn restore_projected(&self, number: usize, mut samples: Samples, progress: &Progress) -> Result<Part> {
        let (evened, Channel { picture, restorer }) = self.members[number];
        let ceiling = restorer.ceiling(picture, &Survey::of_planes(&picture.samples, 1));
        if let Some(ceiling) = ceiling {
            samples.map(|value| value.min(ceiling));
        }
        let is_told = |value: f64| !value.is_finite() || Some(value) == ceiling;
        for (index, value) in picture.samples.iter().enumerate().filter(|(_, value)| is_told(*value)) {
            samples.set(index, value);
        }
        let restorer = restorer.with_less_noise(self.components.noise_share(number).recip());
        let mut part = restorer.restore(Picture { samples, ..*picture }, None, progress)?;
        evened.noise.describe(&mut part.estimates[0]);
        Ok(part)
    }
}
