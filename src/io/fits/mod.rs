//! FITS: the images of a file, plain or tile-compressed, with the cards that describe the sky.

mod cards;
mod units;
mod writer;

use std::io::{Read, Seek};
use std::path::Path;

use fitsio_pure::hdu::HduInfo;
use fitsio_pure::image::{extract_blank, extract_bscale_bzero, read_image_physical};

use super::format::{Complex, Format, Holds, Reader, Writer};
use super::plain::{Physical, Run};
use super::raw::{self, Endian};
use super::{Opened, Source};
use crate::array::metadata::FitsPlace;
use crate::array::{Header, Image, SampleType, Samples};
use crate::error::{Error, Result, refuse};
use crate::memory;
pub(crate) use cards::add_history;
pub(super) use cards::has_coordinates;
pub(crate) use units::{Unit, units_of_result};
use units::{Units, image_of};
use writer::disk_form;

pub(super) static FORMAT: Format = Format {
    name: "FITS",
    extensions: &["fits", "fit", "fts", "fz"],
    holds: Holds::Array,
    recognises: |start| start.bytes.starts_with(b"SIMPLE  ="),
    reader: Reader::Stream(open),
    writer: Writer::plain(Writer::ANY_TYPE, writer::plan, Complex::Magnitude, writer::keeps),
};

const BLOCK: usize = 2880;
const CARD: usize = 80;

pub(crate) fn is_named(path: &Path) -> bool {
    Format::from_extension(path) == Some(&FORMAT)
}

fn damaged(error: fitsio_pure::Error) -> Error {
    Error::Format(format!("the FITS file is damaged, truncated or of an unsupported kind: {error}"))
}

fn open(mut source: Source) -> Result<Opened> {
    let units = Units::read(&mut source)?;
    let Some(name) = source.dataset.clone() else {
        let mut opened = open_unit(source, &units, units.science[0], FitsPlace::Alone)?;
        opened.header.metadata.other_images = units.science[1..].iter().map(|&number| units.name(number)).collect();
        return Ok(opened);
    };
    open_unit(source, &units, units.named(&name)?, FitsPlace::Alone)
}

/// The image of this `number`, which is to stand at `place` in the result.
fn open_unit(mut source: Source, units: &Units, number: usize, place: FitsPlace) -> Result<Opened> {
    let hdu = &units.all[number];
    let (bitpix, sides) = image_of(hdu).expect("only images are opened");
    let bytes = bitpix.unsigned_abs() as usize / 8;
    let Some(on_disk) = (if bitpix < 0 { SampleType::float(bytes) } else { SampleType::integer(bytes, bytes > 1) })
    else {
        refuse!(Format, "the FITS file has the invalid BITPIX {bitpix}");
    };
    let mut header = Header::new(sides.iter().rev().copied().collect(), on_disk);
    let count = memory::sample_count(&header.shape)?;
    header.axes = "TZYX".get(4usize.wrapping_sub(sides.len())..).map(Into::into);
    header.metadata = cards::metadata(&mut source, hdu, &units.all[0], place)?;
    header.metadata.may_be_colour = matches!(sides, [_, _, 3]);

    let (scale, zero) = extract_bscale_bzero(&hdu.cards);
    let blank = if bitpix > 0 { extract_blank(&hdu.cards) } else { None };
    let float = on_disk.as_float();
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
