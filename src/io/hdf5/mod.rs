//! HDF5, in the layouts of scanners and synchrotrons.

mod exchange;
mod fastmri;
mod frames;
mod ismrmrd;
mod nxtomo;

use std::io::{Read, Seek, SeekFrom};
use std::sync::{Arc, Mutex, PoisonError};

use hdf5_reader::{ByteOrder, Dataset, Datatype, Hdf5File, OpenOptions, Storage, StorageBuffer};

use super::format::{Format, Holds, Reader};
use super::raw::{self, Endian};
use super::{Opened, Source};
use crate::array::{Header, Image, SampleType};
use crate::error::{Error, Result, refuse};
use crate::findings::AngleUnit;
use crate::memory;

pub(super) static FORMAT: Format = Format {
    name: "HDF5",
    extensions: &["h5", "hdf5", "mrd", "nxs", "nx"],
    holds: Holds::Scan,
    recognises: |start| start.bytes.starts_with(b"\x89HDF"),
    reader: Reader::Stream(open),
    writer: None,
};

fn damaged(error: impl std::fmt::Display) -> Error {
    Error::Format(format!("the HDF5 file is damaged or of an unsupported kind: {error}"))
}

/// Decoded chunks are kept up to this many bytes, as neighbouring slabs may share some.
const CHUNK_CACHE: usize = 4 << 20;

/// A file that is read a part at a time.
struct Parts(Mutex<Source>, u64);

impl Storage for Parts {
    fn len(&self) -> u64 {
        self.1
    }

    fn read_range(&self, offset: u64, len: usize) -> hdf5_reader::error::Result<StorageBuffer> {
        if offset.saturating_add(len as u64) > self.1 {
            return Err(std::io::Error::new(std::io::ErrorKind::UnexpectedEof, "it is truncated").into());
        }
        let mut source = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let mut bytes = vec![0; len];
        source.bytes.seek(SeekFrom::Start(offset))?;
        source.bytes.read_exact(&mut bytes)?;
        Ok(StorageBuffer::from_vec(bytes))
    }
}

fn open(source: Source) -> Result<Opened> {
    let len = source.len;
    let options = OpenOptions { chunk_cache_bytes: CHUNK_CACHE, ..OpenOptions::default() };
    let file =
        Hdf5File::from_storage_with_options(Arc::new(Parts(Mutex::new(source), len)), options).map_err(damaged)?;
    if let Some(opened) = exchange::open(&file)? {
        return Ok(opened);
    }
    for read_layout in [ismrmrd::read, fastmri::read] {
        if let Some(image) = read_layout(&file)? {
            return Ok(image.into());
        }
    }
    let Some(opened) = nxtomo::open(&file)? else {
        refuse!(
            Format,
            "the HDF5 file has no exchange/data, instrument/detector/data, dataset/data or kspace; only the Data \
             Exchange, NXtomo, ISMRMRD and fastMRI layouts are read"
        );
    };
    Ok(opened)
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

fn find(file: &Hdf5File, path: &str) -> Result<Option<Dataset>> {
    fn is_absent(error: &hdf5_reader::error::Error) -> bool {
        use hdf5_reader::error::Error::{Context, DatasetNotFound, GroupNotFound};
        match error {
            Context { source, .. } => is_absent(source),
            other => matches!(other, DatasetNotFound(_) | GroupNotFound(_)),
        }
    }
    match file.dataset(path) {
        Err(error) if is_absent(&error) => Ok(None),
        other => other.map(Some).map_err(damaged),
    }
}

fn number_type(datatype: &Datatype) -> Option<(SampleType, Endian)> {
    let (stored, order) = match *datatype {
        Datatype::FixedPoint { size, signed, byte_order, .. } => (SampleType::integer(size.into(), signed), byte_order),
        Datatype::FloatingPoint { size, byte_order, .. } => (SampleType::float(size.into()), byte_order),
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
fn array(file: &Hdf5File, path: &str) -> Result<Option<Image>> {
    let Some(dataset) = find(file, path)? else { return Ok(None) };
    let complex = complex_type(dataset.dtype());
    let Some((stored, endian)) = complex.or(number_type(dataset.dtype())) else {
        refuse!(Format, "{} does not hold plain numbers", &path[1..]);
    };
    let shape: Vec<usize> = dataset.shape().iter().map(|&side| side as usize).collect();
    if shape.contains(&0) {
        return Ok(None);
    }
    let count = memory::sample_count(&shape)? * (1 + usize::from(complex.is_some()));
    raw::check_room(count, stored)?;
    let samples = raw::read(&mut &dataset.read_raw_bytes().map_err(damaged)?[..], count, stored, endian)?;
    Ok(Some(Image { header: Header { complex: complex.is_some(), ..Header::new(shape, stored) }, samples }))
}
