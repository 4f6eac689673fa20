//! Sinograms.

use super::phantom;
use crate::array::{Header, Image, SampleType, Samples};
use crate::error::{Result, refuse};
use crate::operator::Operator;
use crate::operator::radon::Radon;

/// The sinogram of a square picture, at `angles` in radians. If it `is_phantom`, the integrals are exact.
pub(crate) fn project(truth: &Image, is_phantom: bool, angles: &[f64], centre: Option<f64>) -> Result<Image> {
    let side = match *truth.shape() {
        [height, width] if height == width && !truth.header.complex => width,
        _ => refuse!(Data, "give one square grey picture, not the shape {:?}", truth.shape()),
    };
    crate::memory::check(8 * crate::memory::sample_count(&[angles.len(), side])? as u64, "this sinogram")?;
    let centre = centre.unwrap_or((side - 1) as f64 / 2.0);
    let mut values = vec![0.0; angles.len() * side];
    if is_phantom {
        let integrals = angles
            .iter()
            .flat_map(|&angle| (0..side).map(move |detector| phantom::integral(side, angle, detector as f64 - centre)));
        values.iter_mut().zip(integrals).for_each(|(value, integral)| *value = integral as f32);
    } else {
        Radon::direct(side, side, centre, angles)
            .forward(&truth.samples.iter().map(|value| value as f32).collect::<Vec<_>>(), &mut values);
    }
    Ok(Image { header: Header::new(vec![angles.len(), side], SampleType::F32), samples: Samples::Single(values) })
}
