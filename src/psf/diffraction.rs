//! The scalar diffraction integral of a round pupil, with the aberration of a sample whose refractive index is not the
//! immersion's (Gibson and Lanni). Lengths are in micrometres.

use std::f64::consts::TAU;

use num_complex::Complex64;
use rayon::prelude::*;

use crate::array::Grid;
use crate::operator::kernel::Kernel;

/// The radius of the Airy disk, in wavelengths over the NA.
const AIRY_RADIUS: f64 = 0.6098;
/// A profile has this many samples to an Airy radius, between which it is all but straight.
const PROFILE_STEPS: f64 = 16.0;
/// The pupil has this many rings for each turn of the integrand's phase, and at least so many.
const RINGS_PER_TURN: f64 = 12.0;
const MOST_RINGS: f64 = 4000.0;
const LEAST_RINGS: f64 = 100.0;
/// A kernel reaches this many Airy radii beyond the cone of light, but over no more than half the frame or these samples.
const AIRY_RINGS: f64 = 12.0;
const MOST_REACH: [usize; 3] = [40, 64, 64];
/// A pixel is the mean of points a third of an Airy radius apart, but of no more than so many along a side.
const MOST_POINTS: f64 = 15.0;

#[derive(Clone, Copy)]
pub(super) struct Lens {
    pub(super) na: f64,
    pub(super) wavelength: f64,
    pub(super) immersion: f64,
    pub(super) sample_index: f64,
    /// Of the point below the coverslip. Slices go deeper as Z grows.
    pub(super) depth: f64,
}

#[derive(Clone, Copy)]
pub(super) struct Pinhole {
    /// In Airy units.
    pub(super) diameter: f64,
    /// The wavelength of the spot that scans.
    pub(super) excitation: f64,
}

/// A radial function, sampled from the axis outwards.
struct Profile {
    step: f64,
    values: Vec<f64>,
}

impl Profile {
    fn at(&self, radius: f64) -> f64 {
        let place = radius / self.step;
        match self.values.get(place as usize..place as usize + 2) {
            Some(pair) => pair[0] + place.fract() * (pair[1] - pair[0]),
            None => 0.0,
        }
    }

    /// What passes through a hole of this `radius` whose centre is `distance` from the axis.
    fn through(&self, radius: f64, distance: f64) -> f64 {
        const RINGS: usize = 64;
        let inner = (distance - radius).max(0.0);
        let width = (distance + radius - inner) / RINGS as f64;
        let of_ring = |ring: usize| {
            let own = inner + (ring as f64 + 0.5) * width;
            let cosine = (own * own + distance * distance - radius * radius) / (2.0 * own * distance);
            2.0 * cosine.clamp(-1.0, 1.0).acos() * own * width * self.at(own)
        };
        (0..RINGS).map(of_ring).sum()
    }
}

impl Lens {
    /// Rays that are steeper than the sample allows do not come from it.
    fn aperture(&self) -> f64 {
        self.na.min(self.sample_index)
    }

    fn airy_radius(&self) -> f64 {
        AIRY_RADIUS * self.wavelength / self.na
    }

    /// Of the ray whose index times sine is `ray`, when the lens is focused so far below the coverslip.
    fn phase(&self, ray: f64, focus: f64) -> f64 {
        let axial = |index: f64| (index * index - ray * ray).sqrt();
        TAU / self.wavelength * (self.depth * axial(self.sample_index) - focus * axial(self.immersion))
    }

    /// The middles of enough rings of the pupil, for points within these distances.
    fn rays(&self, radius: f64, focus: f64) -> impl Iterator<Item = f64> + Clone + use<> {
        let aperture = self.aperture();
        let slope = aperture / (self.immersion.powi(2) - aperture.powi(2)).sqrt();
        let turns = aperture * (radius + slope * (focus.abs() + self.depth)) / self.wavelength;
        let rings = (RINGS_PER_TURN * turns).clamp(LEAST_RINGS, MOST_RINGS).ceil();
        (0..rings as usize).map(move |ring| aperture * (ring as f64 + 0.5) / rings)
    }

    /// The intensity out to `radius`, at each of these `foci`.
    fn profiles(&self, foci: &[f64], radius: f64) -> Vec<Profile> {
        let step = self.airy_radius() / PROFILE_STEPS;
        let rays = self.rays(radius, foci.iter().fold(0.0, |most, focus| focus.abs().max(most)));
        let pupil = |&focus: &f64| rays.clone().map(|ray| Complex64::from_polar(ray, self.phase(ray, focus))).collect();
        let pupils: Vec<Vec<Complex64>> = foci.iter().map(pupil).collect();
        let at_radius = |sample: usize| {
            let bessels: Vec<f64> =
                rays.clone().map(|ray| libm::j0(TAU / self.wavelength * ray * step * sample as f64)).collect();
            let field = |pupil: &Vec<Complex64>| {
                pupil.iter().zip(&bessels).map(|(wave, bessel)| wave * bessel).sum::<Complex64>()
            };
            pupils.iter().map(|pupil| field(pupil).norm_sqr()).collect()
        };
        let by_radius: Vec<Vec<f64>> = (0..(radius / step) as usize + 3).into_par_iter().map(at_radius).collect();
        (0..foci.len())
            .map(|plane| Profile { step, values: by_radius.iter().map(|planes| planes[plane]).collect() })
            .collect()
    }

    /// Where the point is brightest, which aberration moves from where it lies.
    fn best_focus(&self) -> f64 {
        /// The search spans the depth each way, in this many steps.
        const STEPS: i32 = 1000;
        if self.sample_index == self.immersion {
            return self.depth;
        }
        let foci: Vec<f64> =
            (0..=STEPS).map(|step| self.depth * (0.5 + 2.0 * f64::from(step) / f64::from(STEPS))).collect();
        let on_axis = self.profiles(&foci, 0.0).into_iter().map(|profile| profile.values[0]);
        foci.iter().zip(on_axis).max_by(|a, b| a.1.total_cmp(&b.1)).map_or(self.depth, |(focus, _)| *focus)
    }

    /// What is recorded of a point. A confocal microscope lights it with one PSF, and sees it with another.
    fn recorded(&self, pinhole: Option<Pinhole>, foci: &[f64], radius: f64) -> Vec<Profile> {
        let Some(Pinhole { diameter, excitation }) = pinhole else { return self.profiles(foci, radius) };
        let hole = diameter * self.airy_radius();
        let mut lit = Self { wavelength: excitation, ..*self }.profiles(foci, radius);
        lit.par_iter_mut().zip(self.profiles(foci, radius + hole)).for_each(|(lit, emitted)| {
            for (sample, value) in lit.values.iter_mut().enumerate() {
                *value *= emitted.through(hole, sample as f64 * lit.step);
            }
        });
        lit
    }

    /// For frames on `grid`. It spans as much as one, so that the light of a point in its middle is kept.
    pub(super) fn kernel(&self, pinhole: Option<Pinhole>, voxel: [f64; 3], grid: Grid) -> Kernel {
        let most = |axis: usize| (grid.0[axis] / 2).min(MOST_REACH[axis]);
        let cone = if pinhole.is_some() {
            0.0
        } else {
            most(0) as f64 * voxel[0] * (self.aperture() / self.immersion).asin().tan()
        };
        let across = |axis: usize| (((cone + AIRY_RINGS * self.airy_radius()) / voxel[axis]) as usize).min(most(axis));
        let reach = [most(0), across(1), across(2)];
        let focus = self.best_focus();
        let foci: Vec<f64> =
            (0..=2 * reach[0]).map(|plane| focus + (plane as f64 - reach[0] as f64) * voxel[0]).collect();
        let radius = ((reach[1] as f64 + 0.5) * voxel[1]).hypot((reach[2] as f64 + 0.5) * voxel[2]);

        let [rows, columns] = [1, 2].map(|axis| {
            let count = (3.0 * voxel[axis] / self.airy_radius()).ceil().clamp(3.0, MOST_POINTS);
            let points = |pixel: usize| {
                (0..count as usize)
                    .map(|point| (pixel as f64 + (point as f64 + 0.5) / count - 0.5) * voxel[axis])
                    .collect()
            };
            (0..=reach[axis]).map(points).collect::<Vec<Vec<f64>>>()
        });
        let plane = |profile: &Profile| {
            let pixel = |ys: &[f64], xs: &[f64]| {
                ys.iter().flat_map(|y| xs.iter().map(move |x| profile.at((y * y + x * x).sqrt()))).sum()
            };
            let quadrant: Vec<Vec<f64>> =
                rows.iter().map(|ys| columns.iter().map(|xs| pixel(ys, xs)).collect()).collect();
            let mirrored = |reach: usize| (0..=2 * reach).map(move |place| place.abs_diff(reach));
            mirrored(reach[1])
                .flat_map(|y| mirrored(reach[2]).map(move |x| (y, x)))
                .map(|(y, x)| quadrant[y][x])
                .collect::<Vec<f64>>()
        };
        let values: Vec<f64> = self.recorded(pinhole, &foci, radius).par_iter().flat_map_iter(plane).collect();
        Kernel::from_samples(Grid(reach.map(|reach| 2 * reach + 1)), &values)
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;

    use super::*;
    use crate::testing::assert_near;

    const OIL: Lens = Lens { na: 1.4, wavelength: 0.52, immersion: 1.515, sample_index: 1.515, depth: 0.0 };

    fn airy(lens: Lens, radius: f64) -> f64 {
        let v = TAU * lens.na * radius / lens.wavelength;
        (2.0 * libm::j1(v) / v).powi(2)
    }

    #[test]
    fn in_focus_it_is_the_airy_pattern() {
        let profile = &OIL.profiles(&[0.0], 2.0)[0];
        for (sample, value) in profile.values.iter().enumerate().skip(1) {
            assert!((value / profile.values[0] - airy(OIL, sample as f64 * profile.step)).abs() < 1e-4);
        }
    }

    #[test]
    fn on_the_axis_of_a_narrow_cone_it_is_a_squared_sinc() {
        let lens = Lens { na: 0.1, immersion: 1.0, sample_index: 1.0, ..OIL };
        let foci: Vec<f64> = (0..40).map(|step| 6.0 * f64::from(step)).collect();
        let profiles = lens.profiles(&foci, 0.0);
        for (focus, profile) in foci.iter().zip(&profiles).skip(1) {
            let u = PI * lens.na.powi(2) * focus / (2.0 * lens.wavelength);
            assert!((profile.values[0] / profiles[0].values[0] - (u.sin() / u).powi(2)).abs() < 5e-3);
        }
    }

    #[test]
    fn a_pinhole_passes_rayleigh_s_share_and_a_closed_one_squares_the_psf() {
        let profile = &OIL.profiles(&[0.0], 1.0)[0];
        let whole = profile.values[0] * (OIL.wavelength / OIL.na).powi(2) / PI;
        assert_near(profile.through(OIL.airy_radius(), 0.0) / whole, 0.838, 0.005);
        let closed = &OIL.recorded(Some(Pinhole { diameter: 0.01, excitation: OIL.wavelength }), &[0.0], 1.0)[0];
        assert_near(closed.at(0.08) / closed.at(0.0), airy(OIL, 0.08).powi(2), 0.02);
    }

    #[test]
    fn water_under_oil_moves_the_focus_and_makes_the_psf_lopsided() {
        let narrow = Lens { na: 0.3, sample_index: 1.333, depth: 50.0, ..OIL };
        assert_near(narrow.best_focus(), 50.0 * 1.515 / 1.333, 0.005);
        let kernel = |lens: Lens| lens.kernel(None, [0.2, 0.08, 0.08], Grid([20, 40, 40]));
        assert!(kernel(Lens { depth: 10.0, ..OIL }).is_symmetric());
        let aberrated = kernel(Lens { sample_index: 1.333, depth: 10.0, ..OIL });
        assert!(!aberrated.is_symmetric());
        assert_eq!(aberrated.points().iter().max_by(|a, b| a.1.total_cmp(&b.1)).unwrap().0, [0; 3]);
    }
}
