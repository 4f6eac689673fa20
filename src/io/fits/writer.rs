//! The header of a restored image.

use super::{BLOCK, CARD, cards};
use crate::array::metadata::FitsPlace;
use crate::array::{Header, SampleType, axes};
use crate::error::Result;
use crate::io::meaning::Meaning;
use crate::io::plain::Plain;
use crate::io::raw::Endian;

/// The type that FITS keeps these samples in, and the BZERO that goes with it.
pub(super) fn disk_form(stored: SampleType) -> (SampleType, f64) {
    let on_disk = stored.range().and(SampleType::integer(stored.bytes(), stored.bytes() > 1));
    let low = |kind: SampleType| kind.range().map_or(0.0, |(low, _)| low);
    let on_disk = on_disk.unwrap_or(if stored.is_wide() { SampleType::F64 } else { SampleType::F32 });
    (on_disk, low(stored) - low(on_disk))
}

pub(super) fn plan(header: &Header) -> Result<Plain> {
    let (on_disk, zero) = disk_form(header.stored);
    let order = axes::channels_first(header)?;
    let bits = 8 * on_disk.bytes() as i64;
    let place = header.metadata.fits_place;
    let mut cards: Vec<(String, String)> = Vec::new();
    let mut card = |key: &str, value: &dyn ToString| cards.push((key.into(), value.to_string()));
    match place {
        // A string starts at the left of its field.
        FitsPlace::Extension => card("XTENSION", &format!("{:<20}", "'IMAGE   '")),
        _ => card("SIMPLE", &"T"),
    }
    card("BITPIX", &if on_disk.range().is_some() { bits } else { -bits });
    card("NAXIS", &order.len().max(1));
    if order.is_empty() {
        card("NAXIS1", &1);
    }
    order.iter().rev().zip(1..).for_each(|(&axis, number)| card(&format!("NAXIS{number}"), &header.shape[axis]));
    match place {
        FitsPlace::Alone => {}
        FitsPlace::Primary => card("EXTEND", &"T"),
        FitsPlace::Extension => {
            card("PCOUNT", &0);
            card("GCOUNT", &1);
        }
    }
    match header.metadata.calibration.as_ref().filter(|calibration| calibration.changes_values()) {
        Some(calibration) => {
            card("BSCALE", &real(calibration.scale));
            card("BZERO", &real(calibration.offset + calibration.scale * zero));
        }
        None if zero != 0.0 => {
            card("BSCALE", &1);
            card("BZERO", &(zero as i128));
        }
        None => {}
    }
    cards.extend(from_other_format(header, &order)?);
    let mut preamble: Vec<u8> = cards
        .iter()
        .flat_map(|(key, value)| format!("{:<CARD$}", format!("{key:<8}= {value:>20}")).into_bytes())
        .collect();
    preamble.extend(header.metadata.fits_cards.as_flattened());
    preamble.extend(b"END");
    preamble.resize(preamble.len().next_multiple_of(BLOCK), b' ');
    Ok(Plain { order, zero, block: BLOCK, ..Plain::new(preamble, on_disk, Endian::Big) })
}

pub(super) fn keeps(header: &Header, meaning: Meaning) -> bool {
    match meaning {
        Meaning::VoxelSize => header.metadata.voxel.as_ref().is_some_and(|voxel| voxel.microns()[2].is_some()),
        Meaning::Calibration => header.metadata.calibration.is_some(),
        Meaning::Interval | Meaning::Sky => true,
        _ => false,
    }
}

fn real(value: f64) -> String {
    format!("{value:.12E}")
}

fn string(text: &str) -> String {
    const LONGEST: usize = 30;
    let text = text.replace(['µ', 'μ'], "u");
    let printable: String = text.chars().take(LONGEST).map(|c| if c.is_ascii_graphic() { c } else { ' ' }).collect();
    format!("{:<20}", format!("'{:<8}'", printable.replace('\'', "''")))
}

/// The values' unit and the steps along the axes, unless the image has cards of its own for them.
fn from_other_format(header: &Header, order: &[usize]) -> Result<Vec<(String, String)>> {
    let metadata = &header.metadata;
    let has = |stem: &[u8]| metadata.fits_cards.iter().any(|card| cards::key(card).starts_with(stem));
    let mut cards = Vec::new();
    if let Some(calibration) = metadata.calibration.as_ref().filter(|own| !own.unit.is_empty() && !has(b"BUNIT")) {
        cards.push(("BUNIT".into(), string(&calibration.unit)));
    }
    if has(b"CDELT") {
        return Ok(cards);
    }
    let letters = axes::of_image(header)?.into_bytes();
    let [z, y, x] = metadata.scale().map_or([None; 3], |voxel| voxel.microns());
    for (&axis, number) in order.iter().rev().zip(1..) {
        let (step, unit) = match letters[axis] {
            b'X' => (x, "um"),
            b'Y' => (y, "um"),
            b'Z' => (z, "um"),
            b'T' => (metadata.interval, "s"),
            _ => continue,
        };
        if let Some(step) = step {
            cards.push((format!("CRPIX{number}"), real(1.0)));
            cards.push((format!("CDELT{number}"), real(step)));
            cards.push((format!("CUNIT{number}"), string(unit)));
        }
    }
    Ok(cards)
}
