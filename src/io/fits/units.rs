//! The header-and-data units of a file: which are restored, and which pass through.

use std::io::{Read, Seek, SeekFrom, Write};
use std::path::Path;

use fitsio_pure::hdu::{Hdu, HduInfo, parse_fits_headers};

use super::{BLOCK, FORMAT, cards, damaged, open_unit};
use crate::array::metadata::FitsPlace;
use crate::error::{Result, refuse};
use crate::io::source::Shared;
use crate::io::{Opened, Source, is_standard_stream};

/// An image with one of these words in its name describes another: its errors, quality, weights or distortion.
const AUXILIARY: &str = "ERR ERROR ERRORS VAR VARIANCE IVAR INVVAR STAT UNCERT UNCERTAINTY UNC SIGMA STDDEV RMS NOISE DQ QUALITY \
    QUAL FLAG FLAGS MASK BPM BADPIX WHT WEIGHT WEIGHTS CTX CON COV COVERAGE SAMP TIME AREA EXP EXPOSURE PSF WCSDVARR IMARR";

pub(super) struct Units {
    pub(super) all: Vec<Hdu>,
    /// The numbers of the images that are restored. There is at least one.
    pub(super) science: Vec<usize>,
}

/// Its BITPIX and its sides, fastest first.
pub(super) fn image_of(hdu: &Hdu) -> Option<(i64, &[usize])> {
    let (HduInfo::Primary { bitpix, naxes }
    | HduInfo::Image { bitpix, naxes }
    | HduInfo::CompressedImage { zbitpix: bitpix, znaxes: naxes, .. }) = &hdu.info
    else {
        return None;
    };
    (!naxes.is_empty() && !naxes.contains(&0)).then_some((*bitpix, naxes))
}

fn extension_name(hdu: &Hdu) -> Option<&str> {
    cards::text(hdu, "EXTNAME").filter(|name| *name != cards::NO_NAME)
}

fn version(hdu: &Hdu) -> i64 {
    cards::number(hdu, "EXTVER").map_or(1, |version| version as i64)
}

fn is_auxiliary(hdu: &Hdu) -> bool {
    let name = extension_name(hdu).unwrap_or_default().to_ascii_uppercase();
    name.split(|c: char| !c.is_ascii_alphabetic()).any(|word| AUXILIARY.split(' ').any(|known| known == word))
}

impl Units {
    pub(super) fn read(source: &mut Source) -> Result<Self> {
        let read_at = |offset: usize, buffer: &mut [u8]| {
            let read = source.bytes.seek(SeekFrom::Start(offset as u64)).and_then(|_| source.bytes.read_exact(buffer));
            read.map_err(|_| fitsio_pure::Error::UnexpectedEof)
        };
        let mut units =
            Self { all: parse_fits_headers(source.len as usize, read_at).map_err(damaged)?.hdus, science: Vec::new() };
        let Some(first) = units.images().next() else {
            refuse!(Format, "the FITS file holds no image, or is truncated before its end");
        };
        let mut science: Vec<usize> = units.images().filter(|&number| !is_auxiliary(&units.all[number])).collect();
        // Where a pipeline names its science images, the others are its by-products.
        let is_called_so =
            |number: usize| extension_name(&units.all[number]).is_some_and(|name| name.eq_ignore_ascii_case("SCI"));
        if science.iter().any(|&number| is_called_so(number)) {
            science.retain(|&number| number == 0 || is_called_so(number));
        }
        units.science = if science.is_empty() { vec![first] } else { science };
        Ok(units)
    }

    fn images(&self) -> impl Iterator<Item = usize> {
        (0..self.all.len()).filter(|&number| image_of(&self.all[number]).is_some())
    }

    fn namesakes(&self, number: usize) -> impl Iterator<Item = &Hdu> {
        self.all.iter().filter(move |other| extension_name(other) == extension_name(&self.all[number]))
    }

    /// The shortest that [`Self::named`] finds it by.
    pub(super) fn name(&self, number: usize) -> String {
        let own = version(&self.all[number]);
        match extension_name(&self.all[number]) {
            Some(name) if self.namesakes(number).count() == 1 => name.into(),
            Some(name) if self.namesakes(number).filter(|other| version(other) == own).count() == 1 => {
                format!("{name},{own}")
            }
            _ => number.to_string(),
        }
    }

    /// The image of a name (`SCI`), a name and a version (`SCI,2`), or a number from 0.
    pub(super) fn named(&self, wanted: &str) -> Result<usize> {
        let wanted = wanted.trim().trim_start_matches('[').trim_end_matches(']');
        let is_called = |number: &usize| {
            let hdu = &self.all[*number];
            let name = extension_name(hdu).unwrap_or(if *number == 0 { "PRIMARY" } else { "" });
            let is_versioned = wanted.rsplit_once(',').is_some_and(|(stem, own)| {
                stem.trim().eq_ignore_ascii_case(name) && own.trim().parse() == Ok(version(hdu))
            });
            is_versioned || wanted.eq_ignore_ascii_case(name)
        };
        match self.images().find(is_called).or(self.images().find(|&number| wanted.parse() == Ok(number))) {
            Some(number) => Ok(number),
            None => {
                let names: Vec<String> = self.images().map(|number| self.name(number)).collect();
                refuse!(Data, "`dataset`: the file has no image {wanted}; it has {}", names.join("; "))
            }
        }
    }
}

/// One unit of a FITS file, on its way to the result.
pub(crate) struct Unit {
    file: Shared,
    units: std::sync::Arc<Units>,
    number: usize,
    /// Where it is to stand, if it is restored.
    place: Option<FitsPlace>,
}

impl Unit {
    pub(crate) fn name(&self) -> String {
        self.units.name(self.number)
    }

    pub(crate) fn is_restored(&self) -> bool {
        self.place.is_some()
    }

    pub(crate) fn open(&self) -> Result<Opened> {
        open_unit(self.file.source(), &self.units, self.number, self.place.unwrap_or_default())
    }

    /// Byte for byte, so that its checksum holds.
    pub(crate) fn copy(&self, out: &mut dyn Write) -> Result<()> {
        let hdu = &self.units.all[self.number];
        let mut source = self.file.source();
        source.bytes.seek(SeekFrom::Start(hdu.header_start as u64))?;
        let len = hdu.data_start - hdu.header_start + hdu.data_len;
        let padded = len.next_multiple_of(BLOCK);
        let copied = std::io::copy(&mut source.bytes.take(padded as u64), out)? as usize;
        if copied < len {
            refuse!(Format, "the FITS file is truncated in its extension {}", self.name());
        }
        Ok(out.write_all(&vec![0; padded - copied])?)
    }
}

/// The units of the result, if both files are FITS and it has several; otherwise none.
///
/// Several science images keep the file's layout. A single one becomes the primary, and what describes it follows.
pub(crate) fn units_of_result(input: &Path, dataset: Option<&str>, output: &Path) -> Result<Vec<Unit>> {
    // A pipe can only be read once.
    if !super::is_named(output) || is_standard_stream(input) || !input.is_file() {
        return Ok(Vec::new());
    }
    let mut source = Source::open(input)?;
    if source.format(None).ok() != Some(&FORMAT) {
        return Ok(Vec::new());
    }
    let units = std::sync::Arc::new(Units::read(&mut source)?);
    let file = source.shared();
    let unit =
        |number: usize, place: Option<FitsPlace>| Unit { file: file.clone(), units: units.clone(), number, place };
    let is_science = |number: &usize| units.science.contains(number);
    let has_other_primary = image_of(&units.all[0]).is_some() && !is_science(&0);
    let only = match (dataset, &units.science[..]) {
        (Some(name), _) => units.named(name)?,
        (None, &[only]) if !has_other_primary => only,
        (None, _) => {
            let place = |number: usize| if number == 0 { FitsPlace::Primary } else { FitsPlace::Extension };
            return Ok((0..units.all.len())
                .map(|number| unit(number, is_science(&number).then(|| place(number))))
                .collect());
        }
    };
    let is_of_other_chip = |number: usize| {
        units.science.len() > 1
            && units.namesakes(number).count() == units.science.len()
            && version(&units.all[number]) != version(&units.all[only])
    };
    let passed =
        (1..units.all.len()).filter(|&number| number != only && !is_science(&number) && !is_of_other_chip(number));
    let all: Vec<Unit> =
        [unit(only, Some(FitsPlace::Primary))].into_iter().chain(passed.map(|number| unit(number, None))).collect();
    Ok(if all.len() > 1 { all } else { Vec::new() })
}
