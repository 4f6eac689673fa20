//! Samples struck by a spark. Each lays a wave over the whole image.

use rayon::prelude::*;

use super::kspace::KSpace;
use crate::array::statistics::quantile;

/// Samples are compared in rings of this width, in cycles a pixel.
const RING_WIDTH: f32 = 0.04;
/// A ring with fewer samples does not show what is usual in it.
const LEAST_IN_RING: usize = 64;
/// A spike has this many times the energy of the ring's strong samples, and of its peers. Noise does so less than once
/// in 10¹⁶ samples.
const EXCESS: f32 = 10.0;
const STRONG: f64 = 0.98;
/// A spark lasts up to this many samples, which do not vouch for each other.
const LONGEST: usize = 3;
/// The nearest samples that are asked: all around, and on each line along an axis, where a straight edge puts a ridge.
const NEIGHBOURS: usize = 16;
const NEIGHBOURS_ON_LINE: usize = 6;
/// More suspects than this are the structure of the object.
const MOST_SUSPECTS: usize = 400;

/// Leaves them out, and says how many there were.
pub(super) fn leave_out(kspace: &mut KSpace) -> usize {
    let energies = kspace.energies();
    let (rings, members) = kspace.rings(&energies, |radius| (radius / RING_WIDTH) as usize);
    let limit = |(ring, members): (usize, Vec<f32>)| {
        let is_judged = ring > 0 && members.len() >= LEAST_IN_RING;
        if is_judged { EXCESS * quantile(members.into_iter().map(f64::from), STRONG) as f32 } else { f32::INFINITY }
    };
    let limits: Vec<f32> = members.into_par_iter().enumerate().map(limit).collect();
    let suspects: Vec<usize> = (0..energies.len()).filter(|&sample| energies[sample] > limits[rings[sample]]).collect();
    if suspects.is_empty() || suspects.len() > MOST_SUSPECTS {
        return 0;
    }
    let spikes: Vec<usize> =
        suspects.into_par_iter().filter(|&sample| stands_alone(sample, &kspace.places, &energies)).collect();
    let mut is_kept = vec![true; energies.len()];
    spikes.iter().for_each(|&sample| is_kept[sample] = false);
    kspace.retain(&is_kept);
    spikes.len()
}

/// The energies of the few nearest samples so far.
struct Nearest {
    most: usize,
    /// With their squared distances, in order.
    found: Vec<(f32, f32)>,
}

impl Nearest {
    fn new(most: usize) -> Self {
        Self { most, found: Vec::with_capacity(most + 1) }
    }

    fn offer(&mut self, distance: f32, energy: f32) {
        if self.found.len() < self.most || distance < self.found[self.most - 1].0 {
            self.found.insert(self.found.partition_point(|other| other.0 <= distance), (distance, energy));
            self.found.truncate(self.most);
        }
    }

    fn count_above(&self, level: f32) -> usize {
        self.found.iter().filter(|(_, energy)| *energy > level).count()
    }
}

fn stands_alone(sample: usize, places: &[[f32; 3]], energies: &[f32]) -> bool {
    let own = places[sample];
    let level = energies[sample] / EXCESS;
    let mut around = Nearest::new(NEIGHBOURS);
    let mut on_lines = [0; 3].map(|_| Nearest::new(NEIGHBOURS_ON_LINE));
    for (other, (place, &energy)) in places.iter().zip(energies).enumerate() {
        // A regular pattern in the object gives a pair of opposite peaks.
        if energy > level && (0..3).all(|axis| (place[axis] + own[axis]).abs() <= 1.0) {
            return false;
        }
        let squares = [0, 1, 2].map(|axis| (place[axis] - own[axis]).powi(2));
        let distance = squares.iter().sum();
        if other != sample {
            around.offer(distance, energy);
            if let Some(axis) = squares.iter().position(|&square| square == distance) {
                on_lines[axis].offer(distance, energy);
            }
        }
    }
    on_lines.iter().chain([&around]).all(|peers| peers.count_above(level) < LONGEST)
}
