//! The five tasks, and how each is planned.

use crate::array::Header;
use crate::control::{Progress, Stage};
use crate::ct::{self, Scan};
use crate::error::{Result, refuse};
use crate::io::Opened;
use crate::linear::LinearPlan;
use crate::mri::{KSpacePlan, Sampling};
use crate::operator::custom::LinearOperator;
use crate::options::Options;
use crate::picture::{Outliers, PicturePlan};
use crate::plan::Plan;
use crate::prior::Prior;
use crate::psf::Psf;
use crate::warning::Warning;

/// What [`restore_file`](crate::restore_file) is to do with its input.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum Task<'a> {
    /// As [`denoise`](crate::denoise).
    Denoise,
    /// As [`deconv`](crate::deconv).
    Deconv(&'a Psf),
    /// As [`fourier`](crate::fourier).
    Fourier(&'a Sampling),
    /// As [`tomo`](crate::tomo).
    Tomo(&'a Scan),
    /// As [`solve`](crate::solve), with the operator and the shape of the unknown.
    Solve(&'a dyn LinearOperator, &'a [usize]),
}

/// A task that is ready to run.
pub(crate) enum Work<'a> {
    /// Its input has the shape of its result, and is read a part at a time.
    Picture(Box<PicturePlan>, Option<Box<Opened>>),
    /// It holds all of its input.
    Reconstruction(Box<dyn Plan + 'a>),
}

impl Work<'_> {
    pub(crate) fn plan(&self) -> &dyn Plan {
        match self {
            Self::Picture(plan, _) => plan.as_ref(),
            Self::Reconstruction(plan) => &**plan,
        }
    }
}

impl<'a> Task<'a> {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Denoise => "denoise",
            Self::Deconv(_) => "deconv",
            Self::Fourier(_) => "fourier",
            Self::Tomo(_) => "tomo",
            Self::Solve(..) => "solve",
        }
    }

    /// Whether its input is a picture, of the shape of its result.
    pub(crate) fn is_of_picture(self) -> bool {
        matches!(self, Self::Denoise | Self::Deconv(_))
    }

    /// If the axes of the `input` had no names, and were taken as these `letters`.
    pub(super) fn guessed_axes_warning(self, input: &Header, letters: &str) -> Option<Warning> {
        let names_axes = matches!(self, Self::Solve(..) | Self::Fourier(Sampling { trajectory: Some(_), .. }));
        let shape = &input.shape;
        let message = format!("the axes of the shape {shape:?} were taken as {letters}; --axes names them");
        (input.axes.is_none() && shape.len() > 2 && !names_axes).then(|| Warning::new("axes_guessed", message))
    }

    /// Refuses options that make no sense for it, whatever the data.
    pub(crate) fn check(self, options: &Options) -> Result<()> {
        options.check()?;
        let has_map = !matches!(self, Self::Solve(..) | Self::Tomo(Scan { fbp: true, .. }));
        if options.uncertainty && !has_map {
            refuse!(Options, "`uncertainty` has no calibrated map for solve, or under `fbp`");
        }
        if options.uncertainty && options.prior == Prior::L2 && !options.best && matches!(self, Self::Fourier(_)) {
            refuse!(
                Options,
                "`uncertainty` has no calibrated map for Fourier samples under `Prior::L2`; give `Prior::L1`"
            );
        }
        if options.best && matches!(self, Self::Tomo(Scan { fbp: true, .. })) {
            refuse!(Options, "`fbp` has no prior for `best` to choose; give one of them");
        }
        if options.noise.kind().is_some_and(|kind| kind.needs_picture) && !self.is_of_picture() {
            refuse!(
                Options,
                "`NoiseModel::{:?}` is measured in a picture, so it is for denoise and deconv",
                options.noise
            );
        }
        if options.joint && !self.is_of_picture() {
            refuse!(Options, "`joint` is for denoise and deconv");
        }
        if options.outliers == Outliers::Remove && matches!(self, Self::Solve(..)) {
            refuse!(Options, "`Outliers::Remove` needs data with neighbours, so it is not for solve");
        }
        if options.prior == Prior::Sources && !self.is_of_picture() {
            refuse!(Options, "`Prior::Sources` is for denoise and deconv; `nonneg` keeps any other image positive");
        }
        match self {
            Self::Denoise => Ok(()),
            Self::Deconv(psf) => psf.check(),
            Self::Fourier(sampling) => sampling.check(options),
            Self::Tomo(scan) => scan.source_distance().and(options.closed_edge()).map(drop),
            Self::Solve(..) => options.closed_edge().map(drop),
        }
    }

    pub(crate) fn plan(self, mut input: Opened, options: &'a Options, progress: &Progress) -> Result<Work<'a>> {
        self.check(options)?;
        progress.enter(Stage::Surveying);
        Ok(match self {
            Self::Denoise => {
                Work::Picture(Box::new(PicturePlan::new(&mut input, None, options)?), Some(Box::new(input)))
            }
            Self::Deconv(psf) => {
                Work::Picture(Box::new(PicturePlan::new(&mut input, Some(psf), options)?), Some(Box::new(input)))
            }
            Self::Fourier(sampling) => {
                Work::Reconstruction(Box::new(KSpacePlan::new(input.load()?, sampling, options)?))
            }
            Self::Tomo(scan) => Work::Reconstruction(ct::plan(input, scan, options, progress)?),
            Self::Solve(operator, shape) => {
                Work::Reconstruction(Box::new(LinearPlan::new(input.load()?, operator, shape, options)?))
            }
        })
    }
}
