//! The slices that a stack's geometry and model are found from.

use super::scan::Sinograms;
use crate::array::statistics::evenly_ranked;
use crate::array::units::Survey;

/// Each costs about as much as two slices that are only solved.
const MOST_SLICES: usize = 3;
/// A slice's contrast is judged from this many of its views, averaged over this many detectors to quieten the noise.
const VIEWS: usize = 16;
const DETECTORS: usize = 8;
/// A slice is air unless its contrast is this many times the noise of those averages, and this share of the greatest.
const SIGNIFICANT: f64 = 3.0;
const LEAST_SHARE: f64 = 0.02;

/// A few slices that span the range of contrast among those that hold some of the sample, the strongest last.
pub(super) fn with_signal(sinograms: &Sinograms) -> Vec<usize> {
    if sinograms.slices == 1 {
        return vec![0];
    }
    let slices: Vec<[f64; 2]> = (0..sinograms.slices).map(|number| contrast_and_noise(sinograms, number)).collect();
    let strongest = (0..slices.len()).max_by(|&a, &b| slices[a][0].total_cmp(&slices[b][0])).unwrap_or(0);
    let mut candidates = Vec::new();
    for (number, &[contrast, noise]) in slices.iter().enumerate() {
        if number == strongest || contrast > (SIGNIFICANT * noise).max(LEAST_SHARE * slices[strongest][0]) {
            candidates.push((contrast, number));
        }
    }
    evenly_ranked(candidates, MOST_SLICES)
}

/// The root mean square of local averages, and the part of that which is noise; −1 if nothing is measured.
fn contrast_and_noise(sinograms: &Sinograms, number: usize) -> [f64; 2] {
    let views = sinograms.views(number, sinograms.angles.len().div_ceil(VIEWS));
    let (mut squares, mut count) = (0.0, 0);
    for row in views.rows() {
        let groups = row.chunks(DETECTORS).map(Survey::of_values);
        let means: Vec<f64> = groups.filter(|group| group.count > 0).map(|group| group.mean()).collect();
        // A beam that drifts lifts a whole view, with no sample in it.
        let level = means.iter().sum::<f64>() / means.len() as f64;
        squares += means.iter().map(|mean| (mean - level).powi(2)).sum::<f64>();
        count += means.len();
    }
    let contrast = if count > 0 { (squares / count as f64).sqrt() } else { -1.0 };
    [contrast, views.noise_level() / (DETECTORS as f64).sqrt()]
}
