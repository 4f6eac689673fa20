//! Any linear problem.

use crate::array::units::{Survey, Units};
use crate::array::vector::dot;
use crate::array::{Grid, Header, Image, SampleType, Samples, axes};
use crate::control::Progress;
use crate::engine::{self, Problem};
use crate::error::{Result, refuse};
use crate::findings::View;
use crate::operator::ForwardModel;
use crate::operator::custom::{Custom, LinearOperator};
use crate::options::Options;
use crate::plan::{Part, Pieces, Plan};
use crate::{memory, random};

/// ⟨Ax, y⟩ and ⟨x, Aᵀy⟩ may differ by this share, which single precision stays far below.
const ADJOINT_TOLERANCE: f64 = 1e-3;

pub(crate) struct LinearPlan<'a> {
    problem: Problem<'a>,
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
        let problem = Problem::new(operator, units.reduce(data.samples), count - survey.count, units);
        let header = Header::new(shape.into(), if is_double { SampleType::F64 } else { SampleType::F32 });
        let pieces = Pieces::new(&header, &"ZYX"[3 - shape.len()..], "ZYX")?;
        Ok(Self { problem, pieces, input_axes: axes::of_image(&data.header).unwrap_or_default() })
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

    fn restore_frame(&self, _: usize, _: Samples, options: &Options, progress: &Progress) -> Result<Part> {
        let mut restoration = engine::restore(&self.problem, options, progress)?;
        let units = self.problem.image_units();
        restoration.show(|image| View::new(image, self.problem.operator.grid(), units.scale));
        Ok(Part::frame(units.restore(restoration.image, f64::NEG_INFINITY), restoration.estimate))
    }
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
