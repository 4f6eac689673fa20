//! Coarse images of each coil, fitted to the central samples of a trajectory.
//!
//! Spokes cross there, and those of a real scan disagree, as the body moves and the gradients lag. That error grows
//! with the signal. Taken for noise, it would smooth away the detail that the outer samples measure well.

use std::sync::Arc;

use num_complex::Complex32;
use rayon::prelude::*;

use super::kspace::KSpace;
use crate::array::Grid;
use crate::array::statistics::median;
use crate::operator::coils::Coils;
use crate::operator::encoding::Encoding;
use crate::operator::sensitivity::{Maps, add_product, lengths, normalise};
use crate::operator::{Form, ForwardModel};
use crate::random;
use crate::solver::Stop;
use crate::solver::normal::Normal;
use crate::transform::Edge;

/// For an operator of mean gain 1: enough to bridge the gaps between spokes, and too little to damp what is measured.
const LAMBDA: f64 = 0.003;
const STOP: Stop = Stop { tolerance: 1e-3, max_iterations: 60 };
/// The disagreement is measured with an image of this side, within so many cycles of the centre.
const CROSSING_SIDE: usize = 20;
const CROSSING_CYCLES: f32 = 6.0;
/// With fewer samples to spare than this it cannot be.
const LEAST_SPARE: f64 = 20.0;
/// The noise's own level is only known to about this factor in power.
const NOISE_MARGIN: f64 = 1.5;
/// No model of a scan is better than this share of the signal. Heeding the centre of k-space more closely only slows
/// the solver, as thousands of samples crowd there.
pub(super) const LEAST_ERROR: f64 = 0.02;
/// An image and smooth maps are fitted in turn so many times. The maps' roughness has this order and weight, which
/// leaves them about four cycles across the field.
const JOINT_ROUNDS: usize = 4;
const MAP_ORDER: f64 = 3.0;
const MAP_LAMBDA: f64 = 0.05;

pub(super) struct Coarse {
    encoding: Arc<Encoding>,
    /// Of one coil that sees all alike.
    pub(super) model: ForwardModel<'static>,
    /// The numbers of the samples that it holds.
    near: Vec<usize>,
}

/// The Tikhonov solution as two planes, on the scale of the true operator.
fn solve(model: &ForwardModel<'_>, data: &[f32], order: f64, lambda: f64) -> Vec<f32> {
    let Form::General(operator) = model.form() else { unreachable!("coils have no structure") };
    let mut image = Normal::smooth_image(operator, data, order, lambda, STOP);
    image.iter_mut().for_each(|value| *value /= model.norm() as f32);
    image
}

impl Coarse {
    pub(super) fn new(kspace: &KSpace, side: usize) -> Option<Self> {
        let grid = Grid(kspace.grid.0.map(|own| own.min(side)));
        let is_near = |place: &[f32; 3]| (0..3).all(|axis| 2.0 * place[axis].abs() < grid.0[axis] as f32);
        let near: Vec<usize> = (0..kspace.places.len()).filter(|&sample| is_near(&kspace.places[sample])).collect();
        let places: Vec<[f32; 3]> = near.iter().map(|&sample| kspace.places[sample]).collect();
        let encoding = (!near.is_empty()).then(|| Arc::new(Encoding::anywhere(grid, &places, &[])))?;
        let model = ForwardModel::new(Coils::new(encoding.clone(), Maps::uniform(grid), false), Edge::Wrap);
        Some(Self { encoding, model, near })
    }

    fn data_of(&self, coil: &[Complex32]) -> Vec<f32> {
        self.near.iter().flat_map(|&sample| [coil[sample].re, coil[sample].im]).collect()
    }

    /// Through these `maps`, each of two planes.
    fn model_with(&self, maps: &[Vec<f32>]) -> ForwardModel<'static> {
        let grid = self.model.grid();
        let mut all = Maps::zeros(grid, 1, maps.len());
        for (coil, map) in maps.iter().enumerate() {
            all.put(0, coil, map.iter().zip(&map[grid.len()..]).map(|(&re, &im)| Complex32::new(re, im)));
        }
        ForwardModel::new(Coils::new(self.encoding.clone(), all, false), Edge::Wrap)
    }

    /// What `image` leaves of `data`.
    fn residual(&self, data: &[f32], image: &[f32]) -> Vec<f32> {
        let (mut fitted, norm) = (Vec::new(), self.model.norm() as f32);
        self.model.forward(image, &mut fitted);
        data.iter().zip(fitted).map(|(datum, fit)| datum - norm * fit).collect()
    }

    /// One for each coil, of two planes. A spiral has gaps that no coil can bridge alone. They are filled from one image
    /// times smooth maps, which are fitted in turn (Ying and Sheng, 2007).
    pub(super) fn images(&self, coils: &[Vec<Complex32>]) -> Vec<Vec<f32>> {
        let data: Vec<Vec<f32>> = coils.iter().map(|coil| self.data_of(coil)).collect();
        let alone: Vec<Vec<f32>> = data.par_iter().map(|data| solve(&self.model, data, 0.0, LAMBDA)).collect();
        if coils.len() == 1 {
            return alone;
        }
        let len = self.model.grid().len();
        let mut image = lengths(&alone.concat(), len);
        image.resize(2 * len, 0.0);
        let mut maps = Vec::new();
        for _ in 0..JOINT_ROUNDS {
            let of_maps = self.model_with(&[image]);
            maps = data.par_iter().flat_map_iter(|data| solve(&of_maps, data, MAP_ORDER, MAP_LAMBDA)).collect();
            normalise(&mut maps, len);
            let of_image = self.model_with(&maps.chunks(2 * len).map(Into::into).collect::<Vec<_>>());
            image = solve(&of_image, &data.concat(), 0.0, LAMBDA);
        }
        let completed = |(data, map): (&Vec<f32>, &[f32])| {
            let mut seen = vec![0.0; 2 * len];
            add_product(map, 1.0, &image, &mut seen);
            let rest = solve(&self.model, &self.residual(data, &seen), 0.0, LAMBDA);
            seen.iter().zip(rest).map(|(seen, rest)| seen + rest).collect()
        };
        data.par_iter().zip(maps.par_chunks(2 * len)).map(completed).collect()
    }

    /// What one coil's image leaves of each sample's energy.
    fn misfits(&self, data: &[f32]) -> Vec<f64> {
        let residual = self.residual(data, &solve(&self.model, data, 0.0, LAMBDA));
        residual.chunks(2).map(|pair| f64::from(pair[0] * pair[0] + pair[1] * pair[1])).collect()
    }
}

/// The error of the samples beyond noise of the level `sigma`, as a share of the signal; `None` if they show none.
pub(super) fn disagreement(kspace: &KSpace, sigma: f64) -> Option<f64> {
    let coarse = Coarse::new(kspace, CROSSING_SIDE)?;
    let is_central = |number: &usize| {
        kspace.places[coarse.near[*number]].iter().map(|cycles| cycles * cycles).sum::<f32>() < CROSSING_CYCLES.powi(2)
    };
    let central: Vec<usize> = (0..coarse.near.len()).filter(is_central).collect();
    let left_of = |data: Vec<f32>| {
        let misfits = coarse.misfits(&data);
        central.iter().map(|&number| misfits[number]).sum::<f64>()
    };
    // What is left of noise counts the samples that the image cannot follow.
    let spare = left_of(random::signs(2 * coarse.near.len(), 0)) / 2.0;
    let left: Vec<f64> = kspace.coils.par_iter().map(|coil| left_of(coarse.data_of(coil))).collect();
    let energies = kspace.energies();
    let signal =
        central.iter().map(|&number| f64::from(energies[coarse.near[number]])).sum::<f64>() / central.len() as f64;
    let error = left.iter().sum::<f64>() / spare - NOISE_MARGIN * 2.0 * sigma * sigma * kspace.coils.len() as f64;
    Some((error / signal).sqrt()).filter(|&share| spare >= LEAST_SPARE && share > LEAST_ERROR)
}

/// For each sample, the noise over the whole of its error, which has this `share` of the signal at its radius.
pub(super) fn weights(kspace: &KSpace, sigma: f64, share: f64) -> Vec<f32> {
    let longest = kspace.grid.0.into_iter().max().unwrap_or(1) as f32;
    let (rings, members) = kspace.rings(&kspace.energies(), |radius| (radius * longest) as usize);
    let noise = 2.0 * sigma * sigma * kspace.coils.len() as f64;
    let weight = |energies: Vec<f32>| {
        let typical = median(energies.into_iter().map(f64::from));
        (1.0 + share * share * (typical / noise - 1.0).max(0.0)).sqrt().recip() as f32
    };
    let of_rings: Vec<f32> = members.into_iter().map(weight).collect();
    rings.into_iter().map(|ring| of_rings[ring]).collect()
}
