//! Any linear problem.

use crate::array::frame::Picture;
use crate::array::units::{Survey, Units};
use crate::array::vector::{self, dot};
use crate::array::{Grid, Header, Image, SampleType, axes};
use crate::control::Progress;
use crate::engine::{self, Layout, Problem};
use crate::error::{Result, refuse};
use crate::evidence::Select;
use crate::findings::View;
use crate::operator::canvas::{Boundary, Canvas};
use crate::operator::custom::{Custom, LinearOperator};
use crate::operator::kernel::Kernel;
use crate::operator::{DataWeights, ForwardModel};
use crate::options::Options;
use crate::plan::{Part, Pieces, Plan};
use crate::transform::Edge;
use crate::{memory, random, warning};

/// ⟨Ax, y⟩ and ⟨x, Aᵀy⟩ may differ by this share, which single precision stays far below.
const ADJOINT_TOLERANCE: f64 = 1e-3;

pub(crate) struct LinearPlan<'a> {
    problem: Problem<'a>,
    /// How many data are not finite.
    left_out: usize,
    pieces: Pieces,
    input_axes: String,
}

impl<'a> LinearPlan<'a> {
    pub(crate) fn new(data: Image, map: &'a dyn LinearOperator, shape: &[usize], options: &Options) -> Result<Self> {
        if !(1..=3).contains(&shape.len()) {
            refuse!(Options, "`shape` takes one to three sides, not {}", shape.len());
        }
        if data.header.complex {
            refuse!(Data, "the data are complex; give real and imaginary parts as separate rows");
        }
        let count = data.samples.len();
        if count != map.data_len() {
            refuse!(Data, "there are {count} data, but the matrix has {} rows", map.data_len());
        }
        let unknowns = memory::sample_count(shape)?;
        let grid = Grid::new(shape);
        options.check_grid(grid)?;
        memory::check(engine::general_bytes(unknowns, count), "this problem")?;
        check_adjoint(map, unknowns)?;

        let is_double = data.samples.is_double();
        let survey = Survey::of(&data.samples, 0..count);
        let Some(units) = Units::by_peak(survey, is_double) else { refuse!(Data, "every datum is NaN or infinite") };
        let operator = ForwardModel::new(Custom { map, grid }, options.closed_edge()?);
        let left_out = count - survey.count;
        let mut problem = Problem::new(operator, units.reduce(data.samples), left_out, units);
        if options.select == Select::Auto && options.lambda.is_none() {
            problem = as_picture(&problem).unwrap_or(problem);
        }
        let header = Header::new(shape.into(), if is_double { SampleType::F64 } else { SampleType::F32 });
        let pieces = Pieces::new(&header, &"ZYX"[3 - shape.len()..], "ZYX")?;
        Ok(Self { problem, left_out, pieces, input_axes: axes::of_image(&data.header).unwrap_or_default() })
    }
}

impl Plan for LinearPlan<'_> {
    fn pieces(&self) -> &Pieces {
        &self.pieces
    }

    fn input_axes(&self) -> String {
        self.input_axes.clone()
    }

    fn piece_bytes(&self) -> u64 {
        engine::general_bytes(self.pieces.piece_len(), self.problem.data.len())
    }

    fn restore_frame(&self, _: usize, _: Picture, options: &Options, progress: &Progress) -> Result<Part> {
        let mut restoration = engine::restore(&self.problem, options, progress)?;
        let units = self.problem.image_units();
        restoration.show(|image| View::new(image, self.pieces.frames[0].grid, units.scale));
        warning::merge(&mut restoration.estimate.warnings, engine::left_out_warning(self.left_out));
        Ok(Part::frame(units.restore(restoration.image, f64::NEG_INFINITY), restoration.estimate))
    }
}

/// The same problem as one of denoising, if the operator only picks pixels, each at most once, and perhaps rotates
/// them. AᵀA is then a multiple of a mask, and Aᵀb is the picture with white noise.
fn as_picture(problem: &Problem<'_>) -> Option<Problem<'static>> {
    /// Of the entries of AᵀA, in single precision.
    const TOLERANCE: f32 = 1e-3;
    let is_measured = DataWeights::new(problem.data.iter().map(|value| f32::from(!value.is_nan())).collect());
    let operator = problem.operator.with_weights(Some(is_measured));
    let probe = random::signs(operator.image_len(), 1);
    let mut diagonal = Vec::new();
    operator.normal(&mut probe.clone(), &mut diagonal, &mut Vec::new());
    vector::combine(&mut diagonal, &probe, |product, sign| product * sign);
    let gain = diagonal.iter().copied().fold(0.0, f32::max);
    let seen = diagonal.iter().filter(|&&own| (own - gain).abs() < TOLERANCE * gain).count();
    let gaps = diagonal.iter().filter(|own| own.abs() < TOLERANCE * gain).count();
    if seen + gaps != diagonal.len() || seen != problem.data.len() - problem.gaps {
        return None;
    }

    let mut picture = Vec::new();
    operator.adjoint(&problem.data, &mut picture, &mut Vec::new());
    vector::combine(
        &mut picture,
        &diagonal,
        move |value, own| if own > gain / 2.0 { value / gain.sqrt() } else { f32::NAN },
    );
    let picture = problem.units.restore(picture, f64::NEG_INFINITY);
    let units = Units::centred(&Survey::of_planes(&picture, 1), picture.is_double());
    let boundary = if operator.basis().edge() == Edge::Wrap { Boundary::Periodic } else { Boundary::Reflect };
    let canvas = Canvas::new(operator.grid(), &Kernel::IDENTITY, boundary, true);
    let identity = ForwardModel::convolution(&Kernel::IDENTITY, canvas.grid, canvas.edge());
    (units.scale > 0.0).then(|| Problem {
        layout: Layout::Picture(canvas),
        operator_unit: operator.norm() * f64::from(gain).sqrt(),
        ..Problem::new(identity, units.reduce(picture), gaps, units)
    })
}

/// With a wrong adjoint the iterations would go on, and converge to nonsense.
fn check_adjoint(operator: &dyn LinearOperator, unknowns: usize) -> Result<()> {
    let image = random::normal(unknowns, 0);
    let mut data = vec![0.0; operator.data_len()];
    operator.forward(&image, &mut data);
    let size = dot(&data, &data).sqrt();
    if !(size > 0.0 && size.is_finite()) {
        refuse!(Data, "the matrix is all zeros, or has entries that are not finite in single precision");
    }
    let direction: Vec<f32> = data.iter().map(|&value| (f64::from(value) / size) as f32).collect();
    let mut back = vec![0.0; unknowns];
    operator.adjoint(&direction, &mut back);
    let mismatch = (dot(&image, &back) / size - 1.0).abs();
    if mismatch.is_nan() || mismatch > ADJOINT_TOLERANCE {
        refuse!(Data, "the operator's adjoint is not its transpose: their inner products differ by {mismatch:.1e}");
    }
    Ok(())
}
