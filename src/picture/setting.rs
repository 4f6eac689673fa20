//! What must be settled to make problems of pictures: their units, their blur, and what lies outside them.

use super::{Picture, Restorer, clipping, rim};
use crate::array::srgb::Srgb;
use crate::array::units::{Survey, Units};
use crate::array::{Grid, Planes};
use crate::engine::{Clipped, KnownNoise, Layout, Problem};
use crate::error::{Result, refuse};
use crate::evidence::Select;
use crate::operator::ForwardModel;
use crate::operator::canvas::{Boundary, Canvas};
use crate::operator::penalty::Slices;
use crate::prior::Prior;
use crate::psf::{Blurs, PreparedPsf};
use crate::warning::Warning;

/// A picture at unit scale.
pub(super) struct Observed {
    pub(super) grid: Grid,
    /// NaN where a sample is missing or clipped.
    pub(super) planes: Vec<f32>,
    /// How many samples are NaN, and how many of those were so in the file.
    pub(super) gaps: usize,
    pub(super) missing: usize,
    clipped: Option<Clipped>,
    /// The value that they have in the file.
    ceiling: f64,
}

impl Observed {
    pub(super) fn is_void(&self) -> bool {
        self.gaps == self.planes.len()
    }

    fn all(&self) -> Planes<'_> {
        Planes { values: &self.planes, grid: self.grid }
    }

    pub(super) fn warnings(&self) -> Vec<Warning> {
        let mut warnings = Vec::from_iter(missing_warning(self.missing, self.is_void()));
        if let Some(clipped) = &self.clipped {
            let message = format!(
                "{} samples are saturated at {}; their brightness was inferred from their surroundings",
                clipped.indices.len(),
                self.ceiling as f32
            );
            warnings.push(Warning::new("saturated", message));
        }
        warnings
    }
}

pub(super) fn missing_warning(count: usize, is_void: bool) -> Option<Warning> {
    let fate = if is_void {
        "a frame has nothing else, and was left as it is"
    } else {
        "they were filled in from their surroundings"
    };
    (count > 0)
        .then(|| Warning::new("missing_data", format!("some samples are NaN or infinite, {count} in all; {fate}")))
}

pub(super) struct Setting {
    pub(super) units: Units,
    pub(super) psf: PreparedPsf,
    pub(super) boundary: Boundary,
    /// If so, the units are those of the light.
    pub(super) coding: Option<Srgb>,
    pub(super) advice: Option<&'static str>,
}

impl Restorer<'_> {
    /// The setting that suits a `sample` of one frame, and the sample at unit scale.
    pub(super) fn settle(&self, sample: Vec<Picture>) -> Result<(Setting, Vec<Observed>)> {
        let surveys: Vec<Vec<Survey>> =
            sample.iter().map(|part| Survey::of_planes(&part.samples, self.plan.planes())).collect();
        let of_plane = |plane: usize| surveys.iter().map(|part| part[plane]).fold(Survey::EMPTY, Survey::merge);
        let mut planes: Vec<Survey> = (0..self.plan.planes()).map(of_plane).collect();
        let coding = self.coding(&planes);
        if let Some(curve) = coding {
            planes.fill(Survey::EMPTY);
            for Picture { mut samples, .. } in sample.iter().cloned() {
                samples.map(|value| curve.light(value));
                let own = Survey::of_planes(&samples, planes.len());
                planes.iter_mut().zip(own).for_each(|(all, own)| *all = all.merge(own));
            }
        }
        let units = Units::centred(&planes, sample.iter().any(|part| part.samples.is_double()));
        let coding_test = self.coding_test(&sample[sample.len() / 2]);
        let observe = |(part, surveys): (Picture, &Vec<Survey>)| self.observe(part, surveys, &units, coding);
        let observed: Vec<Observed> = sample.into_iter().zip(&surveys).map(observe).collect();
        let psf = self.find_psf(&observed, &units)?;
        let boundary = self.boundary(&observed, &psf)?;
        let advice = (coding_test.is_some_and(|test| test.favours_light(&psf.kernel)))
            .then_some("the blur acted on the light and not on the coded values, so --srgb would ring less");
        Ok((Setting { units, psf, boundary, coding, advice }, observed))
    }

    /// `surveys` are those of its planes.
    pub(super) fn observe(
        &self,
        mut picture: Picture,
        surveys: &[Survey],
        units: &Units,
        coding: Option<Srgb>,
    ) -> Observed {
        let grid = picture.grid;
        let gaps = picture.samples.len() - surveys.iter().map(|survey| survey.count).sum::<usize>();
        let missing = gaps - picture.set_aside;
        let ceiling = self.ceiling(&picture, surveys);
        let light = |value: f64| coding.map_or(value, |curve| curve.light(value));
        if coding.is_some() {
            picture.samples.map(light);
        }
        let mut observed =
            Observed { grid, planes: units.reduce(picture.samples), gaps, missing, clipped: None, ceiling: 0.0 };
        if let Some(top) = ceiling
            && units.scale > 0.0
        {
            /// What is lost of a value on its way to unit scale.
            const ROUNDING: f64 = 1e-6;
            let ceilings = units.in_each_plane(light(top - (self.quantum() / 2.0).max(ROUNDING * units.scale)));
            observed.ceiling = top;
            let indices = clipping::clipped(&observed.planes, grid, &ceilings);
            for &index in clipping::flanks(&observed.planes, grid, &ceilings, &indices).iter().chain(&indices) {
                observed.gaps += usize::from(!observed.planes[index].is_nan());
                observed.planes[index] = f32::NAN;
            }
            observed.clipped = (!indices.is_empty()).then_some(Clipped { indices, ceilings });
        }
        observed
    }

    /// The step between the values that the file can hold.
    fn quantum(&self) -> f64 {
        if self.stored.range().is_some() { 1.0 } else { 0.0 }
    }

    /// The value at which highlights are clipped, if they would ring. They do not when they are only denoised.
    pub(super) fn ceiling(&self, picture: &Picture, surveys: &[Survey]) -> Option<f64> {
        let highest = surveys.iter().fold(Survey::EMPTY, |all, &plane| all.merge(plane)).high;
        let is_at_limit = self.stored.range().is_some_and(|(_, top)| highest >= top);
        let piles_up =
            || self.options.select != Select::Classic && clipping::piles_up(picture, highest, self.quantum());
        (!self.is_denoising() && (is_at_limit || piles_up())).then_some(highest)
    }

    fn find_psf(&self, sample: &[Observed], units: &Units) -> Result<PreparedPsf> {
        let (Blurs::Sought(search), None) = (&self.plan.blurs, self.psf) else {
            return Ok(self.psf.cloned().unwrap_or(PreparedPsf::NONE));
        };
        let dimensions = self.plan.pieces.frames[0].dimensions;
        if units.scale == 0.0 {
            return Ok(PreparedPsf::gaussian([0.0; 3], dimensions, true));
        }
        let sigma = self.options.sigma.filter(|&sigma| sigma > 0.0).map(|sigma| sigma / units.scale);
        search.find(&sample.iter().map(Observed::all).collect::<Vec<_>>(), dimensions, sigma)
    }

    fn boundary(&self, sample: &[Observed], psf: &PreparedPsf) -> Result<Boundary> {
        let can_mirror = || {
            let creased =
                sample.iter().filter(|part| rim::is_creased(part.all().lead().values, part.grid, &psf.kernel));
            // Haze comes from the slices beyond the stack, which are no mirror image of it.
            psf.kernel.is_symmetric() && !psf.kernel.is_hazy() && 2 * creased.count() < sample.len()
        };
        Ok(match self.options.boundary {
            Boundary::Reflect if !psf.kernel.is_symmetric() => {
                refuse!(
                    Options,
                    "`Boundary::Reflect` needs a PSF that is symmetric along each axis; use `Boundary::Open`"
                )
            }
            Boundary::Auto if self.options.select == Select::Classic => Boundary::Periodic,
            Boundary::Auto if self.options.prior == Prior::Sources => Boundary::Open,
            Boundary::Auto if can_mirror() => Boundary::Reflect,
            Boundary::Auto => Boundary::Open,
            stated => stated,
        })
    }

    pub(super) fn problem(&self, observed: Observed, setting: &Setting) -> Problem<'static> {
        let kernel = &setting.psf.kernel;
        // Light above a background has a margin of its own.
        let boundary = if self.options.prior == Prior::Sources { Boundary::Periodic } else { setting.boundary };
        let canvas = Canvas::new(observed.grid, kernel, boundary, self.options.select == Select::Auto);
        let operator = ForwardModel::convolution(kernel, canvas.grid, canvas.edge())
            .with_slices(Slices { axis: self.plan.pieces.z_axis(), weight: 1.0 });
        let rounding = self.quantum() / 12f64.sqrt() / setting.units.scale;
        Problem {
            layout: Layout::Picture(canvas),
            clipped: observed.clipped,
            noise: KnownNoise {
                rounding,
                usual_model_error: setting.psf.usual_error,
                is_surely_inexact: setting.psf.is_surely_inexact,
                coding: setting.coding.map(|curve| curve.over(setting.units.scale)),
                ..KnownNoise::default()
            },
            ..Problem::new(operator, observed.planes, observed.gaps, setting.units.clone())
        }
    }
}
