//! Frames and channels that help each other. Each frame is first merged with its neighbours in time, and the channels
//! of one time are then restored together.

mod channels;
mod components;
mod film;
mod kinship;
mod motion;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use super::PicturePlan;
use super::frame::views;
use super::glimpse::Glimpse;
use crate::array::frame::Picture;
use crate::array::gaps::{self, Ends};
use crate::array::smoothing::box_mean;
use crate::array::{Grid, Samples, vector};
use crate::control::Progress;
use crate::engine::Evening;
use crate::error::Result;
use crate::estimate::{Channel, Estimate};
use crate::findings::JointReport;
use crate::io::Opened;
use crate::noise::NoiseModel;
use crate::operator::kernel::Kernel;
use crate::options::Options;
use crate::plan::Part;
use film::Merged;
use kinship::Spectra;

/// The arrays of a frame's size that merging it takes, and those of a piece's that its channels do.
const MERGING_ARRAYS: usize = 14;
const CHANNEL_ARRAYS: usize = 6;
/// It is suggested if two frames, or up to so many channels, would have this many times less error.
const SUGGESTED_CHANNELS: usize = 16;
const SUGGESTED_GAIN: f64 = 1.25;

impl PicturePlan {
    /// Whether it was asked for, and there is something to join.
    pub(crate) fn is_joint(&self) -> bool {
        self.options.joint && ['T', 'C'].into_iter().any(|letter| self.pieces.along(0, letter, 2).len() > 1)
    }

    /// The pieces that restoring this one reads, with it.
    pub(crate) fn window(&self, piece: usize) -> BTreeSet<usize> {
        let frames = self.pieces.frames.len();
        self.pieces.along(piece * frames, 'T', film::WINDOW).into_iter().map(|frame| frame / frames).collect()
    }

    /// The memory that a piece takes beside that of restoring one of its frames.
    pub(super) fn joint_bytes(&self) -> u64 {
        let arrays = (self.window(0).len() + CHANNEL_ARRAYS) * self.pieces.piece_len();
        let sample_bytes = if self.stored().is_wide() { 8 } else { 4 };
        (sample_bytes * (arrays + MERGING_ARRAYS * self.pieces.frames[0].len())) as u64
    }

    /// `held` has the pieces of its window.
    pub(crate) fn restore_jointly(
        &self,
        piece: usize,
        held: &BTreeMap<usize, Samples>,
        options: &Options,
        progress: &Progress,
    ) -> Result<Part> {
        let started = Instant::now();
        let frames = &self.pieces.frames;
        let picture = |frame: usize| frames[frame % frames.len()].gather_seen(&held[&(frame / frames.len())]);
        let mut samples = held[&piece].clone();
        let mut estimates = BTreeMap::new();
        for first in piece * frames.len()..(piece + 1) * frames.len() {
            if estimates.contains_key(&first) {
                continue;
            }
            let numbers = self.pieces.along(first, 'C', usize::MAX);
            let mut channels = Vec::new();
            let mut mergers = Vec::new();
            for &number in &numbers {
                progress.refuse_if_cancelled()?;
                let is_shown = piece == self.pieces.count / 2 && number == piece * frames.len();
                let options = Options { diagnose: options.diagnose && is_shown, ..options.clone() };
                let (picture, merger) = self.merge(number, &picture, &options, progress)?;
                // The frame showed its kind of noise better than its mean with others does.
                let found =
                    merger.as_ref().map(|merger| merger.described.noise).filter(|&noise| noise != NoiseModel::Gaussian);
                let options = Options { noise: found.unwrap_or(options.noise), ..options };
                let gain = merger.as_ref().map_or(1.0, |merger| merger.gain);
                channels.push(channels::Channel {
                    picture,
                    restorer: self.restorer(number, &options).with_less_noise(gain),
                });
                mergers.push(merger);
            }
            let (parts, images) =
                channels::restore(channels, &progress.part(numbers.len() as f64 / frames.len() as f64))?;
            for ((&number, mut part), merger) in numbers.iter().zip(parts).zip(mergers) {
                let mut estimate = part.estimates.remove(0);
                let components = (numbers.len() > 1).then_some(images);
                estimate.joint = Some(JointReport { frames: merger.as_ref().map(|merger| merger.frames), components });
                if let Some(merger) = merger {
                    merger.describe(&mut estimate);
                }
                if estimate.diagnostics.is_some() {
                    let kernel = estimate.kernels.values().next().unwrap_or(&Kernel::IDENTITY);
                    estimate.show(views(
                        &picture(number).samples,
                        &part.samples,
                        frames[number % frames.len()].grid,
                        kernel,
                    ));
                }
                frames[number % frames.len()].scatter_seen(part.samples, &mut samples);
                estimates.insert(number, estimate);
            }
        }
        let mut estimates: Vec<Estimate> = estimates.into_values().collect();
        estimates[0].restoring += started.elapsed();
        Ok(Part { samples, standard_errors: None, estimates })
    }

    /// A frame merged with its neighbours, if it has any, and noise.
    fn merge(
        &self,
        number: usize,
        picture: &impl Fn(usize) -> Picture,
        options: &Options,
        progress: &Progress,
    ) -> Result<(Picture, Option<Merger>)> {
        let own = picture(number);
        let mut neighbours = self.pieces.along(number, 'T', film::WINDOW);
        neighbours.retain(|&other| other != number);
        let len = own.grid.len();
        let noise_of =
            |plane: usize| Evening::of(own.samples.pick(plane * len..(plane + 1) * len, len), own.grid, options);
        let noise = if neighbours.is_empty() { None } else { (0..self.planes()).map(noise_of).collect() };
        let Some(noise): Option<Vec<Evening>> = noise else { return Ok((own, None)) };
        let denoise =
            || Ok(self.restorer(number, options).denoiser().restore(own.clone(), None, &progress.part(0.0))?.samples);
        let Merged { picture, gain, frames } = film::merge(&own, &noise, neighbours.into_iter().map(picture), denoise)?;
        let mut described = Estimate::default();
        noise[noise.len() / 2].describe(&mut described);
        let sigmas = noise.iter().map(|noise| noise.sigma * noise.units().scale).collect();
        Ok((picture, Some(Merger { gain, frames, described, sigmas })))
    }

    /// What to tell those who did not ask for it, if it would gain much.
    pub(super) fn joint_advice(&self, input: &mut Opened) -> Result<Option<&'static str>> {
        let middle = self.pieces.count * self.pieces.frames.len() / 2;
        let kinds = [
            ('T', 2, "the frames are much alike, so --joint would leave less noise"),
            ('C', SUGGESTED_CHANNELS, "the channels are much alike, so --joint would leave less noise"),
        ];
        for (letter, most, advice) in kinds {
            let frames = self.pieces.along(middle, letter, most);
            if frames.len() < 2 {
                continue;
            }
            let mut planes = Vec::new();
            let mut grid = Grid([1; 3]);
            for frame in frames {
                let crop = Glimpse::crop(input, &self.pieces, frame, None)?;
                grid = crop.grid;
                let Some(noise) = Evening::of(crop.samples, grid, &self.options) else { continue };
                planes.push(unit_noise_plane(&noise, grid, true, noise.sigma * noise.blotchiness).0);
            }
            if planes.len() > 1
                && Spectra::of(&planes, grid, &vec![false; grid.len()])
                    .is_some_and(|spectra| spectra.gain() > SUGGESTED_GAIN)
            {
                return Ok(Some(advice));
            }
        }
        Ok(None)
    }
}

/// What merging a frame did, and the noise that it had before.
struct Merger {
    gain: f64,
    frames: f64,
    described: Estimate,
    /// Of each plane.
    sigmas: Vec<f64>,
}

impl Merger {
    fn describe(self, estimate: &mut Estimate) {
        let Estimate { sigma, noise, noise_figures, .. } = self.described;
        (estimate.sigma, estimate.noise, estimate.noise_figures) = (sigma, noise, noise_figures);
        for (channel, sigma) in estimate.channels.iter_mut().zip(self.sigmas) {
            *channel = Channel { sigma, ..*channel };
        }
    }
}

/// The plane of `noise` over this `deviation`, with its gaps bridged, and where those were.
fn unit_noise_plane(noise: &Evening, grid: Grid, stabilises: bool, deviation: f64) -> (Vec<f32>, Vec<usize>) {
    let mut plane = vector::copy(noise.values());
    if stabilises {
        noise.stabilise(&mut plane);
    }
    let gaps = (0..plane.len()).filter(|&at| plane[at].is_nan()).collect();
    gaps::bridge(&mut plane, grid, Ends::Free);
    let factor = deviation.recip() as f32;
    vector::map(&mut plane, move |value| value * factor);
    (plane, gaps)
}

/// Within each slice.
fn local_mean(plane: &[f32], grid: Grid, reach: usize) -> Vec<f32> {
    let mut mean = vector::copy(plane);
    if reach > 0 {
        box_mean(&mut mean, grid, reach);
    }
    mean
}

/// The deviation that noise of deviation 1 leaves in a [`local_mean`].
fn noise_of_mean(grid: Grid, reach: usize, blotchiness: f32) -> f32 {
    let count = (2 * reach + 1).min(grid.0[1]) * (2 * reach + 1).min(grid.0[2]);
    (blotchiness / (count as f32).sqrt()).min(1.0)
}
