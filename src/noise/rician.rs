//! The noise of a magnitude image, which lifts what is dark to a floor of 1.25 σ.
//!
//! Its level changes too little with the value to need evening out. So the magnitudes are restored as they are, which
//! gives their mean, and each is then taken back to the signal that has that mean.

use std::f64::consts::{FRAC_PI_2, FRAC_PI_4, PI};

use super::{Finding, Kind, Law, NoiseFigures, NoiseModel, Observed};
use crate::array::statistics::quantile;
use crate::array::units::Units;
use crate::array::{Grid, Planes, vector};
use crate::evidence::block::Blocks;

pub(super) static KIND: Kind = Kind {
    model: NoiseModel::Rician,
    name: "rician",
    help: "that of a magnitude image, as MRI has it; its floor is removed",
    in_words: "Rician noise",
    is_white: true,
    suits_stated_weight: true,
    needs_picture: true,
    fit: |observed| Some(Finding::Law(Box::new(fit(observed)?))),
    not_found: (
        "not_rician",
        "the image has negative values, which no magnitude has, or shows no noise, so the noise was taken as Gaussian",
    ),
};

/// Interpolation may leave this share of a magnitude image below zero.
const MOST_NEGATIVE: f64 = 0.01;
/// The background is sought in runs of this many samples, whose mean square is within an eighth of the noise's.
const RUN: usize = 64;
const BLOCK_SIDE: usize = 8;
/// It starts from this share of the darkest, and takes in those with up to this multiple of its mean square.
const DARKEST: f64 = 0.03;
const MOST_EXCESS: f64 = 1.35;
const ROUNDS: usize = 8;
/// Pure noise has a squared mean of π/4 times its mean square. A signal of 1.2 σ adds this much.
const RAYLEIGH_MARGIN: f64 = 0.012;
/// The mean is tabulated at steps of the squared signal, in units of σ², in which it is nearly straight. Beyond the
/// table it is √(signal² + σ²).
const STEP: f64 = 0.125;
const STEPS: usize = 400;

struct Rician {
    sigma: f64,
    /// Where the value 0 lies in each plane.
    zeros: Vec<f32>,
    /// The mean magnitude at each step, in units of σ.
    means: Vec<f32>,
}

/// No picture tells a floor from a dim background, so this is never taken unasked.
fn fit(observed: &Observed<'_>) -> Option<Rician> {
    let zero = *observed.zeros.get(observed.zeros.len() / 2).filter(|_| observed.is_stated)?;
    let leads: Vec<Planes<'_>> = observed.parts.iter().map(|part| part.lead()).collect();
    let values = || leads.iter().flat_map(|plane| plane.values);
    // The offset is rounded, so a true zero may lie just below it.
    let negative = values().filter(|&&value| value - zero < -1e-6 * zero.abs()).count();
    if negative as f64 > MOST_NEGATIVE * values().count() as f64 {
        return None;
    }
    let of_blocks = || Blocks::cut(&leads, false).map(|blocks| blocks.noise_level(None));
    let sigma = observed.sigma.or_else(|| background_level(&leads, zero)).or_else(of_blocks)?;
    let means = (0..=STEPS).map(|step| mean_magnitude(step as f64 * STEP) as f32).collect();
    (sigma > 0.0).then(|| Rician { sigma, zeros: observed.zeros.into(), means })
}

/// From the darkest blocks, if they hold nothing but noise.
fn background_level(planes: &[Planes<'_>], zero: f32) -> Option<f64> {
    let mut moments = Vec::new();
    for &Planes { values, grid } in planes {
        let block = if grid.0[1] >= BLOCK_SIDE { Grid([1, BLOCK_SIDE, BLOCK_SIDE]) } else { Grid([1, 1, RUN]) };
        let blocks = Grid([0, 1, 2].map(|axis| grid.0[axis] / block.0[axis]));
        for number in 0..blocks.len() {
            let corner = [0, 1, 2].map(|axis| blocks.position(number)[axis] * block.0[axis]);
            let magnitudes: Vec<f64> =
                grid.crop(values, corner, block).iter().map(|value| (value - zero).into()).collect();
            let [mean, square] = [1, 2].map(|power| magnitudes.iter().map(|m| m.powi(power)).sum::<f64>() / RUN as f64);
            // A scanner sets what lies outside its field to zero, and a block that holds some of that spreads too far.
            if mean * mean > (FRAC_PI_4 - 0.1) * square && square > 1e-10 {
                moments.push([mean, square]);
            }
        }
    }
    let [mut mean, mut square, mut count] = [0.0, quantile(moments.iter().map(|[_, square]| *square), DARKEST), 0.0];
    for _ in 0..ROUNDS {
        let dark: Vec<&[f64; 2]> = moments.iter().filter(|[_, own]| *own <= MOST_EXCESS * square).collect();
        count = dark.len() as f64;
        [mean, square] = [0, 1].map(|moment| dark.iter().map(|own| own[moment]).sum::<f64>() / count);
    }
    let chance = 0.4 / (count * RUN as f64).sqrt();
    (mean * mean < (FRAC_PI_4 + RAYLEIGH_MARGIN + chance) * square).then(|| (square / 2.0).sqrt())
}

/// For σ = 1: √(π/2)·L½(−signal²/2), with its Bessel functions as integrals over half a turn.
fn mean_magnitude(squared_signal: f64) -> f64 {
    const POINTS: usize = 64;
    let x = squared_signal / 4.0;
    let term = |point: usize| {
        let cosine = (PI * (point as f64 + 0.5) / POINTS as f64).cos();
        (x * (cosine - 1.0)).exp() * (1.0 + 2.0 * x + 2.0 * x * cosine)
    };
    FRAC_PI_2.sqrt() * (0..POINTS).map(term).sum::<f64>() / POINTS as f64
}

impl Rician {
    /// The signal whose magnitudes have this mean, both in units of σ.
    fn signal(&self, mean: f32) -> f32 {
        match self.means.partition_point(|&own| own < mean) {
            0 if !mean.is_nan() => 0.0,
            above @ 1..=STEPS => {
                let [low, high] = [self.means[above - 1], self.means[above]];
                (STEP as f32 * ((above - 1) as f32 + (mean - low) / (high - low))).sqrt()
            }
            _ => (mean - 1.0).sqrt() * (mean + 1.0).sqrt(),
        }
    }
}

impl Law for Rician {
    fn sigma(&self, _: usize) -> Option<f64> {
        Some(self.sigma)
    }

    fn suits_any_operator(&self) -> bool {
        true
    }

    fn relative_variances(&self, data: Planes<'_>, _: &dyn Fn() -> Vec<f32>) -> Vec<f32> {
        vec![1.0; data.grid.len()]
    }

    fn stabilise(&self, _: &mut [f32], _: Grid) {}

    fn unstabilise(&self, planes: &mut [f32], data: Planes<'_>) {
        let sigma = self.sigma as f32;
        for (plane, &zero) in planes.chunks_mut(data.grid.len()).zip(&self.zeros) {
            vector::map(plane, |value| zero + sigma * self.signal((value - zero) / sigma));
        }
    }

    /// Over a step of σ/2, as the slope at the floor is infinite.
    fn variance_factor(&self, plane: usize, value: f32) -> f32 {
        let mean = ((value - self.zeros[plane]) / self.sigma as f32).max(self.means[0]);
        (2.0 * (self.signal(mean + 0.5) - self.signal(mean))).powi(2)
    }

    fn figures(&self, _: &Units, _: f64) -> NoiseFigures {
        NoiseFigures::default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random;

    #[test]
    fn the_mean_of_simulated_magnitudes_leads_back_to_their_signal() {
        let means = (0..=STEPS).map(|step| mean_magnitude(step as f64 * STEP) as f32).collect();
        let law = Rician { sigma: 1.0, zeros: vec![0.0], means };
        let noise = random::normal(400_000, 1);
        for signal in [0.7, 1.5, 4.0, 7.0, 20.0] {
            let sum: f64 = noise.chunks(2).map(|pair| f64::from((signal + pair[0]).hypot(pair[1]))).sum();
            assert!((law.signal((sum / 200_000.0) as f32) - signal).abs() < 0.015, "{signal}");
        }
        assert_eq!(law.signal(1.2), 0.0);
    }
}
