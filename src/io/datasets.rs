//! Which of a file's several arrays is meant.

use crate::error::{Result, refuse};

/// An error lists no more than this many.
const MOST_LISTED: usize = 40;

pub(super) struct Listed {
    pub(super) name: String,
    /// Empty if it is not known.
    pub(super) shape: Vec<usize>,
}

/// The one that is `wanted`, by its name or its number from 0; or else the only one that is more than a single number.
pub(super) fn choose(arrays: &[Listed], wanted: Option<&str>) -> Result<usize> {
    if arrays.is_empty() {
        refuse!(Format, "the file holds no array of numbers");
    }
    if let Some(wanted) = wanted {
        let named = arrays.iter().position(|array| array.name == wanted.trim_start_matches('/'));
        let Some(number) = named.or(wanted.parse().ok().filter(|&number| number < arrays.len())) else {
            refuse!(Data, "`dataset`: the file has no array {wanted}; it has {}", in_words(arrays));
        };
        return Ok(number);
    }
    let is_image = |number: &usize| {
        let shape = &arrays[*number].shape;
        shape.is_empty() || shape.iter().any(|&side| side > 1)
    };
    match (0..arrays.len()).filter(is_image).collect::<Vec<_>>()[..] {
        [only] => Ok(only),
        [] if arrays.len() == 1 => Ok(0),
        _ => refuse!(Data, "the file holds several arrays, and `dataset` must name one: {}", in_words(arrays)),
    }
}

fn in_words(arrays: &[Listed]) -> String {
    let printable = |name: &str| name.replace(|letter: char| letter.is_control() || letter == '`', "?");
    let mut words: Vec<String> =
        arrays.iter().take(MOST_LISTED).map(|array| format!("{} {:?}", printable(&array.name), array.shape)).collect();
    if arrays.len() > MOST_LISTED {
        words.push(format!("and {} more", arrays.len() - MOST_LISTED));
    }
    words.join("; ")
}
