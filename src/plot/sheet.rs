//! The before, the after and the residual as one picture, under the verdict.

use font8x8::{BASIC_FONTS, UnicodeFonts};

use super::picture::Tones;
use super::verdict::{Standing, Verdict};
use crate::array::{Header, Image, SampleType, Samples};
use crate::findings::{Diagnostics, View};
use crate::report::Report;

/// A letter is 8 × 8 dots of this side.
const DOT: usize = 2;
const GAP: usize = 8;
const LINE: usize = 8 * DOT + GAP;
/// Smaller views are enlarged, and a signal is drawn on a square of this side.
const LEAST_SIDE: usize = 256;

type Colour = [f32; 3];
const INK: Colour = [29.0, 35.0, 41.0];

struct Sheet {
    width: usize,
    pixels: Vec<Colour>,
}

impl Sheet {
    fn write(&mut self, text: &str, [top, left]: [usize; 2], colour: Colour) {
        for (number, letter) in text.chars().filter_map(|letter| BASIC_FONTS.get(letter)).enumerate() {
            let dots = (0..8 * DOT).flat_map(|y| (0..8 * DOT).map(move |x| (y, x)));
            for (y, x) in dots.filter(|(y, x)| letter[y / DOT] >> (x / DOT) & 1 == 1) {
                self.pixels[(top + y) * self.width + left + 8 * DOT * number + x] = colour;
            }
        }
    }

    fn draw(&mut self, view: &View, tones: Tones, [top, left]: [usize; 2]) {
        let [height, width] = size(view);
        let len = view.grid.len();
        if view.is_signal() {
            let row = |index: usize| ((1.0 - tones.level(view.planes[index]) / 255.0) * (height - 1) as f32) as usize;
            for x in 0..width {
                let rows = (x * (len - 1) / width..=(x + 1) * (len - 1) / width).map(row);
                for y in rows.clone().min().unwrap_or(0)..=rows.max().unwrap_or(0) {
                    self.pixels[(top + y) * self.width + left + x] = INK;
                }
            }
            return;
        }
        let zoom = width / view.grid.width();
        for (y, x) in (0..height).flat_map(|y| (0..width).map(move |x| (y, x))) {
            let index = y / zoom * view.grid.width() + x / zoom;
            let level = |channel: usize| tones.level(view.planes[(channel * len + index) % view.planes.len()]);
            self.pixels[(top + y) * self.width + left + x] = [0, 1, 2].map(level);
        }
    }
}

/// The height and the width that it is drawn at.
fn size(view: &View) -> [usize; 2] {
    if view.is_signal() {
        return [LEAST_SIDE, 2 * LEAST_SIDE];
    }
    let sides = [view.grid.rows(), view.grid.width()];
    sides.map(|side| side * LEAST_SIDE.div_ceil(sides[0].max(sides[1])))
}

pub(super) fn image(report: &Report) -> Image {
    let nothing = Diagnostics::default();
    let diagnostics = report.estimate.diagnostics.as_deref().unwrap_or(&nothing);
    let mut panels = Vec::new();
    if let Some([before, after]) = &diagnostics.pair {
        // A curve is not to be cut off.
        let tones = Tones::of(if after.is_signal() { before } else { after });
        panels.push(("Before", before, if diagnostics.shows_sinogram { Tones::of(before) } else { tones }));
        panels.push(("After", after, tones));
    }
    panels.extend(diagnostics.residual.as_ref().map(|view| ("Residual", view, Tones::of_residual(view))));

    let step = |view: &View| size(view)[1].max(LEAST_SIDE) + GAP;
    let width = GAP + panels.iter().map(|(_, view, _)| step(view)).sum::<usize>().max(3 * LEAST_SIDE);
    let height = 2 * (GAP + LINE) + panels.iter().map(|(_, view, _)| size(view)[0]).max().unwrap_or(0);
    let mut sheet = Sheet { width, pixels: vec![[255.0; 3]; width * height] };
    let standing = Verdict::of(report, diagnostics).standing();
    let colour = match standing {
        Standing::Holds => [46.0, 125.0, 79.0],
        Standing::Unsure => [199.0, 119.0, 0.0],
        Standing::Fails => [179.0, 38.0, 30.0],
    };
    sheet.write(standing.headline(), [GAP, GAP], colour);
    let mut left = GAP;
    for (label, view, tones) in panels {
        sheet.write(label, [GAP + LINE, left], INK);
        sheet.draw(view, tones, [GAP + 2 * LINE, left]);
        left += step(view);
    }
    Image {
        header: Header::picture(height, width, 3, SampleType::U8),
        samples: Samples::Single(sheet.pixels.into_flattened()),
    }
}
