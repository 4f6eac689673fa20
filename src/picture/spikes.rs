//! Samples that stand far out of their surroundings, and are no more than two pixels wide.

use multiversion::multiversion;
use rayon::prelude::*;

use crate::array::Grid;
use crate::array::parallel::with_scratch;
use crate::array::statistics::{MEDIAN_DEVIATION, median};

/// A spike stands out by this many deviations of its surroundings. Gaussian noise never does, though a deviation that
/// is measured on a few dozen samples is often a third off.
const LEAST_HEIGHT: f32 = 8.0;
/// Its flanks have at most this share of its height, along one axis at least.
pub(super) const MOST_FLANK: f32 = 0.35;
/// Its surroundings lie from 2 to this many samples away, in a picture and in a signal.
const REACH: [isize; 2] = [3, 16];
/// Their deviation is measured at this quantile, which is so many deviations of a Gaussian. It is high, so that
/// sparse photons count as each other's noise.
const SPREAD_QUANTILE: f64 = 0.85;
const SPREAD_DEVIATIONS: f32 = 1.44;
/// Surroundings with less than this share of their samples measured and unclipped say nothing.
const LEAST_SURROUNDINGS: f64 = 0.3;
/// A spike takes in the neighbours that are this many deviations out, and have this share of its height.
const MEMBER_HEIGHT: f32 = 3.0;
const MEMBER_SHARE: f32 = 0.1;
/// A cosmic ray's track has no more samples than this. What has more is a line in the scene.
const MOST_MEMBERS: usize = 32;
/// Second differences enough to know the noise to a tenth.
const NOISE_PROBES: usize = 512;

pub(super) struct Spike {
    /// The index of each of its samples, the peak's first.
    pub(super) members: Vec<usize>,
    /// Along Y and X, the most that its next neighbours may have of its height, given the noise.
    pub(super) flanks: [f32; 2],
    /// Whether its surroundings are constant, as in a drawing.
    pub(super) is_on_flat: bool,
}

/// A plane through the samples around one.
struct Surroundings {
    level: f32,
    /// Along Y and X.
    slopes: [f32; 2],
    /// Their deviation from it.
    spread: f32,
}

impl Surroundings {
    fn at(&self, [down, across]: [isize; 2]) -> f32 {
        self.level + self.slopes[0] * down as f32 + self.slopes[1] * across as f32
    }
}

/// As many numbers as surroundings have, off the heap.
struct Few {
    values: [f32; 40],
    len: usize,
}

impl Few {
    fn of(values: impl Iterator<Item = f32>) -> Self {
        let mut few = Self { values: [0.0; 40], len: 0 };
        values.for_each(|value| {
            few.values[few.len] = value;
            few.len += 1;
        });
        few
    }

    fn quantile(&mut self, share: f64) -> Option<f32> {
        let place = (self.len.checked_sub(1)? as f64 * share).round() as usize;
        Some(*self.values[..self.len].select_nth_unstable_by(place, f32::total_cmp).1)
    }
}

/// One plane, whose slices are searched apart.
pub(super) struct Search<'a> {
    values: &'a [f32],
    grid: Grid,
    /// The least and the greatest of a few samples, which are the plane's if many are clipped there.
    extremes: [f32; 2],
    /// The deviation that all surroundings are taken to have at least.
    least_spread: f32,
}

impl<'a> Search<'a> {
    /// `None` if the plane has hardly anything but its extremes, or is too narrow for a spike.
    pub(super) fn new(values: &'a [f32], grid: Grid) -> Option<Self> {
        if grid.width() < 2 * REACH[0] as usize {
            return None;
        }
        let triples = values.windows(3).step_by((values.len() / NOISE_PROBES) | 1);
        let (low, high) =
            triples.clone().flatten().fold((f32::MAX, f32::MIN), |(low, high), &x| (low.min(x), high.max(x)));
        let inner = triples.filter(|triple| triple.iter().all(|&value| low < value && value < high));
        let curvatures: Vec<f64> = inner.map(|three| f64::from(three[0] - 2.0 * three[1] + three[2]).abs()).collect();
        // Counts and rounded values are mostly equal to their neighbours, but no surer than their step.
        let step = curvatures.iter().copied().filter(|&curvature| curvature > 0.0).reduce(f64::min)?;
        let noise = median(curvatures) / (MEDIAN_DEVIATION * 6f64.sqrt());
        Some(Self { values, grid, extremes: [low, high], least_spread: noise.max(step) as f32 })
    }

    /// In the order of their peaks.
    pub(super) fn spikes(&self) -> Vec<Spike> {
        let width = self.grid.width();
        let of_row = |row: usize| {
            let first = row * width;
            let position = self.grid.position(first);
            let line = |step: isize| &self.values[self.moved(position, [step, 0])..][..width];
            let least = LEAST_HEIGHT * self.least_spread;
            with_scratch(2 * width + 4, |scratch| {
                let (marks, padded) = scratch.split_at_mut(width);
                padded[2..][..width].copy_from_slice(line(0));
                [padded[0], padded[1], padded[width + 2], padded[width + 3]] =
                    [padded[4], padded[3], padded[width], padded[width - 1]];
                let along = [0, 1, 2, 3, 4].map(|shift| &padded[shift..][..width]);
                if !mark_ridges(marks, along, [-2, -1, 0, 1, 2].map(line), least) {
                    return Vec::new();
                }
                (0..width).filter(|&x| marks[x] > 0.0).filter_map(|x| self.spike_at(first + x)).collect()
            })
        };
        (0..self.grid.rows()).into_par_iter().with_min_len(32).flat_map_iter(of_row).collect()
    }

    /// The sample so many steps along Y and X. The edges are mirrors, and steps that they would lead back to their start
    /// go the other way, so that a spike is not its own neighbour.
    fn moved(&self, [z, y, x]: [usize; 3], [down, across]: [isize; 2]) -> usize {
        let reflect = |place: isize, side: usize| {
            let last = side as isize - 1;
            (last - (last - place.abs()).abs()).max(0) as usize
        };
        let step = |place: usize, steps: isize, side: usize| match reflect(place as isize + steps, side) {
            reached if reached == place => reflect(place as isize - steps, side),
            reached => reached,
        };
        self.grid.index([z, step(y, down, self.grid.0[1]), step(x, across, self.grid.0[2])])
    }

    /// The steps to the samples that are from `near` to `far` away.
    fn ring(&self, near: isize, far: isize) -> impl Iterator<Item = [isize; 2]> + Clone + use<> {
        let tall = if self.grid.0[1] > 1 { far } else { 0 };
        let steps = (-tall..=tall).flat_map(move |down| (-far..=far).map(move |across| [down, across]));
        steps.filter(move |[down, across]| down.abs().max(across.abs()) >= near)
    }

    /// A sample that is measured and not clipped.
    fn inner(&self, position: [usize; 3], steps: [isize; 2]) -> Option<f32> {
        Some(self.values[self.moved(position, steps)])
            .filter(|value| value.is_finite() && !self.extremes.contains(value))
    }

    /// A quick look at whether a sample stands out of the means of opposite ones around it. A track spoils one of the
    /// four, and texture spoils most.
    fn is_in_calm(&self, position: [usize; 3]) -> bool {
        let mean = |[down, across]: [isize; 2]| {
            Some(0.5 * (self.inner(position, [down, across])? + self.inner(position, [-down, -across])?))
        };
        let mut means = Few::of([[0, 3], [3, 0], [2, 2], [2, -2]].into_iter().filter_map(mean));
        let Some(level) = means.quantile(0.5) else { return true };
        let height = (self.values[self.grid.index(position)] - level).abs();
        let spoilt =
            means.values[..means.len].iter().filter(|mean| (*mean - level).abs() > 2.0 * height / LEAST_HEIGHT);
        spoilt.count() <= 1
    }

    /// The plane that a sample's surroundings lie on. On a blurred edge they are far from level, but no less smooth.
    fn surroundings(&self, position: [usize; 3]) -> Option<Surroundings> {
        let reach = REACH[usize::from(self.grid.0[1] == 1)];
        let at = |steps: [isize; 2]| self.inner(position, steps);
        let slopes = [0, 1].map(|axis| {
            let slope = |steps: [isize; 2]| {
                let mut opposite = steps;
                opposite[axis] = -steps[axis];
                Some((at(steps)? - at(opposite)?) / (2 * steps[axis]) as f32)
            };
            let mut slopes = Few::of(self.ring(2, reach).filter(|steps| steps[axis] >= 2).filter_map(slope));
            slopes.quantile(0.5).unwrap_or(0.0)
        });
        let mut plane = Surroundings { level: 0.0, slopes, spread: 0.0 };
        let mut levels = Few::of(self.ring(2, reach).filter_map(|steps| Some(at(steps)? - plane.at(steps))));
        if (levels.len as f64) < LEAST_SURROUNDINGS * self.ring(2, reach).count() as f64 {
            return None;
        }
        plane.level = levels.quantile(0.5)?;
        let mut departures = Few::of(levels.values[..levels.len].iter().map(|level| (level - plane.level).abs()));
        plane.spread = departures.quantile(SPREAD_QUANTILE)? / SPREAD_DEVIATIONS;
        Some(plane)
    }

    fn spike_at(&self, peak: usize) -> Option<Spike> {
        let position = self.grid.position(peak);
        let surroundings = self.is_in_calm(position).then(|| self.surroundings(position))??;
        let spread = surroundings.spread.max(self.least_spread);
        let sign = (self.values[peak] - surroundings.level).signum();
        let is_inside = |steps: &[isize; 2]| {
            (0..2).all(|axis| {
                position[1 + axis].checked_add_signed(steps[axis]).is_some_and(|at| at < self.grid.0[1 + axis])
            })
        };
        // The flank of a star beyond the edge must not pass for a peak, so nothing is known of what lies there.
        let excess = |steps: [isize; 2]| {
            if is_inside(&steps) {
                sign * (self.values[self.moved(position, steps)] - surroundings.at(steps))
            } else {
                f32::NAN
            }
        };
        let height = excess([0, 0]);
        if height < LEAST_HEIGHT * spread || !height.is_finite() {
            return None;
        }
        let flanks = [[1, 0], [0, 1]].map(|[down, across]| {
            let [far_before, before, after, far_after] =
                [-2, -1, 1, 2].map(|steps| excess([steps * down, steps * across]));
            let allowance = 2.0 * std::f32::consts::SQRT_2 * spread;
            let single = (before + after + allowance) / (2.0 * height);
            let (partner, beside) =
                if before > after { (before, far_before + after) } else { (after, far_after + before) };
            // Under a Gaussian, the flanks of a pair have the square of the share that those of one sample have.
            let pair = ((beside + allowance).max(0.0) / (height + partner.max(0.0))).sqrt();
            if single.is_nan() {
                1.0
            } else if beside.is_nan() {
                single
            } else {
                single.min(pair)
            }
        });
        if flanks[0].min(flanks[1]) > MOST_FLANK {
            return None;
        }

        let least = (MEMBER_HEIGHT * spread).max(MEMBER_SHARE * height);
        let mut members = vec![[0, 0]];
        let mut visited = 0;
        while let Some(&[down, across]) = members.get(visited) {
            let neighbours = self.ring(1, 1).map(|step| [down + step[0], across + step[1]]);
            for next in neighbours.filter(|&next| excess(next) > least) {
                let is_higher = excess(next) > height || (excess(next) == height && next < [0, 0]);
                if is_higher || members.len() > MOST_MEMBERS {
                    return None;
                }
                if !members.contains(&next) {
                    members.push(next);
                }
            }
            visited += 1;
        }
        let members = members.into_iter().map(|steps| self.moved(position, steps)).collect();
        Some(Spike { members, flanks, is_on_flat: surroundings.spread == 0.0 })
    }

    /// The samples that are stuck at `value`, if a `share` of all are so at random: those with no more of their kind
    /// around them than chance allows.
    pub(super) fn stuck_at(&self, value: f32, share: f64) -> Vec<usize> {
        /// Chance exceeds its mean by this many deviations, and one sample, about once in a thousand times.
        const DEVIATIONS: f64 = 3.5;
        let reach = if self.grid.0[1] > 1 { 2 } else { 12 };
        let expected = share * self.ring(1, reach).count() as f64;
        let most = (expected + DEVIATIONS * expected.sqrt()) as usize + 1;
        let alike =
            |position| self.ring(1, reach).filter(|&steps| self.values[self.moved(position, steps)] == value).count();
        let is_stuck = |&index: &usize| self.values[index] == value && alike(self.grid.position(index)) <= most;
        (0..self.values.len()).into_par_iter().filter(is_stuck).collect()
    }
}

/// Says whether the middle one of any five `along` or five `across` may be a spike, and if so marks those that may.
/// This is only a sieve, but it leaves few samples even of a sharp photograph.
#[multiversion(targets = "simd")]
fn mark_ridges(marks: &mut [f32], along: [&[f32]; 5], across: [&[f32]; 5], least: f32) -> bool {
    #[inline(always)]
    fn is_ridge([far_before, before, own, after, far_after]: [f32; 5], least: f32) -> bool {
        let height = (own - 0.5 * (far_before + far_after)).abs();
        let rise = far_after - far_before;
        let [left, right] = [before - far_before - 0.25 * rise, after - far_after + 0.25 * rise];
        let has_foot = (left.abs() < MOST_FLANK * height) | (right.abs() < MOST_FLANK * height);
        // Across a step, the rise is twice the height.
        (height > least) & has_foot & (rise.abs() < height)
    }
    let len = marks.len();
    let [a, b, c, d, e] = [&along[0][..len], &along[1][..len], &along[2][..len], &along[3][..len], &along[4][..len]];
    let [f, g, h, i] = [&across[0][..len], &across[1][..len], &across[3][..len], &across[4][..len]];
    // Most rows of a smooth picture have nothing high enough, which is found far more quickly.
    let mut is_high = false;
    for x in 0..len {
        is_high |= (c[x] - 0.5 * (a[x] + e[x])).abs().max((c[x] - 0.5 * (f[x] + i[x])).abs()) > least;
    }
    if !is_high {
        return false;
    }
    let mut any = false;
    for x in 0..len {
        let is_marked =
            is_ridge([a[x], b[x], c[x], d[x], e[x]], least) | is_ridge([f[x], g[x], c[x], h[x], i[x]], least);
        let is_peak = (c[x] >= b[x].max(d[x]).max(g[x].max(h[x]))) | (c[x] <= b[x].min(d[x]).min(g[x].min(h[x])));
        let is_marked = is_marked & is_peak;
        marks[x] = f32::from(is_marked);
        any |= is_marked;
    }
    any
}
