//! The reconstruction of one frame: its samples are cleaned, its coils calibrated, and the result judged.

use num_complex::Complex32;

use super::centre::Centre;
use super::floor::{self, Floor};
use super::kspace::{KSpace, Origin};
use super::maps::{self, Combination};
use super::mixer::Mixer;
use super::{KSpacePlan, coarse, echo, espirit, signs, single, spikes};
use crate::array::vector::dot;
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
use crate::report::figure;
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
/// σ is the error with which the fit predicts a sample that it has not seen. The model is wrong if that is this many
/// times the outermost samples' level, and this share of the power of all samples.
const MOST_EXCESS: f64 = 2.0;
const MOST_UNEXPLAINED: f64 = 0.02;
/// Samples of less than this weight are mostly signal. A result that leaves this share of their power has the wrong
/// trajectory; one of a real heart leaves a third of that.
const WEIGHT_OF_SIGNAL: f32 = 0.7;
const MOST_LEFT_OF_SIGNAL: f64 = 0.3;
/// The risk counts the noise across the image's phase, which its magnitude does not show. That is best at this share of
/// the weight, by 0.4 dB on average over full, regular, random and radial sampling.
const VARIATION_SHARE: f64 = 0.55;
/// Fewer samples beyond the grid than this share are the corners of a trajectory, and no sign of a mistake.
const NOTABLE_OUTSIDE: f64 = 0.01;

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
        let kspace = KSpace::read(&plan.samples, &plan.geometry.samples, number, plan.mask_of(number).as_deref())?;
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
        self = self.placed(given.as_ref())?;
        let seeks_spikes = match self.options.outliers {
            Outliers::Auto => self.is_automatic(),
            stated => stated == Outliers::Remove,
        };
        let spikes = if seeks_spikes { spikes::leave_out(&mut self.kspace) } else { 0 };
        let floor = Floor::of(&self.kspace);
        let mixer = self.mixer(&floor);
        mixer.mix(&mut self.kspace.coils);
        let outer_level = floor.level(&self.kspace);
        let shows_noise = floor.signal_share < MOST_SIGNAL_IN_NOISE;
        let in_band = (shows_noise && self.kspace.is_cartesian && self.may_model_noise())
            .then(|| floor.level_in_band(&self.kspace))
            .flatten();
        if let Some(level) = in_band {
            self.options.sigma = Some(level * self.kspace.units.scale);
        }

        let mut maps = match given {
            Some(maps) => Some(mixer.mix_maps(maps)),
            None if plan.geometry.samples.count("C") > 1 => Some(self.found_maps(&mixer, outer_level)?),
            None => None,
        };
        let phase_followed = plan.sampling.real && self.is_automatic() && self.follow_phase(&mut maps, outer_level);
        let grid = self.kspace.grid;
        let maps = maps.or_else(|| (!self.kspace.is_cartesian).then(|| Maps::uniform(grid)));
        let combination = maps.as_ref().map(|maps| Combination::new(maps, &mixer));
        let may_weigh = !self.kspace.is_cartesian && self.may_model_noise();
        let disagreement = may_weigh.then(|| coarse::disagreement(&self.kspace, outer_level)).flatten();
        let share = disagreement.unwrap_or(coarse::LEAST_ERROR);
        let weights = if may_weigh { coarse::weights(&self.kspace, outer_level, share) } else { Vec::new() };
        if maps.is_none() && in_band.is_none() && self.may_model_noise() && !plan.sampling.real {
            let of_image = || single::level_in_image(&self.kspace).filter(|_| self.options.order != Some(0.0));
            self.options.sigma = of_image().map(|level| level.min(outer_level) * self.kspace.units.scale);
        }
        let report = SamplingReport {
            disagreement,
            dc: self.origin.dc,
            sampled: self.kspace.places.len() as f64 / grid.len() as f64,
            coils: plan.geometry.samples.count("C"),
            real: plan.sampling.real,
            echo: (self.origin.echo != [0; 3]).then(|| self.origin.echo[3 - plan.dimensions()..].into()),
            trajectory: !self.kspace.is_cartesian,
            whitened: mixer.whitens,
            virtual_coils: Some(mixer.count()).filter(|&count| count < plan.geometry.samples.count("C")),
            map_sets: maps.as_ref().map(|maps| maps.sets).filter(|&sets| sets > 1),
            phase_followed,
            receiver_filter: in_band.is_some(),
        };
        let problem = self.problem(maps, &weights, outer_level);
        let mut restoration = engine::restore(&problem, &self.options, progress)?;

        let units = problem.image_units();
        let image_of =
            |planes: &[f32]| self.finished(combination.as_ref().map_or(planes.into(), |sets| sets.image(planes)));
        let field = plan.geometry.field;
        restoration.show(|planes| View::new(&image_of(planes), field, units.scale));
        let image = image_of(&restoration.image);
        let mut estimate = restoration.estimate;
        if combination.is_none() && self.options.prior == Prior::L2 && report.sampled < 1.0 {
            estimate.advice = Some("--l2 adds little to zero filling; try --l1");
        }
        if plan.dimensions() < 3 {
            estimate.z_weight = None;
        }
        if spikes > 0 {
            estimate.outliers = Some(OutlierCount { removed: spikes, ..OutlierCount::default() });
        }
        if self.kspace.is_cartesian && report.map_sets.is_none() {
            self.warnings.extend(signs::of_swapped_quadrants(&image, field, self.origin.dc));
        }
        self.warnings.extend(misfit_of_signal(&problem, &restoration.image, &weights));
        estimate.sampling = Some(report);
        self.judge(&mut estimate, &problem, outer_level, shows_noise);
        Ok(Part::frame(units.restore(image, f64::NEG_INFINITY), estimate))
    }

    /// With the samples at their places in k-space.
    fn placed(mut self, given: Option<&Maps>) -> Result<Self> {
        let Some(trajectory) = &self.plan.geometry.trajectory else {
            self.warnings.extend(signs::of_spokes(&self.kspace));
            self.origin = echo::find(&self.kspace, self.plan.sampling.dc, self.is_automatic(), &mut self.warnings);
            let echo = self.origin.echo;
            // Maps that were made from these samples have the ramp in them.
            let has_ramp = |maps: &Maps| {
                let ramp = maps::ramp(maps);
                (0..3).map(|axis| echo[axis] as f32 * (2.0 * ramp[axis] - echo[axis] as f32)).sum::<f32>() > 0.0
            };
            if echo != [0; 3] && given.is_some_and(has_ramp) {
                self.origin.echo = [0; 3];
            }
            self.kspace = self.kspace.on_grid(self.origin);
            if !self.kspace.places.contains(&[0.0; 3]) {
                let message = "the zero frequency is not measured, so the image's mean is unknown and was taken as 0";
                self.warnings.push(Warning::new("dc_unmeasured", message));
            }
            return Ok(self);
        };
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

    fn problem(&mut self, maps: Option<Maps>, weights: &[f32], outer_level: f64) -> Problem<'static> {
        let real = self.plan.sampling.real;
        let mut problem = match maps {
            None => single::problem(&self.kspace, real, outer_level, &self.options),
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
        let (grid, field) = (self.kspace.grid, self.plan.geometry.field);
        if self.origin.echo != [0; 3] && !self.plan.sampling.real {
            let (re, im) = planes.split_at_mut(grid.len());
            for ((re, im), phase) in re.iter_mut().zip(im).zip(self.origin.ramp(grid)) {
                Complex32 { re: *re, im: *im } = Complex32::new(*re, *im) * phase;
            }
        }
        if field == grid {
            return planes;
        }
        grid.crop(&planes, [0, 1, 2].map(|axis| grid.0[axis] / 2 - field.0[axis] / 2), field)
    }

    /// Compares the σ of the fit with the outermost samples.
    fn judge(mut self, estimate: &mut Estimate, problem: &Problem<'_>, outer_level: f64, shows_noise: bool) {
        let sigma = estimate.sigma / problem.units.scale;
        if shows_noise && (sigma / outer_level).ln().abs() < CONFIRMED.ln() {
            estimate.warnings.retain(|warning| warning.code != "sigma_unsure");
        }
        let unexplained = sigma * sigma * problem.data.len() as f64 / dot(&problem.data, &problem.data);
        if self.options.sigma.is_none() && sigma > MOST_EXCESS * outer_level && unexplained > MOST_UNEXPLAINED {
            let message = format!(
                "the result predicts samples that it has not seen with an error of {} times the noise, so the model does \
                 not explain the data; check the axes, the trajectory and the coil maps",
                figure(sigma / outer_level)
            );
            self.warnings.push(Warning::new("poor_fit", message));
        }
        warning::merge(&mut estimate.warnings, self.warnings);
    }
}

/// Where the samples are weighted down for their disagreement, σ does not show how badly the image fits them.
fn misfit_of_signal(problem: &Problem<'_>, image: &[f32], weights: &[f32]) -> Option<Warning> {
    if weights.is_empty() {
        return None;
    }
    let mut fitted = Vec::new();
    problem.operator.forward(image, &mut fitted);
    let (mut left, mut power) = (0.0, 0.0);
    for (index, (datum, fit)) in problem.data.iter().zip(fitted).enumerate() {
        if weights[index / 2 % weights.len()] < WEIGHT_OF_SIGNAL {
            left += f64::from(datum - fit).powi(2);
            power += f64::from(*datum).powi(2);
        }
    }
    let message = "the result does not predict even the strongest samples; check the order and the directions of the \
                   trajectory's readouts, and the coil maps";
    (left > MOST_LEFT_OF_SIGNAL * power).then(|| Warning::new("poor_fit", message))
}
