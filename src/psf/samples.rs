//! One measured PSF, and the cleaning that it may need.

use crate::array::Grid;
use crate::array::statistics::{MEDIAN_DEVIATION, median};
use crate::operator::kernel::Kernel;

/// A smaller picture has no room for a rim beyond the PSF's own skirt.
const LEAST_SIDE_WITH_RIM: usize = 9;
/// A skirt falls off towards the rim by more than this share; a background does not.
const FLAT_RIM: f64 = 0.15;
/// A background that adds less than this share of the light is left alone.
const NOTABLE_BACKGROUND: f64 = 0.02;
/// Local means under this many of their standard deviations are noise: about one in 10⁵ passes by chance.
const NOISE_MARGIN: f64 = 4.5;
/// An origin in the corner makes the PSF this much more compact about the corner than about the centre.
const CORNER_COMPACTNESS: f64 = 0.35;
/// A symmetric PSF of even size is half a pixel off, which is the least shift that shows.
const NOTABLE_SHIFT: f64 = 0.4;
/// Samples beyond this share of the light, on each side, are not worth their memory.
const NEGLIGIBLE_LIGHT: f64 = 1e-5;

/// Centred on sample ⌊n/2⌋ of each axis.
pub(super) struct Samples {
    pub(super) grid: Grid,
    pub(super) values: Vec<f64>,
}

impl Samples {
    /// The sum of `weight(value)` at each place along an axis.
    fn profile(&self, axis: usize, weight: impl Fn(f64) -> f64) -> Vec<f64> {
        let mut profile = vec![0.0; self.grid.0[axis]];
        for (run, values) in self.values.chunks(self.grid.stride(axis)).enumerate() {
            profile[run % self.grid.0[axis]] += values.iter().map(|&value| weight(value)).sum::<f64>();
        }
        profile
    }

    /// The mean of `rule(offset from the centre)` along an axis, weighted by `weight(value)`.
    fn moment(&self, axis: usize, weight: impl Fn(f64) -> f64, rule: impl Fn(f64) -> f64) -> f64 {
        let profile = self.profile(axis, weight);
        let centre = (self.grid.0[axis] / 2) as f64;
        profile.iter().enumerate().map(|(place, light)| light * rule(place as f64 - centre)).sum::<f64>()
            / profile.iter().sum::<f64>()
    }

    pub(super) fn centroid(&self) -> [f64; 3] {
        [0, 1, 2].map(|axis| self.moment(axis, |value| value, |offset| offset))
    }

    pub(super) fn has_origin_in_corner(&self) -> bool {
        // Squares of the height over the median count the bright core and not the background.
        let level = median(self.values.iter().copied());
        let core = |value: f64| (value - level).max(0.0).powi(2);
        let compact_at_corner = |axis: usize| {
            let half = self.grid.0[axis] as f64 / 2.0;
            let profile = self.profile(axis, core);
            let from_corner = |offset: f64| half - (offset + half.floor() - half).abs();
            let about_corner = self.moment(axis, core, |offset| from_corner(offset).powi(2));
            about_corner < CORNER_COMPACTNESS * self.moment(axis, core, |offset| offset * offset)
                && profile[0] > profile[profile.len() / 2]
        };
        self.grid.0.iter().any(|&side| side > 3) && self.grid.axes().all(compact_at_corner)
    }

    pub(super) fn move_origin_to_centre(&mut self) {
        let source = |index: usize| self.grid.wrapped_index(self.grid.offset(index));
        self.values = (0..self.grid.len()).map(|index| self.values[source(index)]).collect();
    }

    /// The samples on the rectangle that lies `inset` of the way in from the rim of each plane.
    fn ring<'a>(&self, values: &'a [f64], inset: f64) -> impl Iterator<Item = f64> + 'a {
        let grid = self.grid;
        let on_ring = move |index: &usize| {
            let position = grid.position(*index);
            let depth = |axis: usize| {
                position[axis].min(grid.0[axis] - 1 - position[axis]) as isize
                    - (inset * grid.0[axis] as f64).ceil() as isize
            };
            grid.axes().filter(|&axis| axis > 0).map(depth).min() == Some(0)
        };
        (0..grid.len()).filter(on_ring).map(|index| values[index])
    }

    /// Subtracts a level rim and clears its noise. Returns the level, or 0.
    pub(super) fn remove_background(&mut self) -> f64 {
        if self.grid.axes().any(|axis| axis > 0 && self.grid.0[axis] < LEAST_SIDE_WITH_RIM) {
            return 0.0;
        }
        let [outer, inner] = [0.0, 0.125].map(|inset| median(self.ring(&self.values, inset)));
        let peak = self.values.iter().copied().fold(f64::MIN, f64::max);
        let total = self.values.iter().sum::<f64>();
        let is_level = (inner - outer).abs() <= FLAT_RIM * outer.abs()
            && peak - outer > 4.0 * (inner - outer).abs().max(0.025 * outer.abs());
        let is_notable = outer.abs() * self.grid.len() as f64 > NOTABLE_BACKGROUND * total.abs();
        if !(is_level && is_notable) {
            return 0.0;
        }
        let local = self.local_means();
        let level = median(self.ring(&local, 0.0));
        let noise = median(self.ring(&local, 0.0).map(|value| (value - level).abs())) / MEDIAN_DEVIATION;
        for (value, local) in self.values.iter_mut().zip(local) {
            *value = if local - level >= NOISE_MARGIN * noise { (*value - level).max(0.0) } else { 0.0 };
        }
        level
    }

    /// Means over three samples along Y and X.
    fn local_means(&self) -> Vec<f64> {
        self.grid.axes().filter(|&axis| axis > 0).fold(self.values.clone(), |values, axis| {
            let side = self.grid.0[axis];
            let stride = self.grid.stride(axis);
            let mean = |index: usize| {
                let place = index / stride % side;
                let first = index - (place - place.saturating_sub(1).min(side - 3)) * stride;
                (values[first] + values[first + stride] + values[first + 2 * stride]) / 3.0
            };
            (0..values.len()).map(mean).collect()
        })
    }

    /// Whether it is off centre by mistake. The trail of a shaken camera has no natural centre, so it has more leeway
    /// than a spot, whose brightest sample is at its centroid.
    pub(super) fn is_displaced(&self, centroid: [f64; 3]) -> bool {
        let brightest = (0..self.grid.len()).max_by(|&a, &b| self.values[a].total_cmp(&self.values[b])).unwrap_or(0);
        let is_spot = (0..3).all(|axis| (self.grid.offset(brightest)[axis] as f64 - centroid[axis]).abs() <= 0.75);
        let spread = |axis: usize| self.moment(axis, f64::abs, |offset| (offset - centroid[axis]).powi(2)).sqrt();
        (0..3).any(|axis| centroid[axis].abs() >= if is_spot { NOTABLE_SHIFT } else { spread(axis).max(NOTABLE_SHIFT) })
    }

    /// Without its empty margins, and centred `shift` from where it was.
    pub(super) fn kernel(&self, shift: [isize; 3]) -> Kernel {
        let kept = [0, 1, 2].map(|axis| {
            let profile = self.profile(axis, f64::abs);
            let negligible = NEGLIGIBLE_LIGHT * profile.iter().sum::<f64>();
            let margin = |lights: &mut dyn Iterator<Item = &f64>| {
                lights
                    .scan(0.0, |sum, light| Some(*sum + light).inspect(|new| *sum = *new))
                    .take_while(|&sum| sum <= negligible)
                    .count()
            };
            margin(&mut profile.iter())..profile.len() - margin(&mut profile.iter().rev())
        });
        let inside =
            |index: &usize| self.grid.position(*index).iter().zip(&kept).all(|(place, kept)| kept.contains(place));
        let point = |index: usize| {
            (std::array::from_fn(|axis| self.grid.offset(index)[axis] - shift[axis]), self.values[index])
        };
        Kernel::from_points(
            &(0..self.grid.len())
                .filter(|&index| self.values[index] != 0.0)
                .filter(inside)
                .map(point)
                .collect::<Vec<_>>(),
        )
    }
}
