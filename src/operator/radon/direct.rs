//! Sums of shifted lines, added one by one. That needs no gathers.

use multiversion::multiversion;
use rayon::prelude::*;

use super::{LINES_PER_TASK, SPARE_BINS, View};
use crate::array::parallel::{for_chunks, with_scratch};

/// Views that share one pass over the image, so that a large image is fetched from memory less often.
const VIEWS_PER_PASS: usize = 4;

fn margin(side: usize) -> usize {
    side / 2 + SPARE_BINS
}

pub(super) fn bins(side: usize) -> usize {
    side + 2 * margin(side)
}

pub(super) fn origin(side: usize) -> f64 {
    margin(side) as f64 + (side - 1) as f64 / 2.0
}

/// The bin of a line's first sample, and the share of each sample that falls into the next bin.
#[inline(always)]
fn shift(side: usize, view: &View, line: usize) -> (usize, f32) {
    let place = margin(side) as f64 + (line as f64 - (side - 1) as f64 / 2.0) * view.slope;
    (place as usize, (place - place.floor()) as f32)
}

pub(super) fn project(side: usize, views: &[View], lines: &[f32], matched: &mut [f32]) {
    let passes = matched.par_chunks_mut(VIEWS_PER_PASS * bins(side)).zip(views.par_chunks(VIEWS_PER_PASS));
    passes.for_each(|(matched, views)| with_scratch(side + 2, |padded| add_lines(views, lines, padded, matched)));
}

/// `padded` has room for a line with a zero at each end.
#[multiversion(targets = "simd")]
fn add_lines(views: &[View], lines: &[f32], padded: &mut [f32], matched: &mut [f32]) {
    let side = padded.len() - 2;
    padded.fill(0.0);
    matched.fill(0.0);
    for (line, samples) in lines.chunks_exact(side).enumerate() {
        padded[1..=side].copy_from_slice(samples);
        for (view, matched) in views.iter().zip(matched.chunks_exact_mut(bins(side))) {
            let (first, share) = shift(side, view, line);
            for (bin, (earlier, own)) in matched[first..=first + side].iter_mut().zip(padded.iter().zip(&padded[1..])) {
                *bin += own + share * (earlier - own);
            }
        }
    }
}

pub(super) fn back_project(side: usize, views: &[View], matched: &[f32], lines: &mut [f32]) {
    for_chunks(lines, LINES_PER_TASK * side, |task, lines| smear(side, views, matched, task * LINES_PER_TASK, lines));
}

/// Onto the lines from `first_line` on.
#[multiversion(targets = "simd")]
fn smear(side: usize, views: &[View], matched: &[f32], first_line: usize, lines: &mut [f32]) {
    lines.fill(0.0);
    for (line, samples) in (first_line..).zip(lines.chunks_exact_mut(side)) {
        for (view, matched) in views.iter().zip(matched.chunks_exact(bins(side))) {
            let (first, share) = shift(side, view, line);
            for (sample, (own, later)) in samples.iter_mut().zip(matched[first..].iter().zip(&matched[first + 1..])) {
                *sample += own + share * (later - own);
            }
        }
    }
}
