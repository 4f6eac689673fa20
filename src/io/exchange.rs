//! Data Exchange, the HDF5 layout of synchrotrons: projections, flats, darks and angles.

use std::io::Read;

use hdf5_reader::{ByteOrder, Datatype, Hdf5File};

use super::Source;
use super::format::{Format, Holds, Reader};
use super::raw::{self, Endian};
use crate::array::metadata::Recorded;
use crate::array::{Header, Image, SampleType};
use crate::error::{Error, Result, refuse};
use crate::memory;

pub(super) static FORMAT: Format = Format {
    name: "HDF5",
    extensions: &["h5", "hdf5"],
    holds: Holds::Scan,
    recognises: |start| start.bytes.starts_with(b"\x89HDF"),
    reader: Reader::Stream(|source| read(source).map(Into::into)),
    writer: None,
};

fn damaged(error: impl std::fmt::Display) -> Error {
    Error::Format(format!("the HDF5 file is damaged or of an unsupported kind: {error}"))
}

fn read(mut source: Source) -> Result<Image> {
    memory::check(source.len, "reading this HDF5 file")?;
    let mut bytes = Vec::new();
    source.bytes.read_to_end(&mut bytes)?;
    let file = Hdf5File::from_vec(bytes).map_err(damaged)?;
    let Some(mut image) = dataset(&file, "data")? else {
        refuse!(Format, "the HDF5 file has no exchange/data; only the Data Exchange layout is read");
    };
    let angles = dataset(&file, "theta")?.map(|angles| angles.samples.iter().collect());
    let recorded = Recorded { flat: dataset(&file, "data_white")?, dark: dataset(&file, "data_dark")?, angles };
    image.header.axes = (image.shape().len() == 3).then(|| "AZX".into());
    image.header.metadata.scan = Some(Box::new(recorded));
    Ok(image)
}

fn dataset(file: &Hdf5File, name: &str) -> Result<Option<Image>> {
    let dataset = match file.dataset(&format!("/exchange/{name}")) {
        Err(hdf5_reader::error::Error::DatasetNotFound(_) | hdf5_reader::error::Error::GroupNotFound(_)) => {
            return Ok(None);
        }
        other => other.map_err(damaged)?,
    };
    let (stored, order) = match *dataset.dtype() {
        Datatype::FixedPoint { size, signed, byte_order, .. } => (SampleType::integer(size.into(), signed), byte_order),
        Datatype::FloatingPoint { size, byte_order, .. } => (SampleType::float(size.into()), byte_order),
        _ => (None, ByteOrder::LittleEndian),
    };
    let Some(stored) = stored else { refuse!(Format, "exchange/{name} does not hold plain numbers") };
    let shape: Vec<usize> = dataset.shape().iter().map(|&side| side as usize).collect();
    if shape.contains(&0) {
        return Ok(None);
    }
    let count = memory::sample_count(&shape)?;
    raw::check_room(count, stored)?;
    let endian = if order == ByteOrder::LittleEndian { Endian::Little } else { Endian::Big };
    let samples = raw::read(&mut &dataset.read_raw_bytes().map_err(damaged)?[..], count, stored, endian)?;
    Ok(Some(Image { header: Header::new(shape, stored), samples }))
}
