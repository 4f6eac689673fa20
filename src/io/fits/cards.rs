//! What the cards of a header say, and which of them stay true of the restored image.

use std::io::{Read, Seek, SeekFrom};

use fitsio_pure::hdu::Hdu;
use fitsio_pure::value::Value;

use super::CARD;
use crate::array::Header;
use crate::array::metadata::{Calibration, FitsPlace, Metadata, Voxel, microns_in, positive, seconds_in};
use crate::error::Result;
use crate::io::Source;

/// Cards that describe the old file's layout or values, without the numbers at their ends.
const LAYOUT_KEYS: &str = "SIMPLE XTENSION BITPIX NAXIS EXTEND PCOUNT GCOUNT GROUPS BSCALE BZERO BLANK DATAMIN DATAMAX \
    CHECKSUM DATASUM END NEXTEND TFIELDS TTYPE TFORM TUNIT THEAP ZIMAGE ZBITPIX ZNAXIS ZTILE \
    ZCMPTYPE ZNAME ZVAL ZSIMPLE ZEXTEND ZTENSION ZPCOUNT ZGCOUNT ZQUANTIZ ZDITHER ZBLANK ZSCALE ZZERO ZHECKSUM ZDATASUM";
/// The name that compression gives an image that had none.
pub(super) const NO_NAME: &str = "COMPRESSED_IMAGE";
const ARCSECONDS_PER_DEGREE: f64 = 3600.0;

fn value<'a>(hdu: &'a Hdu, key: &str) -> Option<&'a Value> {
    hdu.cards.iter().find(|card| card.keyword_str() == key)?.value.as_ref()
}

pub(super) fn text<'a>(hdu: &'a Hdu, key: &str) -> Option<&'a str> {
    match value(hdu, key)? {
        Value::String(text) => Some(text.trim()).filter(|text| !text.is_empty()),
        _ => None,
    }
}

pub(super) fn number(hdu: &Hdu, key: &str) -> Option<f64> {
    match *value(hdu, key)? {
        Value::Integer(number) => Some(number as f64),
        Value::Float(number) => Some(number),
        _ => None,
    }
}

/// That of the image in `hdu`, which is to stand at `place` in the result.
pub(super) fn metadata(source: &mut Source, hdu: &Hdu, primary: &Hdu, place: FitsPlace) -> Result<Metadata> {
    let is_named = place != FitsPlace::Alone && text(hdu, "EXTNAME") != Some(NO_NAME);
    let is_own = |key: &[u8]| match key {
        b"EXTNAME" | b"EXTVER" => is_named,
        b"INHERIT" => place == FitsPlace::Extension,
        _ => true,
    };
    let mut fits_cards = kept(source, hdu, |card| is_own(key(card)))?;
    // An extension that takes the primary's place takes over what that said.
    if hdu.header_start > 0 && place != FitsPlace::Extension {
        let is_new = |card: &[u8]| card[8] != b'=' || fits_cards.iter().all(|own| key(own) != key(card));
        let inherited =
            kept(source, primary, |card| is_new(card) && !matches!(key(card), b"EXTNAME" | b"EXTVER" | b"INHERIT"))?;
        fits_cards.extend(inherited);
    }
    let pattern = text(hdu, "BAYERPAT").or(text(primary, "BAYERPAT")).unwrap_or_default();
    Ok(Metadata {
        fits_cards,
        fits_place: place,
        is_bayer: pattern.len() == 4 && pattern.chars().all(|colour| "RGBCMY".contains(colour.to_ascii_uppercase())),
        plate_scale: plate_scale(hdu).or(plate_scale(primary)),
        voxel: voxel(hdu),
        interval: (3..=4).find_map(|axis| step(hdu, axis, |unit| seconds_in(unit).filter(|_| unit != "m"))),
        calibration: text(hdu, "BUNIT").map(Calibration::of_unit),
        ..Metadata::default()
    })
}

/// Along a linear axis, counted from 1, whose unit has this `size`.
fn step(hdu: &Hdu, axis: usize, size: impl Fn(&str) -> Option<f64>) -> Option<f64> {
    positive(number(hdu, &format!("CDELT{axis}"))?.abs() * size(text(hdu, &format!("CUNIT{axis}"))?)?)
}

/// Of an image whose first two axes are lengths.
fn voxel(hdu: &Hdu) -> Option<Voxel> {
    let size = [3, 2, 1].map(|axis| step(hdu, axis, microns_in));
    size[1].and(size[2]).map(|_| Voxel::of_microns(size))
}

/// Whether its cards place the image on the sky or in a spectrum, which is more than a voxel size says.
pub(in crate::io) fn has_coordinates(metadata: &Metadata) -> bool {
    metadata.voxel.is_none() && metadata.fits_cards.iter().any(|card| matches!(key(card), b"CTYPE1" | b"CRVAL1"))
}

/// In arcseconds along Y and X, from the world coordinates or else from a card of its own.
fn plate_scale(hdu: &Hdu) -> Option<[f64; 2]> {
    let is_sky = text(hdu, "CTYPE1")
        .is_some_and(|kind| ["RA--", "DEC-", "GLON", "ELON"].iter().any(|start| kind.starts_with(start)));
    let degrees = |axis: usize| {
        let entry = |matrix: &str, row: usize| number(hdu, &format!("{matrix}{row}_{axis}"));
        let has_cd = entry("CD", 1).or(entry("CD", 2)).is_some();
        let step = |row: usize| {
            if has_cd {
                Some(entry("CD", row).unwrap_or(0.0))
            } else {
                Some(number(hdu, &format!("CDELT{row}"))? * entry("PC", row).unwrap_or(f64::from(row == axis)))
            }
        };
        Some(step(1)?.hypot(step(2)?))
    };
    let of_sky =
        degrees(2).zip(degrees(1)).filter(|_| is_sky).map(|(y, x)| [y, x].map(|step| step * ARCSECONDS_PER_DEGREE));
    let stated = ["PIXSCALE", "PIXELSCL", "SECPIX"].into_iter().find_map(|key| number(hdu, key));
    of_sky
        .or(stated.map(|scale| [scale; 2]))
        .filter(|scales| scales.iter().all(|scale| scale.is_normal() && *scale > 0.0))
}

pub(super) fn key(card: &[u8]) -> &[u8] {
    card[..8].trim_ascii_end()
}

/// The cards that do not describe the file's layout, as far as each `is_wanted`.
fn kept(source: &mut Source, hdu: &Hdu, is_wanted: impl Fn(&[u8]) -> bool) -> Result<Vec<[u8; CARD]>> {
    let mut cards = vec![[0; CARD]; (hdu.data_start - hdu.header_start) / CARD];
    source.bytes.seek(SeekFrom::Start(hdu.header_start as u64))?;
    source.bytes.read_exact(cards.as_flattened_mut())?;
    let mut keeps_previous = false;
    cards.retain(|card| {
        let stem = String::from_utf8_lossy(key(card));
        let is_layout = LAYOUT_KEYS.split(' ').any(|layout| layout == stem.trim_end_matches(char::is_numeric));
        if stem != "CONTINUE" {
            keeps_previous = !is_layout && is_wanted(card) && !card.trim_ascii().is_empty();
        }
        keeps_previous
    });
    Ok(cards)
}

/// Adds HISTORY cards, which only a FITS file stores. A card holds nothing but printable ASCII.
pub(crate) fn add_history(header: &mut Header, text: &str) {
    const START: &[u8] = b"HISTORY ";
    let text: Vec<u8> = text.chars().map(|c| if c == ' ' || c.is_ascii_graphic() { c as u8 } else { b'?' }).collect();
    let mut rest = &text[..];
    while !rest.is_empty() {
        let room = CARD - START.len();
        let last_space = rest.get(..=room).and_then(|line| line.iter().rposition(|&byte| byte == b' '));
        let (line, after) = rest.split_at(last_space.unwrap_or(room.min(rest.len())));
        let mut card = [b' '; CARD];
        card[..START.len() + line.len()].copy_from_slice(&[START, line].concat());
        header.metadata.fits_cards.push(card);
        rest = after.trim_ascii_start();
    }
}
