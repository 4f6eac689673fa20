//! The letters that name an array's axes.

use super::Header;
use crate::error::{Result, refuse};

const LETTERS: &str = "TZCYXA";
/// A last side this short is taken for channels: grey and alpha, RGB or RGBA.
pub(crate) const MOST_CHANNELS: usize = 4;

/// `letters` in capitals, if each is known and none is repeated.
pub(crate) fn parse(letters: &str) -> Result<String> {
    let letters = letters.to_ascii_uppercase();
    for (place, letter) in letters.char_indices() {
        if !LETTERS.contains(letter) {
            refuse!(Options, "`axes`: '{letter}' is not an axis; the letters are Z, Y, X, C, T and A");
        }
        if letters[..place].contains(letter) {
            refuse!(Options, "`axes`: '{letter}' is given twice");
        }
    }
    Ok(letters)
}

/// As [`parse`], if there is also one letter for each side of `shape`.
pub(crate) fn checked(letters: &str, shape: &[usize]) -> Result<String> {
    let letters = parse(letters)?;
    if letters.len() != shape.len() {
        refuse!(Data, "`axes` {letters} names {} axes, but the shape {shape:?} has {}", letters.len(), shape.len());
    }
    Ok(letters)
}

/// The axes of a picture or stack: as named, or else by convention.
pub(crate) fn of_image(header: &Header) -> Result<String> {
    if let Some(letters) = &header.axes {
        return Ok(letters.clone());
    }
    Ok(match header.shape[..] {
        [] => "",
        [_] => "X",
        [_, _] => "YX",
        [_, _, last] if last <= MOST_CHANNELS => "YXC",
        [_, _, _] => "ZYX",
        _ => refuse!(Data, "the axes of the shape {:?} have no names; give them, as in `axes` TZYX", header.shape),
    }
    .into())
}

/// The axes in the order of a format that has no interleaved colour.
pub(crate) fn channels_first(header: &Header) -> Result<Vec<usize>> {
    let mut order: Vec<usize> = (0..header.shape.len()).collect();
    if of_image(header)?.ends_with('C') {
        order.rotate_right(1);
    }
    Ok(order)
}
