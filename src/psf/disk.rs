//! The radius of an unknown defocus, by the maximum evidence of the rings in the picture's spectrum.

use std::f64::consts::{PI, TAU};

use rayon::prelude::*;

use crate::array::Grid;
use crate::evidence::likelihood::MaximumEvidence;
use crate::evidence::search::{self, minimise};
use crate::evidence::terms::Term;
use crate::solver::Stop;
use crate::transform::{Basis, Edge};

/// In pixels, and as a share of the picture's side.
const LEAST_RADIUS: f64 = 1.0;
const MOST_RADIUS: f64 = 0.125;
/// In the logarithm of the radius. The rings of another that is further off than this do not line up.
const SCAN_STEP: f64 = 0.025;
const STOP: Stop = Stop { tolerance: 1e-3, ..search::STOP };
/// The taper mixes neighbouring frequencies by these shares, which fills the zeros in.
const LEAKAGE: [(f64, f64); 3] = [(-0.7, 0.25), (0.0, 0.5), (0.7, 0.25)];

/// The bands that are searched end at these shares of the highest frequency. A camera's noise is not white, and in the
/// whole band that outweighs the few rings of a wide disk.
pub(super) const BANDS: [f64; 3] = [1.0, 0.3, 0.1];

/// From one `band` of the `spectrum` of a tapered picture on `grid`, and whether it is at a bound of the search.
pub(super) fn most_evident(spectrum: &[f32], grid: Grid, band: f64, search: MaximumEvidence) -> (f64, bool) {
    let side = grid.0[1].min(grid.0[2]) as f64;
    let rings = rings(spectrum, grid, TAU / side, band * PI);
    let cost = |place: f64| {
        let gain = |omega: f64| {
            let phase = omega.abs().max(1e-6) * place.exp();
            // A pixel's own width is about that of a Gaussian of variance 1/12.
            (2.0 * libm::j1(phase) / phase).powi(2) * (-omega * omega / 12.0).exp()
        };
        let term = |&(omega, term): &(f64, Term)| Term {
            gain: LEAKAGE.iter().map(|(step, share)| share * gain(omega + step * TAU / side)).sum::<f64>() as f32,
            ..term
        };
        search.with_exponent(&rings.iter().map(term).collect::<Vec<_>>()).cost
    };
    let bounds = LEAST_RADIUS.ln()..=(MOST_RADIUS * side).max(2.0 * LEAST_RADIUS).ln();
    let places = (0..=((bounds.end() - bounds.start()) / SCAN_STEP) as usize)
        .into_par_iter()
        .map(|step| bounds.start() + step as f64 * SCAN_STEP);
    let scanned: Vec<(f64, f64)> = places.map(|place| (place, cost(place))).collect();
    let start = scanned.into_iter().min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0.0, |(place, _)| place);
    let place = minimise(cost, bounds.clone(), start, SCAN_STEP / 2.0, STOP).place;
    ((place.exp() * 100.0).round() / 100.0, (place - bounds.start()).min(bounds.end() - place) < SCAN_STEP)
}

/// The mean frequency and the term of each ring of this `width`, up to the `highest`.
fn rings(spectrum: &[f32], grid: Grid, width: f64, highest: f64) -> Vec<(f64, Term)> {
    let basis = Basis::new(grid, Edge::Wrap);
    let (along_y, along_x, multiplicities) = (basis.frequencies(1), basis.frequencies(2), basis.multiplicities());
    let mut sums = vec![[0.0; 4]; (highest / width) as usize + 1];
    for (row, y) in spectrum.chunks(along_x.len()).zip(along_y) {
        for ((number, x), (count, factor)) in row.iter().zip(&along_x).zip(&multiplicities) {
            let omega = (y * y + x * x).sqrt();
            if let Some(sums) = sums.get_mut((omega / width).round() as usize).filter(|_| omega > 0.0) {
                let count = f64::from(*count);
                *sums = crate::array::parallel::add(
                    *sums,
                    [count, f64::from(factor * number * number), count * omega, count * omega * omega],
                );
            }
        }
    }
    let ring = |[count, energy, omegas, squares]: [f64; 4]| {
        (
            omegas / count,
            Term { count: count as f32, energy: energy as f32, gain: 1.0, roughness: (squares / count) as f32 },
        )
    };
    sums.into_iter().filter(|sums| sums[0] > 0.0).map(ring).collect()
}
