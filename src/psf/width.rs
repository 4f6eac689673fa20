//! The width of an unknown Gaussian blur, by maximum evidence.

use std::f64::consts::PI;
use std::ops::RangeInclusive;

use crate::array::Grid;
use crate::array::smoothing::taper;
use crate::evidence::likelihood::MaximumEvidence;
use crate::evidence::search::{self, minimise, scan};
use crate::evidence::terms::{Pool, Term};
use crate::operator::kernel::gaussian_response;
use crate::solver::Stop;
use crate::transform::{Basis, Edge};

/// A sampled Gaussian narrower than this is all but a single sample.
const NARROWEST: f64 = 0.3;
/// The widest blur leaves this many of its widths across the image.
const WIDTHS_PER_SIDE: f64 = 12.0;
/// Neighbouring frequencies are pooled over this share of their value, in one, two and three dimensions.
const CELL_SHARES: [f64; 3] = [0.02, 0.06, 0.15];
/// The share of each side that is faded out, so that the frame's edge is not taken for detail.
const TAPER: f64 = 0.1;
/// Real spectra steepen with frequency, which a free order answers with too wide a blur. So the order is drawn
/// towards that of a scene of sharp edges, but only a little, as a star field's is far from it.
const EDGE_ORDER: f64 = 1.5;
const LARGEST_PULL: f64 = 0.2;
/// In −2 ln evidence: a blur that gains less than this over none has not been seen.
const DECISIVE: f64 = 15.0;
/// In the logarithm of the width.
const STOP: Stop = Stop { tolerance: 0.004, ..search::STOP };
/// The axes hardly interact once the common width is known.
const SWEEPS: usize = 2;

pub(crate) struct Widths {
    /// Along Z, Y and X; 0 for an axis of one sample.
    pub(crate) widths: [f64; 3],
    /// Whether the search ended at its narrowest or widest on some axis.
    pub(crate) at_bound: bool,
}

/// From planes with no missing samples, and their noise level if that is known.
pub(crate) fn most_evident(planes: Vec<(Vec<f32>, Grid)>, sigma: Option<f64>) -> Widths {
    let search = MaximumEvidence::new(sigma);
    let grid = Grid([0, 1, 2].map(|axis| planes.iter().map(|(_, grid)| grid.0[axis]).max().unwrap_or(1)));
    let cells: Vec<Cells> = planes.into_iter().map(|(plane, grid)| Cells::new(plane, grid)).collect();
    let bounds = grid.0.map(|side| NARROWEST.ln()..=(side as f64 / WIDTHS_PER_SIDE).max(2.0 * NARROWEST).ln());
    let within = |place: f64, bounds: &RangeInclusive<f64>| place.clamp(*bounds.start(), *bounds.end());
    let cost = |places: [f64; 3]| {
        let mut pool = Pool::default();
        for cells in &cells {
            cells.add_terms(places.map(f64::exp), &mut pool);
        }
        let terms = pool.into_terms();
        let free = search.with_exponent(&terms);
        let pull = (0.5 * (EDGE_ORDER - free.exponent)).clamp(-LARGEST_PULL, LARGEST_PULL);
        search.at_exponent(&terms, free.exponent + pull, Some(free.levels.lambda)).cost
    };
    let common = |place: f64| bounds.each_ref().map(|bounds| within(place, bounds));
    let all = NARROWEST.ln()..=bounds.iter().map(|bounds| *bounds.end()).fold(f64::MIN, f64::max);
    let start = scan(|place| cost(common(place)), &all, 0.4).0;
    let mut places = common(minimise(|place| cost(common(place)), all, start, 0.15, STOP).place);
    for axis in (0..SWEEPS).flat_map(|_| grid.axes()) {
        let along = |place: f64| cost(std::array::from_fn(|other| if other == axis { place } else { places[other] }));
        places[axis] = minimise(along, bounds[axis].clone(), places[axis], 0.05, STOP).place;
    }
    if cost(common(NARROWEST.ln())) < cost(places) + DECISIVE {
        places = common(NARROWEST.ln());
    }
    let near_bound = |axis: usize| (places[axis] - bounds[axis].start()).min(bounds[axis].end() - places[axis]) < 0.1;
    Widths {
        widths: std::array::from_fn(
            |axis| if grid.0[axis] > 1 { (places[axis].exp() * 1e3).round() / 1e3 } else { 0.0 },
        ),
        at_bound: grid.axes().any(near_bound),
    }
}

/// The spectrum's energy in boxes of frequencies, small enough for any Gaussian to be nearly constant on each.
struct Cells {
    /// The middle frequency and the length of each stretch of each axis.
    stretches: [(Vec<f64>, Vec<f32>); 3],
    grid: Grid,
    energies: Vec<f32>,
}

impl Cells {
    fn new(mut plane: Vec<f32>, grid: Grid) -> Self {
        taper(&mut plane, grid, TAPER);
        let spectrum = Basis::new(grid, Edge::Mirror).spectrum_of(plane);
        let share = CELL_SHARES[grid.axes().count().max(1) - 1];
        let mut cell_of: [Vec<usize>; 3] = Default::default();
        let stretches = [0, 1, 2].map(|axis| {
            let side = grid.0[axis];
            let cell_of = &mut cell_of[axis];
            let mut middles = Vec::new();
            let mut lengths = Vec::new();
            while cell_of.len() < side {
                let start = cell_of.len();
                let length = ((start as f64 * share) as usize + 1).min(side - start);
                cell_of.resize(start + length, middles.len());
                middles.push(PI * (start as f64 + (length - 1) as f64 / 2.0) / side as f64);
                lengths.push(length as f32);
            }
            (middles, lengths)
        });
        let cells = Grid(stretches.each_ref().map(|(middles, _)| middles.len()));
        let mut energies = vec![0.0; cells.len()];
        for (index, coefficient) in spectrum.iter().enumerate() {
            let [z, y, x] = grid.position(index);
            energies[cells.index([cell_of[0][z], cell_of[1][y], cell_of[2][x]])] += coefficient * coefficient;
        }
        Self { stretches, grid: cells, energies }
    }

    fn add_terms(&self, widths: [f64; 3], pool: &mut Pool) {
        let along = |axis: usize| -> Vec<[f32; 3]> {
            let (middles, lengths) = &self.stretches[axis];
            let each = gaussian_response(widths[axis], middles).into_iter().zip(middles).zip(lengths);
            each.map(|((h, omega), &length)| [length, (h * h) as f32, (2.0 - 2.0 * omega.cos()) as f32]).collect()
        };
        let axes = [0, 1, 2].map(along);
        for (index, &energy) in self.energies.iter().enumerate() {
            let position = self.grid.position(index);
            let [z, y, x] = [0, 1, 2].map(|axis| axes[axis][position[axis]]);
            pool.add(Term {
                count: z[0] * y[0] * x[0],
                energy,
                gain: z[1] * y[1] * x[1],
                roughness: z[2] + y[2] + x[2],
            });
        }
    }
}
