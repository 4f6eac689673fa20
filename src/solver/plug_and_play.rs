//! Plug-and-play ADMM (Venkatakrishnan, Bouman and Wohlberg): a denoiser stands in for the prior's proximal map.

use super::{LeastSquares, Limits, Solved, Stop, relative};
use crate::array::vector::{self, add_scaled, dot};
use crate::control::Progress;
use crate::operator::penalty::{Damping, Symbol};

/// A denoiser that matches patches anew never settles exactly, so the step of a round is judged against the noise
/// that it is told of.
const STOP: Stop = Stop { tolerance: 0.5, max_iterations: 30 };
/// An inverse that is not exact is improved until its residual is this small, but no more than this often.
const INNER_STOP: Stop = Stop { tolerance: 0.02, max_iterations: 8 };

/// The noise levels that the denoiser is told of.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Schedule {
    /// The level falls geometrically over this many rounds, and then stays.
    pub(crate) rounds: usize,
    pub(crate) first_level: f64,
    pub(crate) last_level: f64,
    /// The penalty of ADMM, times the level squared.
    pub(crate) penalty: f64,
}

/// Goes on from `start`. `denoise(image, level, progress)` removes white noise.
pub(crate) fn solve(
    problem: &LeastSquares<'_>,
    start: Vec<f32>,
    denoise: impl Fn(&[f32], f32, &Progress) -> Vec<f32>,
    schedule: Schedule,
    limits: Limits,
    progress: &Progress,
) -> Solved {
    let identity = Symbol::identity(problem.operator.basis());
    let no_weights = vec![0.0; start.len() / problem.operator.grid().len()];
    let mut inverse = problem.inverse(&start);
    let mut multiplier = vec![0.0; start.len()];
    let mut target = Vec::new();
    let mut image = Vec::new();
    let mut clean = start;
    let mut round = 0;
    let outcome = limits.or(STOP).iterate(1, |_| {
        let along = (round as f64 / (schedule.rounds - 1) as f64).min(1.0);
        let level = schedule.first_level * (schedule.last_level / schedule.first_level).powf(along);
        let penalty = (schedule.penalty / (level * level)) as f32;
        vector::assign(&mut target, &clean);
        vector::combine(&mut target, &multiplier, move |clean, multiplier| penalty * (clean - multiplier));
        let damping = Damping { symbol: &identity, weights: &no_weights, identity: penalty };
        INNER_STOP.iterate(1, |_| {
            vector::assign(&mut image, &target);
            Some(inverse.solve(&damping, &mut image))
        });

        add_scaled(&mut multiplier, 1.0, &image);
        let mut next = denoise(&multiplier, level as f32, &progress.part(1.0 / schedule.rounds as f64));
        if let Some(bound) = &problem.bound {
            bound.project(&mut next);
        }
        add_scaled(&mut multiplier, -1.0, &next);
        add_scaled(&mut clean, -1.0, &next);
        let step = (dot(&clean, &clean) / clean.len() as f64).sqrt();
        clean = next;
        round += 1;
        if progress.is_cancelled() {
            return None;
        }
        Some(if round < schedule.rounds { f64::INFINITY } else { relative(step, level) })
    });
    Solved { image: clean, outcome }
}
