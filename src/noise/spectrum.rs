//! Noise with a level for each scale and each opponent colour, and the filter that evens it out.

use rayon::prelude::*;

use super::NoiseFigures;
use super::colour::{Mixing, OPPONENTS, mix};
use super::rings::{FAINTEST, MIDDLES, Powers, QUIET, RINGS, RingBlocks};
use crate::array::Grid;
use crate::array::parallel::for_chunks;
use crate::array::statistics::median;
use crate::transform::{Basis, Edge};

/// The filter takes the noise to have this share of the plateau's power at every frequency, beside its own. What
/// compression and clipping leave at fine scales lies in the busy blocks, and whitening in full would amplify it.
/// The first is for grey pictures, which are mostly resampled and not compressed, and gain half a decibel by it.
const WHITE_FLOORS: [f64; 2] = [0.06, 0.2];
/// The filter's gains are tabled at this many frequencies for each cycle a pixel.
const TABLE_STEPS: f32 = 1024.0;

/// At unit scale.
pub(crate) struct Spectrum {
    /// The only plane, or luma and two chromas.
    components: Vec<Component>,
    dimensions: usize,
}

struct Component {
    /// The power at low frequencies, which is that of the white noise that was smoothed to make this.
    plateau: f64,
    /// The variance of the white noise that it is restored for, as a share of that.
    restored_share: f64,
    /// The power of each ring, as a share of that.
    shares: Powers,
    /// The variance of a sample, as a share of that.
    variance_share: f64,
}

impl Spectrum {
    /// `None` if the quiet blocks have no noise.
    pub(super) fn of(blocks: &RingBlocks) -> Option<Self> {
        let component = |number: usize| {
            let powers = blocks.powers(number, QUIET).map(|power| power.max(FAINTEST));
            let plateau = if number == 0 { luma_plateau(&powers) } else { powers[0].max(powers[1]) };
            let restored_share = if number == 0 { 1.0 } else { blotch_share(&powers, plateau) };
            let shares = powers.map(|power| (power / plateau).min(1.0));
            Component { plateau, restored_share, shares, variance_share: blocks.variance(&shares) }
        };
        let components: Vec<Component> = (0..blocks.components()).map(component).collect();
        (components[0].plateau > FAINTEST).then_some(Self { components, dimensions: blocks.dimensions() })
    }

    /// The same shape, with this standard deviation in the median channel, if one is stated.
    pub(crate) fn with_sigma(mut self, sigma: Option<f64>) -> Self {
        let Some(sigma) = sigma else { return self };
        let factor = (sigma / self.sigma()).powi(2);
        self.components.iter_mut().for_each(|component| component.plateau *= factor);
        self
    }

    /// Restores no component of these `planes` for less than `level` of it.
    pub(crate) fn raise(&mut self, mut planes: Vec<f32>, level: impl Fn(&[f32]) -> f64 + Sync) {
        if self.components.len() == 3 {
            mix(&mut planes, &OPPONENTS);
        }
        let planes = planes.par_chunks(planes.len() / self.components.len());
        self.components.par_iter_mut().zip(planes).for_each(|(component, plane)| {
            component.restored_share = component.restored_share.max(level(plane).powi(2) / component.plateau);
        });
    }

    /// The whole standard deviation of the median channel's noise.
    pub(crate) fn sigma(&self) -> f64 {
        median(self.channel_sigmas())
    }

    /// The whole standard deviation of each channel's noise.
    pub(crate) fn channel_sigmas(&self) -> Vec<f64> {
        self.in_channels(|component| component.plateau * component.variance_share)
    }

    /// The root of each channel's share of the components' `variance`s.
    fn in_channels(&self, variance: impl Fn(&Component) -> f64) -> Vec<f64> {
        let of_channel = |channel: usize| match &self.components[..] {
            [only] => variance(only),
            all => (0..3).map(|number| OPPONENTS[(number, channel)].powi(2) * variance(&all[number])).sum(),
        };
        (0..self.components.len()).map(|channel| of_channel(channel).sqrt()).collect()
    }

    /// The level of the white noise that a grey picture is restored for.
    pub(crate) fn level(&self) -> f64 {
        self.components[0].restored_variance().sqrt()
    }

    /// Gives three planes one level at low frequencies.
    pub(crate) fn mixing(&self, rotates: bool) -> Mixing {
        if rotates {
            let levels = [0, 1, 2].map(|number| self.components[number].restored_variance().sqrt());
            return Mixing::of_levels(levels, Some(OPPONENTS));
        }
        let levels = self.in_channels(Component::restored_variance);
        Mixing::of_levels([0, 1, 2].map(|channel| levels[channel]), None)
    }

    /// Raises the frequencies at which the noise is weak, in planes that are this spectrum's components.
    pub(crate) fn even_out(&self, planes: &mut Vec<f32>, grid: Grid, edge: Edge) {
        self.filter(planes, grid, edge, |_, floored| floored.powf(-0.5));
    }

    pub(crate) fn undo(&self, planes: &mut Vec<f32>, grid: Grid, edge: Edge) {
        self.filter(planes, grid, edge, |_, floored| floored.powf(0.5));
    }

    /// Gives white `noise` this spectrum, or what is left of it when it `is_evened_out`.
    pub(crate) fn colour(&self, noise: &mut Vec<f32>, grid: Grid, is_evened_out: bool) {
        self.filter(noise, grid, Edge::Mirror, |share, floored| {
            if is_evened_out { share / floored } else { share }.sqrt()
        });
    }

    /// Multiplies each frequency by gain(its share of the plateau, that with the white floor).
    fn filter(&self, planes: &mut Vec<f32>, grid: Grid, edge: Edge, gain: impl Fn(f64, f64) -> f64) {
        let basis = Basis::new(Grid::new(&grid.0[3 - self.dimensions..]), edge);
        let squares = |axis: usize| -> Vec<f32> {
            let in_steps = |omega: f64| (omega / std::f64::consts::TAU) as f32 * TABLE_STEPS;
            basis.frequencies(axis).into_iter().map(|omega| in_steps(omega).powi(2)).collect()
        };
        let [along_y, along_x] = [1, 2].map(squares);
        let floor = WHITE_FLOORS[usize::from(self.components.len() == 3)];
        let table = |component: &Component| -> Vec<f32> {
            let share = |step: usize| component.share_at(step as f64 / f64::from(TABLE_STEPS));
            (0..TABLE_STEPS as usize)
                .map(share)
                .map(|share| gain(share, (share + floor) / (1.0 + floor)) as f32)
                .collect()
        };
        let tables: Vec<Vec<f32>> = self.components.iter().map(table).collect();

        let mut spectrum = basis.spectrum_of(std::mem::take(planes));
        for_chunks(&mut spectrum, along_x.len(), |row, values| {
            let gains = &tables[row / grid.rows()];
            let across = along_y[row % along_y.len()];
            for (value, along) in values.iter_mut().zip(&along_x) {
                *value *= gains[(across + along).sqrt() as usize];
            }
        });
        *planes = basis.image_of(spectrum);
    }

    /// `scale` is that of the data's units.
    pub(crate) fn figures(&self, scale: f64) -> NoiseFigures {
        let levels = |component: &Component| component.shares.map(|share| (share * component.plateau).sqrt() * scale);
        let noise_spectrum = super::SpectrumReport {
            frequencies: MIDDLES.into(),
            levels: self.components.iter().map(|component| levels(component).into()).collect(),
        };
        NoiseFigures { noise_spectrum: Some(noise_spectrum), ..NoiseFigures::default() }
    }
}

impl Component {
    fn restored_variance(&self) -> f64 {
        self.restored_share * self.plateau
    }

    /// Between the rings the power is interpolated in its logarithm.
    fn share_at(&self, frequency: f64) -> f64 {
        let ring = MIDDLES.partition_point(|&middle| middle < frequency).clamp(1, RINGS - 1);
        let along = ((frequency - MIDDLES[ring - 1]) / (MIDDLES[ring] - MIDDLES[ring - 1])).clamp(0.0, 1.0);
        self.shares[ring - 1] * (self.shares[ring] / self.shares[ring - 1]).powf(along)
    }
}

/// Even quiet blocks have detail, which rises ever faster towards low frequencies. Smoothed noise levels off there,
/// so it lies below any straight line through the logarithms of two higher rings.
fn luma_plateau(powers: &Powers) -> f64 {
    /// The first ring is too full of detail to use.
    const PLATEAU_RING: usize = 1;
    /// Noise that is a sum of fine grain and blotches also rises, so no more than this factor is put down to detail.
    const MOST_DETAIL: f64 = 4.0;
    let extrapolated = |ring: usize| {
        let distance = (MIDDLES[ring] - MIDDLES[PLATEAU_RING]) / (MIDDLES[ring + 2] - MIDDLES[ring]);
        powers[ring] * (powers[ring] / powers[ring + 2]).max(1.0).powf(distance)
    };
    let measured = powers[PLATEAU_RING];
    (2..=4).map(extrapolated).fold(measured, f64::min).max(measured / MOST_DETAIL)
}

/// What a chroma is restored for, as a share of its `plateau`. If it falls steeply after the first ring, its blotches
/// are larger than a block and it has more below; if not, some of the first ring is detail.
fn blotch_share(powers: &Powers, plateau: f64) -> f64 {
    /// Both gave the best PSNR on cameras and on demosaiced noise.
    const LEAST: f64 = 0.7;
    const MOST: f64 = 2.4;
    (powers[1] * (powers[1] / powers[3]).sqrt() / plateau).clamp(LEAST, MOST)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::array::{Planes, vector};
    use crate::operator::blur::smoothed;
    use crate::random;
    use crate::testing::{assert_close, assert_near};

    fn of_smoothed_noise(grid: Grid, planes: usize) -> (Vec<f32>, Spectrum) {
        let slice = Grid([1, grid.0[1], grid.0[2]]);
        let noise = smoothed(&random::normal(planes * grid.len(), 1), slice, 0.8);
        let spectrum = Spectrum::of(&RingBlocks::cut(&[Planes { values: &noise, grid }], 1024).unwrap()).unwrap();
        (noise, spectrum)
    }

    #[test]
    fn the_rings_follow_the_closed_form() {
        let (_, spectrum) = of_smoothed_noise(Grid([1, 512, 512]), 1);
        let Component { plateau, shares, .. } = spectrum.components[0];
        for ring in 1..5 {
            let amplitude = (-2.0 * (std::f64::consts::PI * 0.8 * MIDDLES[ring]).powi(2)).exp();
            // A block's edges spread a tenth of the amplitude of smooth noise to other frequencies.
            assert_near((plateau * shares[ring]).sqrt(), amplitude, 0.13);
        }
    }

    #[test]
    fn the_filter_evens_the_noise_out_and_can_be_undone() {
        for (grid, planes, edge) in [(Grid([1, 150, 131]), 3, Edge::Mirror), (Grid([3, 64, 75]), 1, Edge::Wrap)] {
            let (noise, spectrum) = of_smoothed_noise(grid, planes);
            let correlation =
                |values: &[f32]| vector::dot(&values[1..], &values[..values.len() - 1]) / vector::dot(values, values);
            let mut filtered = noise.clone();
            spectrum.even_out(&mut filtered, grid, edge);
            assert!(correlation(&filtered) < correlation(&noise) - 0.08);
            spectrum.undo(&mut filtered, grid, edge);
            assert_close(&filtered, &noise, 1e-4);
        }
    }
}
