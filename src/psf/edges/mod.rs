//! A free-form kernel from the edges of one picture, from coarse to fine.

mod cartoon;
mod scale;
mod taps;
mod variational;

use std::f64::consts::SQRT_2;

use crate::array::gaps::{self, Ends};
use crate::array::{Planes, vector};
use crate::operator::kernel::Kernel;
use scale::Scale;
use taps::Taps;

/// The shortest side that a kernel can be found from, which is also about that of the coarsest scale.
pub(super) const LEAST_SIDE: usize = 40;
/// The picture is brought to this standard deviation, which the weights are for.
const DEVIATION: f64 = 0.22;
/// The rounds at each scale, of a cartoon and then a kernel, and those of the refinement.
const ROUNDS: usize = 8;
const REFINING_ROUNDS: usize = 6;
/// The cartoon's weight in the last round, its factor from one round to the one before, and the most that it comes to.
const LAST_WEIGHT: f64 = 5e-4;
const WEIGHT_STEP: f64 = 1.1;
const FIRST_WEIGHT: f64 = 4e-3;
/// As a share of the cartoon's energy.
const RIDGE: f32 = 0.05;
/// Taps under these shares of the highest are dropped, during the search and in the refinement.
const FAINT_SHARES: [f32; 2] = [0.02, 0.01];
/// A kernel can grow by this many pixels each way in a round, up to a reach of this share of the picture's side.
const ROOM: usize = 3;
const MOST_REACH: f64 = 0.12;
/// A kernel whose light is spread over more than so many taps leaves little of the finest scales above the noise, and
/// breaks into specks there. So a large one is final once it is smoother than this, or if the next scale makes it so
/// much rougher.
const LARGE_AREA: f32 = 45.0;
const BROAD_ROUGHNESS: f32 = 0.22;
const SPECKLING: f32 = 0.3;

/// The whole places on both sides of one, each with its share.
fn neighbours(place: f64) -> [(isize, f32); 2] {
    let share = (place - place.floor()) as f32;
    [(place.floor() as isize, 1.0 - share), (place.ceil() as isize, share)]
}

fn normalised(picture: Planes<'_>) -> Vec<f32> {
    let measured = || picture.values.iter().filter(|value| !value.is_nan()).map(|&value| f64::from(value));
    let mean = measured().sum::<f64>() / measured().count() as f64;
    let deviation = (measured().map(|value| (value - mean).powi(2)).sum::<f64>() / measured().count() as f64).sqrt();
    let mut values = picture.values.to_vec();
    vector::map(&mut values, move |value| ((f64::from(value) - mean) * DEVIATION / deviation) as f32);
    values
}

/// From one plane of one slice, which is NaN where it is missing or clipped.
pub(super) fn find(picture: Planes<'_>) -> Kernel {
    let picture = Planes { values: &normalised(picture), ..picture };
    let side = picture.grid.0[1].min(picture.grid.0[2]) as f64;
    let coarsest = (2.0 * (side / LEAST_SIDE as f64).log2()).max(0.0) as usize;
    let mut taps = Taps::point().with_room(ROOM, ROOM);
    let mut coarser: Option<(Taps, f64)> = None;
    for level in (0..=coarsest).rev() {
        let factor = SQRT_2.powi(level as i32);
        let most_reach = ((MOST_REACH * side / factor) as usize).max(ROOM);
        let tidy = |taps: Taps, share: f32| taps.pruned(share).with_room(ROOM, most_reach);
        let scale = Scale::new(picture, factor, taps.reach());
        let mut completed = scale.data.clone();
        gaps::bridge(&mut completed, scale.grid(), Ends::Joined);
        let (mut scene, mut data) = (Vec::new(), Vec::new());
        for round in (0..ROUNDS).rev() {
            let weight = (LAST_WEIGHT * WEIGHT_STEP.powi((level * ROUNDS + round) as i32)).min(FIRST_WEIGHT);
            taps = tidy(taps.centred(), 0.0);
            scene = cartoon::find(&scale, &scale.blur(&taps), &mut completed, weight as f32);
            scale.gradients(&completed, &mut data);
            taps = tidy(scale.refit(&taps, &scene, &data, |energy| RIDGE * energy), FAINT_SHARES[0]);
        }
        if level == 0 {
            taps = variational::refine(&scale, taps, scene, REFINING_ROUNDS, |taps| tidy(taps, FAINT_SHARES[1]));
        }
        if let Some((large, factor)) = coarser.filter(|(large, _)| taps.roughness() > large.roughness() + SPECKLING) {
            return large.enlarged(factor).centred().kernel();
        }
        if level == 0 {
            break;
        }
        let is_large = taps.energy().recip() > LARGE_AREA;
        if is_large && taps.roughness() < BROAD_ROUGHNESS {
            return taps.enlarged(factor).centred().kernel();
        }
        coarser = is_large.then(|| (taps.clone(), factor));
        taps = taps.enlarged(SQRT_2).with_room(1, usize::MAX);
    }
    taps.centred().kernel()
}
