//! The slices that a stack's geometry and model are found from.

use super::scan::Sinograms;
use super::sinogram::Sinogram;
use crate::array::statistics::evenly_ranked;
use crate::array::units::Survey;
use crate::error::Result;

/// Each costs about as much as two slices that are only solved.
const MOST_SLICES: usize = 3;
/// A slice's contrast is judged from some of its views, averaged over this many detectors to quieten the noise.
const DETECTORS: usize = 8;
/// A slice is air unless its contrast is this many times the noise of those averages, and this share of the greatest.
const SIGNIFICANT: f64 = 3.0;
const LEAST_SHARE: f64 = 0.02;

/// A few slices that span the range of contrast among those that hold some of the sample, the strongest last.
pub(super) fn with_signal(sinograms: &Sinograms) -> Result<Vec<usize>> {
    if sinograms.slices == 1 {
        return Ok(vec![0]);
    }
    let mut sums = vec![[0.0; 3]; sinograms.slices];
    for view in sinograms.sampled_views() {
        let slab = sinograms.slabs.of_view(view)?;
        for (slice, sums) in sums.iter_mut().enumerate() {
            if let Some([contrast, noise]) = contrast_and_noise(&sinograms.views(&slab, view..view + 1, slice)) {
                *sums = [sums[0] + contrast, sums[1] + noise, sums[2] + 1.0];
            }
        }
    }
    let levels = |[contrast, noise, count]: [f64; 3]| {
        if count > 0.0 { [contrast, noise].map(|sum| (sum / count).sqrt()) } else { [-1.0, 0.0] }
    };
    let slices: Vec<[f64; 2]> = sums.into_iter().map(levels).collect();
    let strongest = (0..slices.len()).max_by(|&a, &b| slices[a][0].total_cmp(&slices[b][0])).unwrap_or(0);
    let mut candidates = Vec::new();
    for (number, &[contrast, noise]) in slices.iter().enumerate() {
        if number == strongest || contrast > (SIGNIFICANT * noise).max(LEAST_SHARE * slices[strongest][0]) {
            candidates.push((contrast, number));
        }
    }
    Ok(evenly_ranked(candidates, MOST_SLICES))
}

/// The mean square of local averages in one view, and the part of that which is noise; `None` if nothing is measured.
fn contrast_and_noise(view: &Sinogram) -> Option<[f64; 2]> {
    let groups = view.values.chunks(DETECTORS).map(Survey::of_values);
    let means: Vec<f64> = groups.filter(|group| group.count > 0).map(|group| group.mean()).collect();
    // A beam that drifts lifts a whole view, with no sample in it.
    let level = means.iter().sum::<f64>() / means.len() as f64;
    let contrast = means.iter().map(|mean| (mean - level).powi(2)).sum::<f64>() / means.len() as f64;
    (!means.is_empty()).then(|| [contrast, view.noise_level().powi(2) / DETECTORS as f64])
}
