//! The head phantom of Shepp and Logan, with Toft's higher contrast.

use crate::array::parallel::for_chunks;

/// An ellipse in a square that spans −1 to 1, with y up.
struct Ellipse {
    value: f64,
    half_axes: [f64; 2],
    centre: [f64; 2],
    tilt_degrees: f64,
}

const fn ellipse(value: f64, half_axes: [f64; 2], centre: [f64; 2], tilt_degrees: f64) -> Ellipse {
    Ellipse { value, half_axes, centre, tilt_degrees }
}

const HEAD: [Ellipse; 10] = [
    ellipse(1.0, [0.69, 0.92], [0.0, 0.0], 0.0),
    ellipse(-0.8, [0.6624, 0.874], [0.0, -0.0184], 0.0),
    ellipse(-0.2, [0.11, 0.31], [0.22, 0.0], -18.0),
    ellipse(-0.2, [0.16, 0.41], [-0.22, 0.0], 18.0),
    ellipse(0.1, [0.21, 0.25], [0.0, 0.35], 0.0),
    ellipse(0.1, [0.046, 0.046], [0.0, 0.1], 0.0),
    ellipse(0.1, [0.046, 0.046], [0.0, -0.1], 0.0),
    ellipse(0.1, [0.046, 0.023], [-0.08, -0.605], 0.0),
    ellipse(0.1, [0.023, 0.023], [0.0, -0.606], 0.0),
    ellipse(0.1, [0.023, 0.046], [0.06, -0.605], 0.0),
];

/// The value of the skull.
const WHITE: f64 = 255.0;
/// Where a pixel is sampled, in pixels from its centre.
const SUBSAMPLES: [f64; 4] = [-0.375, -0.125, 0.125, 0.375];

/// The phantom on a square of `side` pixels, from 0 to 255, each pixel averaged over its area.
pub(crate) fn picture(side: usize) -> Vec<f32> {
    let coordinate = |index: usize, offset: f64| (index as f64 + offset + 0.5) * 2.0 / side as f64 - 1.0;
    let tilts = HEAD.each_ref().map(|ellipse| ellipse.tilt_degrees.to_radians().sin_cos());
    let value = |x: f64, y: f64| -> f64 {
        let inside = |(ellipse, (sin, cos)): &(&Ellipse, (f64, f64))| {
            let x = x - ellipse.centre[0];
            let y = y - ellipse.centre[1];
            ((x * cos + y * sin) / ellipse.half_axes[0]).powi(2) + ((y * cos - x * sin) / ellipse.half_axes[1]).powi(2)
                <= 1.0
        };
        HEAD.iter().zip(tilts).filter(inside).map(|(ellipse, _)| ellipse.value).sum::<f64>().max(0.0)
    };
    let mut pixels = vec![0.0; side * side];
    for_chunks(&mut pixels, side, |row, pixels| {
        for (column, pixel) in pixels.iter_mut().enumerate() {
            let points =
                SUBSAMPLES.iter().flat_map(|&dy| SUBSAMPLES.map(|dx| (coordinate(column, dx), -coordinate(row, dy))));
            *pixel = (WHITE * points.map(|(x, y)| value(x, y)).sum::<f64>() / SUBSAMPLES.len().pow(2) as f64) as f32;
        }
    });
    pixels
}

/// The exact integral of [`picture`] along the ray x cos θ + y sin θ = `offset`, averaged over a detector's width.
/// Lengths are in pixels.
pub(crate) fn integral(side: usize, angle: f64, offset: f64) -> f64 {
    let unit = side as f64 / 2.0;
    let chord_area = |ellipse: &Ellipse| {
        let ([a, b], (sin, cos)) = (ellipse.half_axes, (angle - ellipse.tilt_degrees.to_radians()).sin_cos());
        let reach = (a * cos).hypot(b * sin);
        let middle = ellipse.centre[0] * angle.cos() + ellipse.centre[1] * angle.sin();
        // The area of the ellipse on the near side of a ray, up to a constant.
        let area = |offset: f64| {
            let s = ((offset / unit - middle) / reach).clamp(-1.0, 1.0);
            a * b * (s * (1.0 - s * s).sqrt() + s.asin())
        };
        ellipse.value * (area(offset + 0.5) - area(offset - 0.5))
    };
    WHITE * unit * unit * HEAD.iter().map(chord_area).sum::<f64>()
}
