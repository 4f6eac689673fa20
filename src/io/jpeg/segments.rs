//! A JPEG as a list of its segments (ITU-T T.81, annex B).

use crate::error::{Result, refuse};

pub(super) const APPLICATION: u8 = 0xE0;
pub(super) const START_OF_SCAN: u8 = 0xDA;
const END_OF_IMAGE: u8 = 0xD9;

pub(super) struct Segment<'a> {
    pub(super) marker: u8,
    pub(super) body: &'a [u8],
    /// What follows a scan's header, with its restart markers.
    pub(super) coded: &'a [u8],
}

/// Those up to the end of the image. A thumbnail lies within a segment, so its end is not taken for that.
pub(super) fn all(bytes: &[u8]) -> Result<Vec<Segment<'_>>> {
    let mut segments: Vec<Segment<'_>> = Vec::new();
    let mut rest = bytes.get(2..).unwrap_or_default();
    loop {
        match *rest {
            [0xFF, END_OF_IMAGE, ..] if segments.iter().any(|own| own.marker == START_OF_SCAN) => return Ok(segments),
            [0xFF, marker @ (0xC0..=0xCF | 0xDA..=0xFE), high, low, ref after @ ..] => {
                let len = usize::from(u16::from_be_bytes([high, low])).saturating_sub(2);
                let Some((body, after)) = after.split_at_checked(len) else { break };
                let is_marker = |pair: &[u8]| pair[0] == 0xFF && !matches!(pair[1], 0 | 0xD0..=0xD7 | 0xFF);
                let coded_len = if marker == START_OF_SCAN { after.windows(2).position(is_marker) } else { Some(0) };
                let (coded, after) = after.split_at(coded_len.unwrap_or(after.len()));
                segments.push(Segment { marker, body, coded });
                rest = after;
            }
            [_, ref after @ ..] => rest = after,
            [] => break,
        }
    }
    refuse!(Format, "the JPEG is truncated")
}
