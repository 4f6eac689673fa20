//! PSFs from formulas.

use crate::error::Result;
use crate::memory;
use crate::operator::kernel::Kernel;

/// Each pixel's share of a disk is summed from this many strips.
const STRIPS: usize = 32;

fn check_room(diameter: f64) -> Result<()> {
    memory::check((40.0 * diameter * diameter) as u64, "this PSF")
}

/// Each pixel has the area of it that the disk covers. For a signal, the disk is a line.
pub(super) fn disk(radius: f64, dimensions: usize) -> Result<Kernel> {
    if radius <= 0.5 {
        return Ok(Kernel::IDENTITY);
    }
    check_room(2.0 * radius)?;
    let reach = (radius - 0.5).ceil() as isize;
    let covered =
        |x: isize, half_chord: f64| ((x as f64 + 0.5).min(half_chord) - (x as f64 - 0.5).max(-half_chord)).max(0.0);
    let area = |y: isize, x: isize| match dimensions {
        1 => f64::from(y == 0) * covered(x, radius),
        _ => (0..STRIPS)
            .map(|strip| y as f64 - 0.5 + (strip as f64 + 0.5) / STRIPS as f64)
            .map(|y| covered(x, (radius * radius - y * y).max(0.0).sqrt()))
            .sum(),
    };
    let points: Vec<_> =
        (-reach..=reach).flat_map(|y| (-reach..=reach).map(move |x| ([0, y, x], area(y, x)))).collect();
    Ok(Kernel::from_points(&points))
}

/// Points about a pixel apart along the line, each shared among its four nearest pixels. A level motion of an odd
/// length is then a plain average of that many pixels.
pub(super) fn motion(length: f64, degrees: f64) -> Result<Kernel> {
    check_room(length)?;
    let (count, (sin, cos)) = (length.ceil().max(1.0), degrees.to_radians().sin_cos());
    let neighbours = |place: f64| {
        // The sine of a right angle's multiple is not quite 0, which would spoil the symmetry.
        let place = (place * 1e9).round() / 1e9;
        [(place.floor() as isize, 1.0 - (place - place.floor())), (place.floor() as isize + 1, place - place.floor())]
    };
    let mut points = Vec::new();
    for step in 0..count as usize {
        let along = length * ((step as f64 + 0.5) / count - 0.5);
        // Rows run downwards, so anticlockwise is towards lower rows.
        for (y, y_share) in neighbours(-along * sin) {
            points.extend(neighbours(along * cos).map(|(x, x_share)| ([0, y, x], y_share * x_share)));
        }
    }
    Ok(Kernel::from_points(&points))
}
