//! Gives back the light that the prior has taken.
//!
//! Any penalty on roughness shrinks a peak, and that of a faint star most. The shapes are therefore kept,
//! and only their local brightness is fitted again, on a scale at which there is little noise.

use super::objective::Objective;
use crate::array::vector;
use crate::operator::blur::smoothed;

/// The standard deviation of the neighbourhood that shares a factor, in pixels.
const WIDTH: f64 = 4.0;
/// Light that is no brighter than this many deviations of that neighbourhood's noise gets half of the correction.
const FAINT: f32 = 1.0;

/// The scene's light, from its `roots`.
pub(super) fn refitted(objective: &mut Objective, roots: Vec<f32>) -> Vec<f32> {
    let Objective { window, data, .. } = objective;
    let mut light = roots;
    vector::map(&mut light, |root| root * root);
    let mut seen = vec![0.0; window.frame.len()];
    window.forward(&light, &mut seen, |light| light);
    let averaged = (2.0 * std::f64::consts::PI.sqrt() * WIDTH).powi(window.frame.axes().count() as i32) as f32;
    let mut missed = vector::copy(&data.counts);
    vector::add_scaled(&mut missed, -1.0, &data.background);
    vector::add_scaled(&mut missed, -1.0, &seen);
    vector::combine(&mut seen, &data.background, move |seen, sky| seen + FAINT * (sky / averaged).sqrt());

    let [mut factors, totals] = [(missed, 0.0), (seen, 1.0)].map(|(mut values, unmeasured)| {
        vector::combine(
            &mut values,
            &data.kinds,
            move |value, kind| if kind > 0.0 { value } else { unmeasured * value.max(0.0) },
        );
        let mut gathered = vec![0.0; light.len()];
        window.adjoint(&smoothed(&values, window.frame, WIDTH), &mut gathered);
        gathered
    });
    vector::combine(
        &mut factors,
        &totals,
        |missed, total| if total > 0.0 { (1.0 + missed / total).max(0.0) } else { 1.0 },
    );
    vector::combine(&mut light, &factors, |light, factor| light * factor);
    light
}
