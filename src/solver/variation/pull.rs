//! Rows of penalty·Tᵀ(z − w), by which the split pulls at the image.

use multiversion::multiversion;

use super::{Layout, row_along};

/// A row of s, or part of one, with its k.
#[derive(Clone, Copy)]
struct Shrunk<'a> {
    s: &'a [f32],
    kept: &'a [f32],
}

impl Shrunk<'_> {
    /// z − w.
    #[inline(always)]
    fn reflected(self, x: usize) -> f32 {
        self.s[x] * (2.0 * self.kept[x] - 1.0)
    }

    #[inline(always)]
    fn part(self, start: usize, len: usize) -> Self {
        Self { s: &self.s[start..][..len], kept: &self.kept[start..][..len] }
    }
}

/// [`pull_row`] for first differences, in one pass. Before the first place along an axis comes the last. That suits a
/// mirror too, where the last difference is always zero. The `state` may start at a later row than the first.
pub(super) fn pull_gradient(
    layout: Layout<'_>,
    gradient: &[(usize, f32)],
    (state, first_row): (&[f32], usize),
    penalty: f32,
    row: usize,
    out: &mut [f32],
) {
    let grid = layout.difference.grid();
    let width = grid.width();
    let (plane, row) = (row / grid.rows(), row % grid.rows());
    let shrunk = |row: usize, direction: usize| {
        let state = &state[(row - first_row) * layout.row_len()..];
        Shrunk { s: &state[(plane * gradient.len() + direction) * width..], kept: &state[layout.bands() * width..] }
    };
    let mut terms = [(shrunk(row, 0), shrunk(row, 0), 0.0); 3];
    out[0] = 0.0;
    for (direction, (&(axis, factor), term)) in gradient.iter().zip(&mut terms).enumerate() {
        let factor = factor * penalty * layout.plane_factors[plane];
        let own = shrunk(row, direction);
        let (first, rest) = if axis == 2 {
            (own.reflected(width - 1), own)
        } else {
            let before =
                shrunk(row_along(grid, row, axis, |place| (place + grid.0[axis] - 1) % grid.0[axis]), direction);
            (before.reflected(0), before.part(1, width - 1))
        };
        out[0] += factor * (first - own.reflected(0));
        *term = (rest, own.part(1, width - 1), factor);
    }
    let [a, b, c] = terms;
    match gradient.len() {
        1 => fill_divergence([a], &mut out[1..]),
        2 => fill_divergence([a, b], &mut out[1..]),
        _ => fill_divergence([a, b, c], &mut out[1..]),
    }
}

/// Each term is a direction's samples before those of `out`, its own, and a factor.
#[multiversion(targets = "simd")]
fn fill_divergence<const N: usize>(mut terms: [(Shrunk<'_>, Shrunk<'_>, f32); N], out: &mut [f32]) {
    let len = out.len();
    for (before, own, _) in &mut terms {
        (*before, *own) = (before.part(0, len), own.part(0, len));
    }
    for (x, out) in out.iter_mut().enumerate() {
        let mut sum = 0.0;
        for (before, own, factor) in terms {
            sum += factor * (before.reflected(x) - own.reflected(x));
        }
        *out = sum;
    }
}

#[multiversion(targets = "simd")]
pub(super) fn pull_row(layout: Layout<'_>, state: &[f32], penalty: f32, row: usize, out: &mut [f32]) {
    let difference = layout.difference;
    let grid = layout.difference.grid();
    let plane = row / grid.rows();
    let row = row % grid.rows();
    let width = grid.width();
    let factor = penalty * layout.plane_factors[plane];
    out.fill(0.0);
    for scale in 0..difference.scales() {
        for direction in 0..difference.directions() {
            let band = plane * difference.directions() + direction;
            difference.for_adjoint_runs([scale, direction], row, |run| {
                let source = &state[run.row * layout.row_len() + scale * layout.scale_len() + run.from..];
                let s = &source[band * width..];
                let kept = &source[layout.bands() * width..];
                let value = factor * run.value;
                for (out, (s, k)) in out[run.to].iter_mut().zip(s.iter().zip(kept)) {
                    *out += value * s * (2.0 * k - 1.0);
                }
            });
        }
    }
}
