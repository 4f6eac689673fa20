//! The reconstruction of one frame: its samples are cleaned, its coils calibrated, and the result judged.

use std::f32::consts::SQRT_2;

use num_complex::Complex32;

use super::centre::Centre;
use super::floor::{self, Floor};
use super::kspace::{KSpace, Origin};
use super::maps::{self, Combination};
use super::misfit::Fit;
use super::mixer::Mixer;
use super::trajectory::Trajectory;
use super::{KSpacePlan, coarse, echo, espirit, signs, single, spikes};
use crate::control::Progress;
use crate::engine::{self, Problem};
use crate::error::{Result, refuse};
use crate::estimate::Estimate;
use crate::evidence::Select;
use crate::findings::{Dc, OutlierCount, SamplingReport, View};
use crate::operator::ForwardModel;
use crate::operator::coils::Coils;
use crate::operator::penalty::Slices;
use crate::operator::sensitivity::Maps;
use crate::options::Options;
use crate::picture::Outliers;
use crate::plan::Part;
use crate::prior::Prior;
use crate::transform::Edge;
use crate::warning::{self, Warning};

/// Sensitivities are smooth: more cycles than this each way add the object's detail and noise, not theirs. The image's
/// phase changes faster, at fat and near air.
const MAP_CYCLES: isize = 16;
const PHASE_CYCLES: isize = 40;
/// The outermost samples stand for the noise if less than this share of their power is signal.
const MOST_SIGNAL_IN_NOISE: f64 = 0.5;
/// A σ within this factor of their level is confirmed by them.
const CONFIRMED: f64 = 1.15;
/// The risk counts the noise across the image's phase, which its magnitude does not show. That is best at this share of
/// the weight, by 0.4 dB on average over full, regular, random and radial sampling.
const VARIATION_SHARE: f64 = 0.55;
/// Fewer samples beyond the grid than this share are the corners of a trajectory, and no sign of a mistake.
const NOTABLE_OUTSIDE: f64 = 0.01;

/// What was found while the samples were cleaned and their noise made white.
struct Cleaned {
    spikes: usize,
    mixer: Mixer,
    /// Of the outermost samples, and whether that is mostly noise.
    outer_level: f64,
    shows_noise: bool,
    /// The level of the noise within the receiver's band, if that is narrower than the readout.
    level_in_band: Option<f64>,
}

/// A frame on its way to a problem.
pub(super) struct Reconstruction<'a> {
    plan: &'a KSpacePlan<'a>,
    number: usize,
    options: Options,
    kspace: KSpace,
    origin: Origin,
    warnings: Vec<Warning>,
}

impl<'a> Reconstruction<'a> {
    pub(super) fn new(plan: &'a KSpacePlan<'a>, number: usize, options: &Options) -> Result<Self> {
        let kspace = plan.read(number)?;
        let origin = Origin { dc: Dc::Center, echo: [0; 3] };
        Ok(Self { plan, number, options: options.clone(), kspace, origin, warnings: plan.warnings.clone() })
    }

    /// Whether anything may be found that was not asked for.
    fn is_automatic(&self) -> bool {
        self.options.select != Select::Classic
    }

    /// A stated level or weight is one for the coils as they are, with white noise.
    fn may_model_noise(&self) -> bool {
        self.is_automatic() && self.options.sigma.is_none() && self.options.lambda.is_none()
    }

    pub(super) fn run(mut self, progress: &Progress) -> Result<Part> {
        let plan = self.plan;
        let given = plan.given_maps.as_ref().map(|maps| maps.of_frame(self.number));
        self = match &plan.geometry.trajectory {
            Some(trajectory) => self.along(trajectory)?,
            None => self.on_grid(given.as_ref()),
        };
        let cleaned = self.clean();
        let (maps, phase_followed) = self.maps(given, &cleaned)?;
        let combination = maps.as_ref().map(|maps| Combination::new(maps, &cleaned.mixer));
        let (disagreement, weights) = self.weights(cleaned.outer_level);
        let report = SamplingReport { disagreement, phase_followed, ..self.report(&cleaned, maps.as_ref()) };
        let sigma = self.known_sigma(&cleaned, maps.is_some());
        let problem = self.problem(maps, &weights, cleaned.outer_level, sigma);
        let mut restoration = engine::restore(&problem, &Options { sigma, ..self.options.clone() }, progress)?;

        let units = problem.image_units();
        let image_of =
            |planes: &[f32]| self.finished(combination.as_ref().map_or(planes.into(), |sets| sets.image(planes)));
        let field = plan.geometry.field;
        restoration.show(|planes| View::new(&image_of(planes), field, units.scale));
        let image = image_of(&restoration.image);
        let errors = restoration.standard_errors.map(|errors| self.errors_of_image(&errors, combination.as_ref()));
        if self.kspace.is_cartesian && report.map_sets.is_none() {
            self.warnings.extend(signs::of_swapped_quadrants(&image, field, self.origin.dc));
        }
        let mut estimate = restoration.estimate;
        self.describe(&mut estimate, report, cleaned.spikes, combination.is_some());
        let fit = Fit { problem: &problem, image: &restoration.image, weights: &weights };
        self.judge(&mut estimate, &fit, &cleaned);
        Ok(Part::frame(units.restore(image, f64::NEG_INFINITY), estimate).with_errors(errors))
    }

    fn clean(&mut self) -> Cleaned {
        let seeks_spikes = match self.options.outliers {
            Outliers::Auto => self.is_automatic(),
            stated => stated == Outliers::Remove,
        };
        let spikes = if seeks_spikes { spikes::leave_out(&mut self.kspace) } else { 0 };
        let floor = Floor::of(&self.kspace);
        let mixer = self.mixer(&floor);
        mixer.mix(&mut self.kspace.coils);
        let shows_noise = floor.signal_share < MOST_SIGNAL_IN_NOISE;
        let may_have_band = shows_noise && self.kspace.is_cartesian && self.may_model_noise();
        let level_in_band = if may_have_band { floor.level_in_band(&self.kspace) } else { None };
        Cleaned { spikes, mixer, outer_level: floor.level(&self.kspace), shows_noise, level_in_band }
    }

    /// Also says whether they have the image's phase. One coil on the grid needs none.
    fn maps(&mut self, given: Option<Maps>, cleaned: &Cleaned) -> Result<(Option<Maps>, bool)> {
        let Cleaned { mixer, outer_level, .. } = cleaned;
        let mut maps = match given {
            Some(maps) => Some(mixer.mix_maps(maps)),
            None if self.plan.geometry.samples.count("C") > 1 => Some(self.found_maps(mixer, *outer_level)?),
            None => None,
        };
        let has_phase = self.plan.sampling.real && self.is_automatic() && self.follow_phase(&mut maps, *outer_level);
        if maps.is_none() && !self.kspace.is_cartesian {
            maps = Some(Maps::uniform(self.kspace.grid));
        }
        Ok((maps, has_phase))
    }

    /// By how much samples off the grid disagree where they cross, and the weights that allow for that.
    fn weights(&self, outer_level: f64) -> (Option<f64>, Vec<f32>) {
        if self.kspace.is_cartesian || !self.may_model_noise() {
            return (None, Vec::new());
        }
        let disagreement = coarse::disagreement(&self.kspace, outer_level);
        (disagreement, coarse::weights(&self.kspace, outer_level, disagreement.unwrap_or(coarse::LEAST_ERROR)))
    }

    /// In the file's units: the stated level, or one that the samples show better than the evidence would.
    fn known_sigma(&self, cleaned: &Cleaned, has_maps: bool) -> Option<f64> {
        let image_shows_it =
            !has_maps && self.may_model_noise() && !self.plan.sampling.real && self.options.order != Some(0.0);
        let level = match cleaned.level_in_band {
            None if image_shows_it => single::level_in_image(&self.kspace).map(|level| level.min(cleaned.outer_level)),
            level => level,
        };
        level.map(|level| level * self.kspace.units.scale).or(self.options.sigma)
    }

    fn report(&self, cleaned: &Cleaned, maps: Option<&Maps>) -> SamplingReport {
        let coils = self.plan.geometry.samples.count("C");
        SamplingReport {
            disagreement: None,
            dc: self.origin.dc,
            sampled: self.kspace.places.len() as f64 / self.kspace.grid.len() as f64,
            coils,
            real: self.plan.sampling.real,
            echo: (self.origin.echo != [0; 3]).then(|| self.origin.echo[3 - self.plan.dimensions()..].into()),
            trajectory: !self.kspace.is_cartesian,
            whitened: cleaned.mixer.whitens,
            virtual_coils: Some(cleaned.mixer.count()).filter(|&count| count < coils),
            map_sets: maps.map(|maps| maps.sets).filter(|&sets| sets > 1),
            phase_followed: false,
            receiver_filter: cleaned.level_in_band.is_some(),
        }
    }

    /// With the samples at their places on the image's grid.
    fn on_grid(mut self, given: Option<&Maps>) -> Self {
        self.origin = self.find_origin(given);
        self.kspace = self.kspace.on_grid(self.origin);
        if !self.kspace.places.contains(&[0.0; 3]) {
            let message = "the zero frequency is not measured, so the image's mean is unknown and was taken as 0";
            self.warnings.push(Warning::new("dc_unmeasured", message));
        }
        self
    }

    fn find_origin(&mut self, given: Option<&Maps>) -> Origin {
        let (energies, grid) = (self.kspace.energy_grid(), self.kspace.grid);
        self.warnings.extend(signs::of_spokes(&energies, grid));
        let Origin { dc, echo } =
            echo::find(&energies, grid, self.plan.sampling.dc, self.is_automatic(), &mut self.warnings);
        // Maps that were made from these samples have the ramp in them.
        let has_ramp = |maps: &Maps| {
            let ramp = maps::ramp(maps);
            (0..3).map(|axis| echo[axis] as f32 * (2.0 * ramp[axis] - echo[axis] as f32)).sum::<f32>() > 0.0
        };
        Origin { dc, echo: if echo != [0; 3] && given.is_some_and(has_ramp) { [0; 3] } else { echo } }
    }

    /// With the samples at their places on a `trajectory`, and without those beyond the image's grid.
    fn along(mut self, trajectory: &Trajectory) -> Result<Self> {
        self.kspace = self.kspace.along(&trajectory.places(self.number).collect::<Vec<_>>(), trajectory.grid);
        let is_inside: Vec<bool> = self.kspace.places.iter().map(|&place| trajectory.holds(place)).collect();
        self.kspace.retain(&is_inside);
        let outside = 1.0 - self.kspace.places.len() as f64 / is_inside.len() as f64;
        if self.kspace.energies().iter().all(|&energy| energy == 0.0) {
            refuse!(Data, "no sample of the `trajectory` lies within the image's grid; centre it on 0");
        }
        if outside > NOTABLE_OUTSIDE {
            let message = format!(
                "{:.0}% of the trajectory is NaN or beyond half of --size, and was left out; raise --size, or check that \
                 it is centred on 0 and in cycles per field of view",
                100.0 * outside
            );
            self.warnings.push(Warning::new("trajectory_outside", message));
        }
        Ok(self)
    }

    fn mixer(&self, floor: &Floor) -> Mixer {
        let coils = self.kspace.coils.len();
        if coils == 1 || !self.may_model_noise() {
            return Mixer::none(coils);
        }
        let whitening = match self.plan.acquisition().map(|acquisition| &acquisition.noise) {
            Some(scan) if scan.len() == coils => {
                let all: Vec<usize> = (0..scan[0].len()).collect();
                Mixer::whitening(floor::covariance(scan, &all), all.len(), 0.0)
            }
            _ if floor.signal_share < MOST_SIGNAL_IN_NOISE => {
                let (covariance, count) = floor.covariance(&self.kspace);
                if floor.strongest_is_signal(&self.kspace, &covariance) {
                    Mixer::none(coils)
                } else {
                    Mixer::whitening(covariance, count, floor.signal_share)
                }
            }
            _ => Mixer::none(coils),
        };
        whitening.compressing(&self.kspace.coils, floor.level(&self.kspace))
    }

    /// From the file's calibration scan, or else from the frame itself.
    fn found_maps(&self, mixer: &Mixer, outer_level: f64) -> Result<Maps> {
        let (centre, sigma) = match self.plan.calibration_scan(self.number) {
            Some(scan) => {
                let mut scan = scan.on_grid(self.origin);
                mixer.mix(&mut scan.coils);
                (Centre::of(&scan, MAP_CYCLES)?, outer_level * self.kspace.units.scale / scan.units.scale)
            }
            None => (Centre::of(&self.kspace, MAP_CYCLES)?, outer_level),
        };
        // The sets are stacked along Z, which a volume has another use for. Off a grid nothing folds.
        let may_fold = self.kspace.is_cartesian && self.kspace.grid.0[0] == 1 && !self.plan.sampling.real;
        let found = self.is_automatic().then(|| espirit::maps(&centre, sigma, may_fold)).flatten();
        let mut maps = found.unwrap_or_else(|| maps::of_low_resolution(&centre));
        maps::scale_to_real_coils(&mut maps, mixer);
        Ok(maps)
    }

    /// A scan's image has a smooth phase, and is real only once that is put into the maps. Says whether it was.
    fn follow_phase(&mut self, maps: &mut Option<Maps>, outer_level: f64) -> bool {
        // Maps that were found have the coarsest part of it already, and an echo's ramp is gone.
        let is_partly_followed = (self.plan.given_maps.is_none() && maps.is_some()) || self.origin.echo != [0; 3];
        let Ok(centre) = Centre::of(&self.kspace, PHASE_CYCLES) else {
            self.warnings.extend(single::phase_warning(&self.kspace, outer_level).filter(|_| maps.is_none()));
            return is_partly_followed;
        };
        let uniform = Maps::uniform(self.kspace.grid);
        let Some(phase) = maps::phase(&centre, maps.as_ref().unwrap_or(&uniform), outer_level) else {
            return is_partly_followed;
        };
        maps.get_or_insert(uniform).multiply(&phase);
        true
    }

    fn problem(
        &mut self,
        maps: Option<Maps>,
        weights: &[f32],
        outer_level: f64,
        sigma: Option<f64>,
    ) -> Problem<'static> {
        let real = self.plan.sampling.real;
        let mut problem = match maps {
            None => single::problem(&self.kspace, real, outer_level, &Options { sigma, ..self.options.clone() }),
            Some(maps) => {
                if maps.sets > 1 && maps.grid.0[0] == 1 {
                    self.options.z_weight = Some(0.0);
                }
                let mut data = Vec::with_capacity(2 * maps.coils * self.kspace.places.len());
                for mut coil in self.kspace.coils.drain(..) {
                    coil.iter_mut().zip(weights).for_each(|(sample, weight)| *sample *= weight);
                    data.extend_from_slice(bytemuck::cast_slice(&coil));
                }
                let operator = ForwardModel::new(Coils::new(self.kspace.encoding(weights), maps, real), Edge::Wrap);
                let operator_unit = self.plan.given_maps.as_ref().map_or(1.0, |maps| maps.unit);
                Problem {
                    operator_unit,
                    variation_share: VARIATION_SHARE,
                    ..Problem::new(operator, data, 0, self.kspace.units.clone())
                }
            }
        };
        problem.operator = problem.operator.with_slices(Slices { axis: self.plan.pieces.z_axis(), weight: 1.0 });
        problem
    }

    /// With the echo's phase ramp, and only the field that is kept.
    fn finished(&self, mut planes: Vec<f32>) -> Vec<f32> {
        let grid = self.kspace.grid;
        if self.origin.echo != [0; 3] && !self.plan.sampling.real {
            let (re, im) = planes.split_at_mut(grid.len());
            for ((re, im), phase) in re.iter_mut().zip(im).zip(self.origin.ramp(grid)) {
                Complex32 { re: *re, im: *im } = Complex32::new(*re, *im) * phase;
            }
        }
        self.in_field(planes)
    }

    /// From the standard `errors` of the solution's planes to one that serves for each part of the image.
    fn errors_of_image(&self, errors: &[f32], combination: Option<&Combination>) -> Vec<f32> {
        let parts = if self.plan.sampling.real { 1 } else { 2 };
        let (first, last) = (&errors[..errors.len() / parts], &errors[errors.len() - errors.len() / parts..]);
        let mean: Vec<f32> = first.iter().zip(last).map(|(first, last)| first.hypot(*last) / SQRT_2).collect();
        self.in_field(combination.map_or_else(|| mean.clone(), |sets| sets.image(&mean))).repeat(parts)
    }

    fn in_field(&self, planes: Vec<f32>) -> Vec<f32> {
        let (grid, field) = (self.kspace.grid, self.plan.geometry.field);
        if field == grid {
            return planes;
        }
        grid.crop(&planes, [0, 1, 2].map(|axis| grid.0[axis] / 2 - field.0[axis] / 2), field)
    }

    /// Adds what the engine does not know of the scan.
    fn describe(&self, estimate: &mut Estimate, report: SamplingReport, spikes: usize, has_maps: bool) {
        if !has_maps && estimate.prior == Prior::L2 && !self.options.best && report.sampled < 1.0 {
            estimate.advice = Some("--l2 adds little to zero filling; try --l1");
        }
        if self.plan.dimensions() < 3 {
            estimate.z_weight = None;
        }
        if spikes > 0 {
            estimate.outliers = Some(OutlierCount { removed: spikes, ..OutlierCount::default() });
        }
        estimate.sampling = Some(report);
    }

    fn judge(mut self, estimate: &mut Estimate, fit: &Fit<'_>, cleaned: &Cleaned) {
        let sigma = estimate.sigma / fit.problem.units.scale;
        if cleaned.shows_noise && (sigma / cleaned.outer_level).ln().abs() < CONFIRMED.ln() {
            estimate.warnings.retain(|warning| warning.code != "sigma_unsure");
        }
        self.warnings.extend(fit.of_strongest_samples());
        match cleaned.level_in_band {
            // That level was given to the fit, so only its residual can show a wrong model.
            Some(level) if self.options.strength <= 1.0 => {
                self.warnings.extend(fit.of_error(fit.residual_level(), level))
            }
            None if self.options.sigma.is_none() => self.warnings.extend(fit.of_error(sigma, cleaned.outer_level)),
            _ => {}
        }
        warning::merge(&mut estimate.warnings, self.warnings);
    }
}
