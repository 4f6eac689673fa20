//! The blur of one frame on its canvas: its noise level, its ℓ2 fit and its ℓ1 weight.

use std::time::Instant;

use super::canvas::Canvas;
use super::{Recipe, tiles, uncertainty};
use crate::array::{Grid, gaps};
use crate::evidence::block::Blocks;
use crate::evidence::fit::{self, Held};
use crate::evidence::refine::{Filter, Refined, Search, Trial};
use crate::evidence::terms::{self, Detail, Term};
use crate::operator::Operator;
use crate::operator::blur::blur;
use crate::operator::diagonal::{Diagonal, reciprocal};
use crate::operator::difference::Difference;
use crate::operator::penalty::{Damping, Differences, Roughness};
use crate::operator::psf::Kernel;
use crate::operator::window::{Window, Windowed};
use crate::solver::admm::{Admm, Regulariser};
use crate::solver::completion::complete;
use crate::solver::patch::splitting::Doubt;
use crate::solver::{Floor, Outcome, Stop, patch};
use crate::task::choice::{Choice, Noise, Smoothing, Spectra};
use crate::task::sharpen::{Problem, Solution, Weight};
use crate::task::{Options, Prior, Select};
use crate::transform::Edge;

/// When the blur passes less than this power at most frequencies, the spectrum shows the noise plainly.
const ERASED_GAIN: f32 = 0.01;
/// The risk is weighed by an inverse this many times more cautious than the ℓ2 solution's, or its estimate is noisy.
const EMPHASIS_DAMPING: f32 = 5.0;
/// The share of the work that finding the ℓ1 weight takes, for the progress bar.
const REFINING_SHARE: f64 = 0.3;
/// Missing data are then found to a small share of the noise.
const COMPLETION_STOP: Stop = Stop { tolerance: 4e-4, max_iterations: 300 };
/// Missing data and the fit depend on each other, and are found in turn until λ moves by less than this in its logarithm.
const SETTLED_LOG_LAMBDA: f64 = 0.5;
const MOST_ROUNDS: usize = 6;
/// Patches are matched better in a rough total-variation result, which does not ring. Its weight is this multiple of
/// σ² over a pixel's standard error.
const START_WEIGHT: f64 = 0.7;
const START_ITERATIONS: usize = 24;
/// Patches that are told of this many times the noise are already averaged whole.
const STRONGEST_PATCH: f64 = 30.0;

pub(super) struct Model<'a> {
    kernel: &'a Kernel,
    canvas: Canvas,
    operator: Windowed,
    options: &'a Options,
    recipe: &'a Recipe,
}

impl<'a> Model<'a> {
    pub(super) fn new(kernel: &'a Kernel, canvas: Canvas, options: &'a Options, recipe: &'a Recipe) -> Self {
        Self {
            kernel,
            canvas,
            operator: Windowed { diagonal: blur(kernel, canvas.grid, canvas.edge()), window: None },
            options,
            recipe,
        }
    }

    fn diagonal(&self) -> &Diagonal {
        &self.operator.diagonal
    }

    /// Of one plane of the frame, in which NaN is missing.
    pub(super) fn noise_level(&self, plane: &[f32]) -> f64 {
        self.block_noise_level(plane).unwrap_or_else(|| {
            let mut data = self.canvas.embed(plane.to_vec(), f32::NAN);
            let measured = data.iter().filter(|value| !value.is_nan()).count() as f32 / data.len() as f32;
            gaps::bridge(&mut data, self.canvas.grid, self.canvas.ends());
            let terms = self.terms(
                &self.operator.basis().spectrum_of(data),
                Roughness::Isotropic(1.0),
                Detail::Pooled,
                measured,
            );
            fit::with_exponent(&terms, Held::Nothing).levels.sigma
        })
    }

    /// By block evidence, where that is the better way.
    pub(super) fn block_noise_level(&self, plane: &[f32]) -> Option<f64> {
        let blocks = self.shows_noise_in_blocks().then(|| Blocks::cut(plane, self.canvas.frame, false));
        blocks.flatten().map(|blocks| blocks.noise_level(self.kernel))
    }

    /// Whether the blur is too weak for the spectrum to show the noise.
    pub(super) fn shows_noise_in_blocks(&self) -> bool {
        let spectrum = self.operator.basis().spectrum_grid();
        let (mut gains, mut erased, mut seen) = (vec![0.0; spectrum.width()], 0, 0);
        for row in (0..spectrum.rows()).step_by((spectrum.rows() / 64) | 1) {
            self.diagonal().fill_gain(row, &mut gains);
            erased += gains.iter().filter(|&&gain| gain < ERASED_GAIN).count();
            seen += gains.len();
        }
        2 * erased < seen
    }

    /// Completed data have the energy of the measured ones alone, so only their share of the freedom is counted.
    fn terms(&self, spectrum: &[f32], roughness: Roughness, detail: Detail, measured: f32) -> Vec<Term> {
        let mut terms = terms::list(self.diagonal(), spectrum, &roughness.symbol(self.operator.basis()), detail);
        terms.iter_mut().for_each(|term| term.count *= measured);
        terms
    }

    fn choose(&self, spectrum: &[f32], noise: Noise, has_width: bool) -> Choice {
        if let Some(choice) = self.recipe.choice.get() {
            return choice.clone();
        }
        let len = self.operator.basis().spectrum_grid().len();
        let terms = |plane: usize, roughness: Roughness, detail: Detail| {
            let measured = self.operator.window.as_ref().map_or(1.0, |window| {
                let scales = window.scales.chunks(self.canvas.grid.len()).cycle().nth(plane).unwrap_or_default();
                scales.iter().filter(|&&scale| scale > 0.0).count().max(1) as f32 / scales.len() as f32
            });
            self.terms(&spectrum[plane * len..][..len], roughness, detail, measured)
        };
        Spectra { terms: &terms, planes: spectrum.len() / len, noise, has_width }.choose(self.options)
    }

    /// Finds the missing data and the fit, each in turn.
    fn complete(&self, data: &mut [f32], window: &Window, noise: Noise) -> (Choice, Outcome) {
        let basis = self.operator.basis();
        let choose = |data: &[f32], has_width: bool| self.choose(&basis.spectrum_of(data.to_vec()), noise, has_width);
        let mut iterations = 0;
        let mut fill = |data: &mut [f32], choice: &Choice| {
            let (symbol, weights) = (choice.smooth.roughness.symbol(basis), choice.smooth.weights());
            let (damping, stop) = (Damping::new(&symbol, &weights), self.options.stop(COMPLETION_STOP));
            let outcome = complete(self.diagonal(), &window.scales, &damping, choice.levels.sigma, data, stop);
            iterations += outcome.iterations;
            Outcome { iterations, ..outcome }
        };
        let is_near = |a: &Choice, b: &Choice| (a.levels.lambda / b.levels.lambda).ln().abs() < SETTLED_LOG_LAMBDA;
        // A rough guess in the gaps has detail that no blur leaves, so the PSF is only judged at the end.
        let (mut choice, mut outcome) = (choose(data, false), Outcome::EXACT);
        for _ in 0..MOST_ROUNDS {
            outcome = fill(data, &choice);
            let previous = std::mem::replace(&mut choice, choose(data, false));
            if is_near(&previous, &choice) {
                break;
            }
        }
        if self.kernel.has_width() {
            let trusting = std::mem::replace(&mut choice, choose(data, true));
            if !is_near(&trusting, &choice) {
                outcome = fill(data, &choice);
            }
        }
        (choice, outcome)
    }

    /// The choice of λ, and the ℓ2 solution. `data` is on the canvas, with a guess where it is missing.
    fn smooth(&self, mut data: Vec<f32>, noise: Noise) -> (Choice, Solution) {
        let basis = self.operator.basis();
        let completed = self.operator.window.as_ref().map(|window| self.complete(&mut data, window, noise));
        let spectrum = basis.spectrum_of(data);
        let (choice, outcome) =
            completed.unwrap_or_else(|| (self.choose(&spectrum, noise, self.kernel.has_width()), Outcome::EXACT));
        let (symbol, weights, started) =
            (choice.smooth.roughness.symbol(basis), choice.smooth.weights(), Instant::now());
        let image = self.diagonal().smooth(spectrum, &Damping::new(&symbol, &weights));
        let solution = Solution { image, weight: choice.smooth.lambda, outcome, took: started.elapsed() };
        (choice, solution)
    }

    /// Restores `data`, which is on the canvas with a guess where `window` is 0, and was divided by `scale`.
    /// Also gives the variances of the result, if they are wanted.
    pub(super) fn solve(
        mut self,
        data: Vec<f32>,
        window: Option<Window>,
        noise: Noise,
        floor: Option<&Floor>,
        scale: f64,
    ) -> (Choice, Solution, Option<Vec<f32>>) {
        let options = self.options;
        let inexact = floor.is_some() || window.as_ref().is_some_and(|window| !window.is_mask());
        let mut kept = if options.prior != Prior::L2 || inexact { data.clone() } else { Vec::new() };
        window.iter().for_each(|window| window.apply(&mut kept));
        self.operator.window = window;
        let (choice, smooth) = self.smooth(data, noise);
        self.recipe.choice.get_or_init(|| choice.clone());
        if options.prior == Prior::Patch {
            let solution = self.by_patches(&kept, smooth, &choice, floor);
            return (choice, solution, None);
        }
        let problem = Problem { operator: &self.operator, data: &kept, floor, inexact_start: inexact };
        let refine = |search: Search<'_>, start| self.refine(problem, &smooth.image, &choice.smooth, search, start);
        let weight = *self.recipe.weight.get_or_init(|| Weight::choose(&choice, options, scale, refine));
        options.progress.reach(REFINING_SHARE);
        let solution = problem.solve(smooth, weight, &choice, options, &options.progress.part(1.0 - REFINING_SHARE));
        let variances = options.uncertainty.then(|| uncertainty::variances(&self.operator, &choice, &solution.image));
        (choice, solution, variances)
    }

    fn by_patches(&self, data: &[f32], smooth: Solution, choice: &Choice, floor: Option<&Floor>) -> Solution {
        let (started, progress, grid) = (Instant::now(), &self.options.progress, self.canvas.grid);
        let (sigma, strength) = (choice.levels.sigma, self.options.strength.sqrt().min(STRONGEST_PATCH));
        let (image, iterations) = if self.kernel.is_identity() {
            // A gap gets the smooth solution, which has no noise to remove.
            let scales = self
                .operator
                .window
                .iter()
                .flat_map(|window| window.scales.iter().cycle())
                .chain(std::iter::repeat(&1.0));
            let noisy: Vec<f32> = (data.iter().zip(&smooth.image).zip(scales))
                .map(|((&data, &smooth), &scale)| if scale > 0.0 { data } else { smooth })
                .collect();
            let mut image = patch::denoise(&noisy, grid, (strength * sigma) as f32, progress);
            floor.iter().for_each(|floor| floor.project(&mut image));
            (image, 0)
        } else {
            let (symbol, weights) = (choice.smooth.roughness.symbol(self.operator.basis()), choice.smooth.weights());
            let mean_of = |rule: fn(f32, f32) -> f32| self.diagonal().mean_of(&Damping::new(&symbol, &weights), rule);
            let doubt = Doubt {
                sigma: strength * sigma,
                error: strength * sigma * mean_of(|gain, damped| reciprocal(gain + damped)).sqrt(),
                passed: mean_of(|gain, damped| gain * reciprocal(gain + damped)),
            };
            let difference = Difference::new(self.operator.basis(), Differences { order: 1, levels: 1 });
            let mut admm = Admm::new(
                &self.operator,
                data,
                smooth.image,
                Regulariser::Variation(&difference),
                &choice.plane_factors,
                floor,
            );
            admm.advance(START_WEIGHT * sigma * sigma / doubt.error, START_ITERATIONS);
            patch::splitting::restore(&self.operator, data, admm.into_image(), doubt, floor, progress)
        };
        Solution {
            image,
            weight: smooth.weight,
            outcome: Outcome { iterations, converged: true },
            took: started.elapsed(),
        }
    }

    fn refine(
        &self,
        problem: Problem<'_>,
        start: &[f32],
        smoothing: &Smoothing,
        search: Search<'_>,
        weight: f64,
    ) -> Refined {
        let grid = self.canvas.grid;
        let floor = problem.floor.map(|floor| Floor { levels: floor.levels.clone() });
        let tiles = tiles::representative(start, grid, self.canvas.frame, self.kernel.reach_of(0.95));
        let parts: Vec<(Windowed, Vec<f32>, Vec<f32>)> = (tiles.iter())
            .flat_map(|(tile, corners)| corners.iter().map(move |&corner| (*tile, corner)))
            .map(|(tile, corner)| {
                let (operator, data) = self.tile(problem.data, corner, tile);
                (operator, data, grid.crop(start, corner, tile))
            })
            .collect();
        let whole = tiles.is_none().then_some((&self.operator, problem.data, start));
        let trials: Vec<Trial<'_>> =
            (parts.iter().map(|(operator, data, start)| (operator, &data[..], &start[..])).chain(whole))
                .map(|(operator, data, start)| Trial {
                    operator,
                    data,
                    start,
                    keep_measured: operator
                        .window
                        .as_ref()
                        .map(|window| Box::new(|data: &mut Vec<f32>| window.keep_measured(data)) as Filter<'_>),
                    emphasis: self.emphasis(&operator.diagonal, smoothing),
                    floor: floor.as_ref(),
                })
                .collect();
        search.run(&trials, weight, &self.options.progress.part(REFINING_SHARE))
    }

    /// The problem of one tile. If the frame is not mirrored, neither is the tile, and data near its edges are dropped.
    fn tile(&self, data: &[f32], corner: [usize; 3], tile: Grid) -> (Windowed, Vec<f32>) {
        let crop = |planes: &Vec<f32>| self.canvas.grid.crop(planes, corner, tile);
        let mut data = self.canvas.grid.crop(data, corner, tile);
        let mut window = (self.operator.window.as_ref())
            .map(|window| Window { scales: crop(&window.scales), at_least: window.at_least.as_ref().map(crop) });
        let edge = if self.kernel.is_identity() { Edge::Mirror } else { self.canvas.edge() };
        if edge == Edge::Wrap {
            let reach = self.kernel.reach().map(|reach| reach + 1);
            let is_inner = |index: usize| {
                let position = tile.position(index);
                let margin = |axis: usize| {
                    if tile.0[axis] < self.canvas.grid.0[axis] { reach[axis].min(tile.0[axis] / 4) } else { 0 }
                };
                (0..3).all(|axis| (margin(axis)..tile.0[axis] - margin(axis)).contains(&position[axis]))
            };
            let inner =
                Window { scales: (0..tile.len()).map(|index| f32::from(is_inner(index))).collect(), at_least: None };
            inner.apply(&mut data);
            inner.apply(&mut window.get_or_insert_with(|| inner.clone()).scales);
        }
        (Windowed { diagonal: blur(self.kernel, tile, edge), window }, data)
    }

    /// Errors of the image show only faintly in blurred data, so the risk is weighed by a regularised inverse.
    fn emphasis<'b>(&self, operator: &'b Diagonal, smoothing: &Smoothing) -> Option<Filter<'b>> {
        if self.kernel.is_identity() || self.options.select != Select::Auto {
            return None;
        }
        let symbol = smoothing.roughness.symbol(operator.basis());
        let weights: Vec<f32> = smoothing.weights().iter().map(|weight| weight * EMPHASIS_DAMPING).collect();
        Some(Box::new(move |data| {
            let inverse_gain = |gain: f32, damped: f32| gain * reciprocal(gain + damped) * reciprocal(gain + damped);
            operator.filter(data, &mut Vec::new(), &Damping::new(&symbol, &weights), inverse_gain);
        }))
    }
}
