//! Any linear problem.

use super::general::{self, Inversion};
use super::{Options, Restored};
use crate::array::vector::dot;
use crate::array::{Grid, Header, Image, SampleType};
use crate::error::{Result, refuse};
use crate::operator::general::{General, LinearOperator};
use crate::operator::matrix::Measured;
use crate::transform::Basis;
use crate::{memory, random};

/// ⟨Ax, y⟩ and ⟨x, Aᵀy⟩ may differ by this share, which single precision stays far below.
const ADJOINT_TOLERANCE: f64 = 1e-3;

pub(super) fn restore(
    data: Image,
    operator: &dyn LinearOperator,
    shape: &[usize],
    options: &Options,
) -> Result<Restored> {
    let edge = general::edge(options)?;
    if !(1..=3).contains(&shape.len()) {
        refuse!(Options, "--shape takes one to three sides, not {}", shape.len());
    }
    if data.header.complex {
        refuse!(Data, "the data are complex; give real and imaginary parts as separate rows");
    }
    if data.samples.len() != operator.data_len() {
        refuse!(Data, "there are {} data, but the matrix has {} rows", data.samples.len(), operator.data_len());
    }
    let unknowns = memory::sample_count(shape)?;
    memory::check(general::working_bytes(unknowns, operator.data_len()), "this problem")?;
    check_adjoint(operator, unknowns)?;
    let Some(scale) = general::scale(data.samples.iter()) else { refuse!(Data, "every datum is NaN or infinite") };
    let mut values: Vec<f32> = data.samples.iter().map(|value| (value / scale) as f32).collect();
    let measured = Measured::new(operator, &mut values);
    let general = General::new(&measured, Basis::new(Grid::new(shape), edge), None);
    let (image, mut estimate, _) = Inversion::new(&general, scale, options).restore(&values);
    estimate.warnings.extend(general::missing_warning(data.samples.len() - values.len()));

    let stored = if data.samples.is_double() { SampleType::F64 } else { SampleType::F32 };
    let mut samples = crate::array::Samples::zeros(stored, unknowns);
    image.iter().enumerate().for_each(|(index, &value)| samples.set(index, f64::from(value) * scale));
    let header = Header { axes: Some("ZYX"[3 - shape.len()..].into()), ..Header::new(shape.into(), stored) };
    let input_axes = crate::array::axes::of_image(&data.header).unwrap_or_default();
    Ok(Restored { image: Image { header, samples }, estimate, uncertainty: None, input_axes })
}

/// With a wrong adjoint the iterations would go on, and converge to nonsense.
fn check_adjoint(operator: &dyn LinearOperator, unknowns: usize) -> Result<()> {
    let (x, mut ax, mut back) = (random::normal(unknowns, 0), vec![0.0; operator.data_len()], vec![0.0; unknowns]);
    operator.forward(&x, &mut ax);
    let size = dot(&ax, &ax).sqrt();
    if !(size > 0.0 && size.is_finite()) {
        refuse!(Data, "the matrix is all zeros, or has entries that are not finite in single precision");
    }
    let y: Vec<f32> = ax.iter().map(|&value| (f64::from(value) / size) as f32).collect();
    operator.adjoint(&y, &mut back);
    let mismatch = (dot(&x, &back) / size - 1.0).abs();
    if mismatch.is_nan() || mismatch > ADJOINT_TOLERANCE {
        refuse!(Data, "the operator's adjoint is not its transpose: their inner products differ by {mismatch:.1e}");
    }
    Ok(())
}
