//! FITS: the first image of a file, plain or tile-compressed, with the cards that describe the sky.

use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;

use fitsio_pure::hdu::{Hdu, HduInfo, parse_fits_headers};
use fitsio_pure::image::{extract_blank, extract_bscale_bzero, read_image_physical};

use super::format::{Complex, Format, Holds, Reader, Writer};
use super::plain::{Plain, Run};
use super::raw::{self, Endian};
use super::{Content, Opened, Source};
use crate::array::{Header, Image, SampleType, Samples, axes};
use crate::error::{Error, Result, refuse};
use crate::memory;

pub(super) static FORMAT: Format = Format {
    name: "FITS",
    extensions: &["fits", "fit", "fts"],
    holds: Holds::Array,
    recognises: |start| start.bytes.starts_with(b"SIMPLE  ="),
    reader: Reader::Stream(open),
    writer: Writer::plain(Writer::ANY_TYPE, plan, Complex::Magnitude),
};

const BLOCK: usize = 2880;
const CARD: usize = 80;
/// Cards that describe the old file's layout or values, without the numbers at their ends.
const LAYOUT_KEYS: &str = "SIMPLE XTENSION BITPIX NAXIS EXTEND PCOUNT GCOUNT GROUPS BSCALE BZERO BLANK DATAMIN DATAMAX \
    CHECKSUM DATASUM END INHERIT NEXTEND EXTNAME EXTVER TFIELDS TTYPE TFORM TUNIT THEAP ZIMAGE ZBITPIX ZNAXIS ZTILE \
    ZCMPTYPE ZNAME ZVAL ZSIMPLE ZEXTEND ZTENSION ZPCOUNT ZGCOUNT ZQUANTIZ ZDITHER ZBLANK ZSCALE ZZERO ZHECKSUM ZDATASUM";

fn damaged(error: fitsio_pure::Error) -> Error {
    Error::Format(format!("the FITS file is damaged, truncated or of an unsupported kind: {error}"))
}

fn image_of(hdu: &Hdu) -> Option<(i64, &[usize])> {
    let (HduInfo::Primary { bitpix, naxes }
    | HduInfo::Image { bitpix, naxes }
    | HduInfo::CompressedImage { zbitpix: bitpix, znaxes: naxes, .. }) = &hdu.info
    else {
        return None;
    };
    (!naxes.is_empty() && !naxes.contains(&0)).then_some((*bitpix, naxes))
}

fn open(mut source: Source) -> Result<Opened> {
    let read_at = |offset: usize, buffer: &mut [u8]| {
        let read = source.bytes.seek(SeekFrom::Start(offset as u64)).and_then(|_| source.bytes.read_exact(buffer));
        read.map_err(|_| fitsio_pure::Error::UnexpectedEof)
    };
    let units = parse_fits_headers(source.len as usize, read_at).map_err(damaged)?.hdus;
    let Some((hdu, (bitpix, sides))) = units.iter().find_map(|hdu| Some((hdu, image_of(hdu)?))) else {
        refuse!(Format, "the FITS file holds no image, or is truncated before its end");
    };
    let bytes = bitpix.unsigned_abs() as usize / 8;
    let Some(on_disk) = (if bitpix < 0 { SampleType::float(bytes) } else { SampleType::integer(bytes, bytes > 1) })
    else {
        refuse!(Format, "the FITS file has the invalid BITPIX {bitpix}");
    };
    let mut header = Header::new(sides.iter().rev().copied().collect(), on_disk);
    let count = memory::sample_count(&header.shape)?;
    header.axes = "TZYX".get(4usize.wrapping_sub(sides.len())..).map(Into::into);
    header.metadata.fits_cards = kept_cards(&mut source, hdu, &[])?;
    let inherited = kept_cards(&mut source, &units[0], &header.metadata.fits_cards)?;
    if hdu.header_start > 0 {
        header.metadata.fits_cards.extend(inherited);
    }

    let (scale, zero) = extract_bscale_bzero(&hdu.cards);
    let blank = if bitpix > 0 { extract_blank(&hdu.cards) } else { None };
    let float = if on_disk.is_wide() { SampleType::F64 } else { SampleType::F32 };
    let other_sign = SampleType::integer(bytes, bytes == 1).filter(|&kind| bitpix > 0 && zero == disk_form(kind).1);
    let stored = match (scale == 1.0 && blank.is_none(), zero == 0.0) {
        (true, true) => on_disk,
        (true, false) => other_sign.unwrap_or(float),
        (false, _) => float,
    };
    if matches!(hdu.info, HduInfo::CompressedImage { .. }) {
        raw::check_room(2 * count, SampleType::F64)?;
        let mut file = Vec::new();
        source.bytes.rewind().and_then(|()| source.bytes.read_to_end(&mut file))?;
        let values = Samples::Double(read_image_physical(&file, hdu).map_err(damaged)?);
        if values.len() != count {
            refuse!(Format, "the FITS file is damaged: its tiles hold {} samples and not {count}", values.len());
        }
        let mut samples = Samples::with_capacity(stored, count);
        samples.extend(&values, 0..count);
        return Ok(Image { header: Header { stored, ..header }, samples }.into());
    }
    let run = Run::new(source, hdu.data_start as u64, &header, Endian::Big)?;
    Ok(Opened { header: Header { stored, ..header }, content: Box::new(Physical { run, scale, zero, blank }) })
}

fn key(card: &[u8]) -> &[u8] {
    card[..8].trim_ascii_end()
}

/// The cards of a header that stay true of the restored image, but for those whose keys are `taken`.
fn kept_cards(source: &mut Source, hdu: &Hdu, taken: &[[u8; CARD]]) -> Result<Vec<[u8; CARD]>> {
    let mut cards = vec![[0; CARD]; (hdu.data_start - hdu.header_start) / CARD];
    source.bytes.seek(SeekFrom::Start(hdu.header_start as u64))?;
    source.bytes.read_exact(cards.as_flattened_mut())?;
    let mut keeps_previous = false;
    cards.retain(|card| {
        let stem = String::from_utf8_lossy(key(card));
        let is_layout = LAYOUT_KEYS.split(' ').any(|layout| layout == stem.trim_end_matches(char::is_numeric));
        let is_taken = card[8] == b'=' && taken.iter().any(|other| key(other) == key(card));
        keeps_previous =
            if stem == "CONTINUE" { keeps_previous } else { !is_layout && !is_taken && !card.trim_ascii().is_empty() };
        keeps_previous
    });
    Ok(cards)
}

/// value = BZERO + BSCALE·stored, and NaN for BLANK.
struct Physical {
    run: Run,
    scale: f64,
    zero: f64,
    blank: Option<i64>,
}

impl Content for Physical {
    fn read(&mut self, span: Range<usize>) -> Result<Samples> {
        let mut samples = self.run.read(span)?;
        if (self.scale, self.zero, self.blank) != (1.0, 0.0, None) {
            let blank = self.blank.map_or(f64::NAN, |blank| blank as f64);
            samples.map(|value| if value == blank { f64::NAN } else { self.zero + self.scale * value });
        }
        Ok(samples)
    }
}

/// The type that FITS keeps these samples in, and the BZERO that goes with it.
fn disk_form(stored: SampleType) -> (SampleType, f64) {
    let on_disk = stored.range().and(SampleType::integer(stored.bytes(), stored.bytes() > 1));
    let low = |kind: SampleType| kind.range().map_or(0.0, |(low, _)| low);
    let on_disk = on_disk.unwrap_or(if stored.is_wide() { SampleType::F64 } else { SampleType::F32 });
    (on_disk, low(stored) - low(on_disk))
}

fn plan(header: &Header) -> Result<Plain> {
    let (on_disk, zero) = disk_form(header.stored);
    let order = axes::channels_first(header)?;
    let bits = 8 * on_disk.bytes() as i64;
    let mut cards = vec![("SIMPLE".to_owned(), "T".to_owned())];
    let mut card = |key: &str, value: &dyn ToString| cards.push((key.into(), value.to_string()));
    card("BITPIX", &if on_disk.range().is_some() { bits } else { -bits });
    card("NAXIS", &order.len().max(1));
    if order.is_empty() {
        card("NAXIS1", &1);
    }
    order.iter().rev().zip(1..).for_each(|(&axis, number)| card(&format!("NAXIS{number}"), &header.shape[axis]));
    if zero != 0.0 {
        card("BSCALE", &1);
        card("BZERO", &(zero as i128));
    }
    let mut preamble: Vec<u8> = cards
        .iter()
        .flat_map(|(key, value)| format!("{:<CARD$}", format!("{key:<8}= {value:>20}")).into_bytes())
        .collect();
    preamble.extend(header.metadata.fits_cards.as_flattened());
    preamble.extend(b"END");
    preamble.resize(preamble.len().next_multiple_of(BLOCK), b' ');
    Ok(Plain { order, zero, block: BLOCK, ..Plain::new(preamble, on_disk, Endian::Big) })
}
