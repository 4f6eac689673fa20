//! HDF5: the layouts of scanners and synchrotrons, and any array by its name.

mod exchange;
mod fastmri;
mod file;
#[cfg(feature = "hdf5-filters")]
mod filters;
mod frames;
mod ismrmrd;
pub(super) mod named;
mod nxtomo;

use hdf5_reader::{ByteOrder, Dataset, Datatype};

use super::format::{Format, Holds, Reader};
use super::raw::{self, Endian};
use super::{Opened, Source};
use crate::array::{Header, Image, SampleType};
use crate::error::{Error, Result, refuse};
use crate::findings::AngleUnit;
use crate::memory;
use file::File;

pub(super) static FORMAT: Format = Format {
    name: "HDF5",
    extensions: &["h5", "hdf5", "hdf", "he5", "mrd", "nxs", "nx"],
    holds: Holds::Scan,
    // A block of the user's may come first.
    recognises: |start| [0, 512, 1024, 2048, 4096].iter().any(|&place| start.bytes.get(place..place + 8) == Some(MARK)),
    reader: Reader::Stream(open),
    writer: None,
};

const MARK: &[u8] = b"\x89HDF\r\n\x1A\n";

fn damaged(error: impl std::fmt::Display) -> Error {
    let cause = error.to_string();
    let cure = if cause.contains("filter") {
        "; with its plug-in, h5repack -f GZIP=1 IN out.h5 converts it"
    } else if cause.contains("layout class") {
        "; if it is a virtual dataset, h5repack -l CONTI IN out.h5 converts it"
    } else {
        ""
    };
    Error::Format(format!("the HDF5 file is damaged or of an unsupported kind: {cause}{cure}"))
}

fn open(source: Source) -> Result<Opened> {
    let wanted = source.dataset.clone();
    let file = File::open(source)?;
    let name = wanted.as_deref().map(|name| name.trim_start_matches('/'));
    // The data of a layout come with what belongs to them, also when they are named.
    if name.is_none_or(|name| name == "exchange/data")
        && let Some(opened) = exchange::open(&file)?
    {
        return Ok(opened);
    }
    for (data, read_layout) in [("dataset/data", ismrmrd::read as fn(&File) -> _), ("kspace", fastmri::read)] {
        if name.is_none_or(|name| name == data)
            && let Some(image) = read_layout(&file)?
        {
            return Ok(image.into());
        }
    }
    if let Some(opened) = nxtomo::open(&file, name)? {
        return Ok(opened);
    }
    named::open(&file, name)
}

fn shape_of(dataset: &Dataset) -> Vec<usize> {
    dataset.shape().iter().map(|&side| side as usize).collect()
}

/// The text of an attribute.
fn attribute(dataset: &Dataset, name: &str) -> Option<String> {
    Some(dataset.attribute(name).ok()?.read_string().ok()?.trim().to_lowercase())
}

/// That which a dataset of angles names.
fn angle_unit(angles: &Dataset) -> AngleUnit {
    match attribute(angles, "units") {
        Some(unit) if unit.starts_with("deg") => AngleUnit::Degrees,
        Some(unit) if unit.starts_with("rad") => AngleUnit::Radians,
        _ => AngleUnit::Auto,
    }
}

fn number_type(datatype: &Datatype) -> Option<(SampleType, Endian)> {
    let (stored, order) = match *datatype {
        Datatype::FixedPoint { size, signed, byte_order, .. } => (SampleType::integer(size.into(), signed), byte_order),
        Datatype::FloatingPoint { size, byte_order, .. } => (SampleType::float(size.into()), byte_order),
        // As h5py stores booleans.
        Datatype::Enum { ref base, .. } => return number_type(base),
        _ => return None,
    };
    Some((stored?, if order == ByteOrder::LittleEndian { Endian::Little } else { Endian::Big }))
}

/// That of both parts of a complex number, which is a record of the real one and then the imaginary one.
fn complex_type(datatype: &Datatype) -> Option<(SampleType, Endian)> {
    let Datatype::Compound { size, fields } = datatype else { return None };
    let [re, im] = &fields[..] else { return None };
    let (stored, endian) = number_type(&re.datatype).filter(|&part| Some(part) == number_type(&im.datatype))?;
    let is_packed =
        [re.byte_offset, im.byte_offset, *size].map(|at| at as usize) == [0, 1, 2].map(|n| n * stored.bytes());
    (is_packed && re.name.starts_with(['r', 'R'])).then_some((stored, endian))
}

/// `None` if the file has no such array, or an empty one.
fn array(file: &File, path: &str) -> Result<Option<Image>> {
    let Some(dataset) = file.find(path)? else { return Ok(None) };
    let complex = complex_type(dataset.dtype());
    let Some((stored, endian)) = complex.or(number_type(dataset.dtype())) else {
        refuse!(Format, "{} does not hold plain numbers", &path[1..]);
    };
    let shape = shape_of(&dataset);
    if shape.contains(&0) {
        return Ok(None);
    }
    let count = memory::sample_count(&shape)? * (1 + usize::from(complex.is_some()));
    raw::check_room(count, stored)?;
    let samples = raw::read(&mut &dataset.read_raw_bytes().map_err(damaged)?[..], count, stored, endian)?;
    Ok(Some(Image { header: Header { complex: complex.is_some(), ..Header::new(shape, stored) }, samples }))
}
