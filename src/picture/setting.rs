//! What must be settled to make problems of pictures: their units, their blur, and what lies outside them.

use super::{Picture, PicturePlan, clipping, rim};
use crate::array::gaps::{self, Ends};
use crate::array::units::{Survey, Units};
use crate::array::{Grid, Planes};
use crate::engine::{Clipped, KnownNoise, Layout, Problem};
use crate::error::{Result, refuse};
use crate::evidence::Select;
use crate::operator::ForwardModel;
use crate::operator::canvas::{Boundary, Canvas};
use crate::psf::PreparedPsf;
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
}

impl Observed {
    pub(super) fn is_void(&self) -> bool {
        self.gaps == self.planes.len()
    }

    fn lead(&self) -> Planes<'_> {
        Planes { values: &self.planes, grid: self.grid }.lead()
    }

    pub(super) fn warnings(&self) -> Vec<Warning> {
        let mut warnings = Vec::new();
        if self.missing > 0 {
            let fate = if self.is_void() {
                "a frame has nothing else, and was left as it is"
            } else {
                "they were filled in from their surroundings"
            };
            let message = format!("some samples are NaN or infinite, {} in all; {fate}", self.missing);
            warnings.push(Warning::new("missing_data", message));
        }
        if let Some(clipped) = &self.clipped {
            let message = format!(
                "{} samples are clipped at the type's maximum; their brightness was inferred from their surroundings",
                clipped.indices.len()
            );
            warnings.push(Warning::new("saturated", message));
        }
        warnings
    }
}

pub(super) struct Setting {
    pub(super) units: Units,
    pub(super) psf: PreparedPsf,
    pub(super) boundary: Boundary,
}

impl PicturePlan<'_> {
    /// The setting that suits a `sample` of one frame, and the sample at unit scale.
    pub(super) fn settle(&self, sample: Vec<Picture>) -> Result<(Setting, Vec<Observed>)> {
        let surveys: Vec<Vec<Survey>> =
            sample.iter().map(|part| Survey::of_planes(&part.samples, self.planes())).collect();
        let of_plane = |plane: usize| surveys.iter().map(|part| part[plane]).fold(Survey::EMPTY, Survey::merge);
        let units = Units::centred(
            &(0..self.planes()).map(of_plane).collect::<Vec<_>>(),
            sample.iter().any(|part| part.samples.is_double()),
        );
        let observed: Vec<Observed> =
            sample.into_iter().zip(&surveys).map(|(part, surveys)| self.observe(part, surveys, &units)).collect();
        let psf = match &self.psf {
            Some(psf) => psf.clone(),
            None => self.find_psf(&observed, &units),
        };
        let boundary = self.boundary(&observed, &psf)?;
        Ok((Setting { units, psf, boundary }, observed))
    }

    /// `surveys` are those of its planes.
    pub(super) fn observe(&self, picture: Picture, surveys: &[Survey], units: &Units) -> Observed {
        let grid = picture.grid;
        let gaps = picture.samples.len() - surveys.iter().map(|survey| survey.count).sum::<usize>();
        let missing = gaps - picture.set_aside;
        let mut observed = Observed { grid, planes: units.reduce(picture.samples), gaps, missing, clipped: None };
        if let Some(top) = self.ceiling()
            && units.scale > 0.0
            && surveys.iter().any(|survey| survey.high >= top)
        {
            let ceilings = units.in_each_plane(top - 0.5);
            let indices = clipping::clipped(&observed.planes, grid, &ceilings);
            for &index in clipping::flanks(&observed.planes, grid, &ceilings, &indices).iter().chain(&indices) {
                observed.gaps += usize::from(!observed.planes[index].is_nan());
                observed.planes[index] = f32::NAN;
            }
            observed.clipped = (!indices.is_empty()).then_some(Clipped { indices, ceilings });
        }
        observed
    }

    fn find_psf(&self, sample: &[Observed], units: &Units) -> PreparedPsf {
        /// The width is found from the middle of a frame, up to this many samples along each axis.
        const SURVEY_SIDE: usize = 1024;
        let dimensions = self.pieces.frames[0].dimensions;
        if units.scale == 0.0 {
            return PreparedPsf::gaussian([0.0; 3], dimensions, true);
        }
        let middle_of = |part: &Observed| {
            let middle = Grid(part.grid.0.map(|side| side.min(SURVEY_SIDE)));
            let mut plane = part.grid.crop(part.lead().values, part.grid.middle(middle), middle);
            gaps::bridge(&mut plane, middle, Ends::Free);
            (plane, middle)
        };
        let sigma = self.options.sigma.filter(|&sigma| sigma > 0.0).map(|sigma| sigma / units.scale);
        PreparedPsf::most_evident_gaussian(sample.iter().map(middle_of).collect(), dimensions, sigma)
    }

    fn boundary(&self, sample: &[Observed], psf: &PreparedPsf) -> Result<Boundary> {
        let can_mirror = || {
            let creased = sample.iter().filter(|part| rim::is_creased(part.lead().values, part.grid, &psf.kernel));
            psf.kernel.is_symmetric() && 2 * creased.count() < sample.len()
        };
        Ok(match self.options.boundary {
            Boundary::Reflect if !psf.kernel.is_symmetric() => {
                refuse!(
                    Options,
                    "`Boundary::Reflect` needs a PSF that is symmetric along each axis; use `Boundary::Open`"
                )
            }
            Boundary::Auto if self.options.select == Select::Classic => Boundary::Periodic,
            Boundary::Auto if can_mirror() => Boundary::Reflect,
            Boundary::Auto => Boundary::Open,
            stated => stated,
        })
    }

    pub(super) fn problem(&self, observed: Observed, setting: &Setting) -> Problem<'static> {
        let kernel = &setting.psf.kernel;
        let canvas = Canvas::new(observed.grid, kernel, setting.boundary, self.options.select == Select::Auto);
        let operator = ForwardModel::convolution(kernel, canvas.grid, canvas.edge());
        let rounding = if self.stored().range().is_some() { 12f64.sqrt().recip() / setting.units.scale } else { 0.0 };
        Problem {
            layout: Layout::Picture(canvas),
            clipped: observed.clipped,
            noise: KnownNoise { rounding, usual_model_error: setting.psf.usual_error, ..KnownNoise::default() },
            ..Problem::new(operator, observed.planes, observed.gaps, setting.units.clone())
        }
    }
}
