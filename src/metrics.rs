//! How close an image is to a reference.

use serde::Serialize;

use crate::array::frame::Frame;
use crate::array::{Grid, Image, Samples, axes};
use crate::error::{Result, refuse};

/// Stands for the infinite PSNR of identical images, which JSON cannot hold.
const IDENTICAL_PSNR: f64 = 999.0;
/// The side of SSIM's uniform window and its two stabilisers, as scikit-image has them by default.
const WINDOW: usize = 7;
const STABILISERS: [f64; 2] = [0.01, 0.03];

#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Comparison {
    pub(crate) psnr: f64,
    pub(crate) ssim: f64,
    /// ‖image − reference‖/‖reference‖.
    pub(crate) relative_error: f64,
    pub(crate) max_error: f64,
    pub(crate) peak: f64,
}

/// Compares the samples that the reference has. Complex images are compared by magnitude unless both are complex.
pub(crate) fn compare(image: &Image, reference: &Image, peak: Option<f64>) -> Result<Comparison> {
    let squeezed = |image: &Image| image.shape().iter().copied().filter(|&side| side > 1).collect::<Vec<_>>();
    if squeezed(image) != squeezed(reference) {
        refuse!(Data, "the shapes differ: {:?} and {:?}", image.shape(), reference.shape());
    }
    let [ours, theirs] = [image, reference].map(|image| Samples::Double(image.real_values().collect()));
    let Some((low, high)) = theirs.extremes() else { refuse!(Data, "the reference has no finite sample") };
    let holes = ours.iter().zip(theirs.iter()).filter(|(a, b)| b.is_finite() && !a.is_finite()).count();
    if holes > 0 {
        refuse!(Data, "{holes} samples are finite in the reference but not in the image");
    }
    let from_type = reference.header.stored.range().map(|(low, high)| high - low);
    let from_values = Some(high.max(0.0) - low.min(0.0)).filter(|&range| range > 0.0);
    let peak = peak.or(from_type).or(from_values).unwrap_or(1.0);

    let both_complex = image.header.complex && reference.header.complex;
    let error = |index: usize| {
        if both_complex {
            [0, 1].map(|part| image.samples.get(2 * index + part) - reference.samples.get(2 * index + part))
        } else {
            [ours.get(index) - theirs.get(index), 0.0]
        }
    };
    let (mut count, mut squares, mut energy, mut max_error) = (0.0, 0.0, 0.0, 0.0f64);
    for (index, value) in theirs.iter().enumerate().filter(|(_, value)| value.is_finite()) {
        let [re, im] = error(index);
        let size = re.hypot(im);
        (count, squares, energy) = (count + 1.0, squares + (size / peak).powi(2), energy + (value / peak).powi(2));
        max_error = max_error.max(size);
    }
    Ok(Comparison {
        psnr: (-10.0 * (squares / count).log10()).min(IDENTICAL_PSNR),
        ssim: if max_error == 0.0 { 1.0 } else { ssim(&ours, &theirs, reference, peak)? },
        relative_error: if squares == 0.0 { 0.0 } else { (squares / energy).sqrt().min(f64::MAX) },
        max_error,
        peak,
    })
}

/// The mean structural similarity over all windows of all planes.
fn ssim(ours: &Samples, theirs: &Samples, reference: &Image, peak: f64) -> Result<f64> {
    let header = &reference.header;
    let unnamed = || format!("{}YX", "T".repeat(header.shape.len() - 2));
    let letters = axes::of_image(header).unwrap_or_else(|_| unnamed());
    let (mut total, mut windows) = (0.0, 0.0);
    for frame in Frame::all(header, &letters, "ZYXA")? {
        let [a, b] =
            [ours, theirs].map(|image| frame.gather(image).iter().map(|value| value / peak).collect::<Vec<_>>());
        for (a, b) in a.chunks(frame.grid.len()).zip(b.chunks(frame.grid.len())) {
            for similarity in similarities(a, b, frame.grid).filter(|similarity| similarity.is_finite()) {
                (total, windows) = (total + similarity, windows + 1.0);
            }
        }
    }
    Ok(if windows > 0.0 { total / windows } else { 0.0 })
}

fn similarities(a: &[f64], b: &[f64], mut grid: Grid) -> impl Iterator<Item = f64> {
    let mut moments: Vec<[f64; 5]> = a.iter().zip(b).map(|(&a, &b)| [a, b, a * a, b * b, a * b]).collect();
    let mut count = 1.0;
    for axis in grid.axes() {
        let side = WINDOW.min(grid.0[axis]);
        let mut next = grid;
        next.0[axis] -= side - 1;
        let window_sum = |index: usize| {
            let line = moments[grid.index(next.position(index))..].iter().step_by(grid.stride(axis)).take(side);
            line.copied().fold([0.0; 5], crate::array::parallel::add)
        };
        (moments, grid, count) = ((0..next.len()).map(window_sum).collect(), next, count * side as f64);
    }
    let [for_means, for_variances] = STABILISERS.map(|stabiliser| stabiliser * stabiliser);
    let unbiased = count / (count - 1.0).max(1.0);
    moments.into_iter().map(move |sums| {
        let [a, b, aa, bb, ab] = sums.map(|sum| sum / count);
        let variances = unbiased * (aa - a * a + bb - b * b);
        let covariance = unbiased * (ab - a * b);
        (2.0 * a * b + for_means) * (2.0 * covariance + for_variances)
            / ((a * a + b * b + for_means) * (variances + for_variances))
    })
}
