//! The records of an ISMRMRD scan: one readout of all coils each.

use hdf5_reader::{Dataset, Datatype};
use num_complex::Complex32;

use crate::array::SampleType;
use crate::error::{Error, Result, refuse};
use crate::io::hdf5::{damaged, number_type};
use crate::io::raw::Endian;
use crate::memory;

/// The format numbers its flags from 1.
const NOISE: u32 = 19;
const CALIBRATION: u32 = 20;
const CALIBRATION_AND_IMAGING: u32 = 21;
const REVERSED: u32 = 22;
/// Navigators, phase correction, feedback, dummy scans, surface coil correction and phase stabilisation.
const NOT_OF_THE_IMAGE: [u32; 8] = [23, 24, 26, 27, 28, 29, 30, 31];
/// The counters that tell frames apart, slowest first. Averages and segments are parts of one frame.
pub(super) const COUNTERS: [&str; 5] = ["repetition", "set", "phase", "contrast", "slice"];

pub(super) struct Readout {
    flags: u64,
    pub(super) counters: [usize; COUNTERS.len()],
    /// Along Z and Y.
    pub(super) steps: [usize; 2],
    /// The sample of the zero frequency.
    pub(super) centre: isize,
    pub(super) coils: Vec<Vec<Complex32>>,
    /// For each sample its coordinates, X first; or none.
    pub(super) path: Vec<Vec<f32>>,
}

impl Readout {
    fn has(&self, flag: u32) -> bool {
        self.flags >> (flag - 1) & 1 == 1
    }

    pub(super) fn is_noise(&self) -> bool {
        self.has(NOISE)
    }

    pub(super) fn is_calibration_only(&self) -> bool {
        self.has(CALIBRATION) && !self.has(CALIBRATION_AND_IMAGING)
    }

    pub(super) fn calibrates(&self) -> bool {
        self.has(CALIBRATION) || self.has(CALIBRATION_AND_IMAGING)
    }

    pub(super) fn len(&self) -> usize {
        self.coils[0].len()
    }
}

/// One record, whose fields are found by name, as writers pad them differently.
#[derive(Clone, Copy)]
struct Field<'a> {
    bytes: &'a [u8],
    datatype: &'a Datatype,
}

impl Field<'_> {
    fn field(self, name: &str) -> Result<Self> {
        let fields = if let Datatype::Compound { fields, .. } = self.datatype { &fields[..] } else { &[] };
        let found = fields.iter().find(|field| field.name == name).and_then(|field| {
            Some(Self { bytes: self.bytes.get(field.byte_offset as usize..)?, datatype: &field.datatype })
        });
        found.ok_or_else(|| Error::Format(format!("the ISMRMRD records have no field {name}")))
    }

    fn whole(self, name: &str) -> Result<u64> {
        let field = self.field(name)?;
        let bytes = match number_type(field.datatype) {
            Some((stored, Endian::Little)) if stored.range().is_some() => field.bytes.get(..stored.bytes()),
            _ => None,
        };
        let Some(bytes) = bytes else { refuse!(Format, "the ISMRMRD field {name} is not a little-endian integer") };
        Ok(bytes.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte)))
    }

    /// The format's counts have 16 bits.
    fn count(self, name: &str) -> Result<usize> {
        Ok(self.whole(name)?.min(u16::MAX.into()) as usize)
    }

    fn floats(self, name: &str, dataset: &Dataset) -> Result<Vec<f32>> {
        let field = self.field(name)?;
        let is_of_floats = matches!(field.datatype, Datatype::VarLen { base, .. }
            if number_type(base) == Some((SampleType::F32, Endian::Little)));
        let Some(reference) = field.bytes.get(..dataset.vlen_reference_size()).filter(|_| is_of_floats) else {
            refuse!(Format, "the ISMRMRD field {name} is not a list of single-precision numbers");
        };
        if reference[..4] == [0; 4] {
            return Ok(Vec::new());
        }
        let bytes = dataset.resolve_vlen_reference_bytes(reference, size_of::<f32>()).map_err(damaged)?;
        Ok(bytes.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes)).collect())
    }
}

/// Those of the image, of its calibration and of the noise, without the samples that they say to discard.
pub(super) fn read_all(dataset: &Dataset) -> Result<Vec<Readout>> {
    memory::check(dataset.raw_byte_len().map_err(damaged)? as u64, "reading this ISMRMRD file")?;
    let bytes = dataset.read_raw_bytes().map_err(damaged)?;
    let mut readouts = Vec::new();
    for (number, bytes) in bytes.chunks_exact(dataset.raw_element_size().map_err(damaged)?.max(1)).enumerate() {
        let record = Field { bytes, datatype: dataset.dtype() };
        let head = record.field("head")?;
        let flags = head.whole("flags")?;
        let (len, coils) = (head.count("number_of_samples")?, head.count("active_channels")?);
        let kept = head.count("discard_pre")?..len.saturating_sub(head.count("discard_post")?);
        let is_of_image = NOT_OF_THE_IMAGE.iter().all(|flag| flags >> (flag - 1) & 1 == 0);
        if !is_of_image || head.count("encoding_space_ref")? > 0 || kept.is_empty() || coils == 0 {
            continue;
        }
        let (data, path) = (record.floats("data", dataset)?, record.floats("traj", dataset)?);
        let dimensions = head.count("trajectory_dimensions")?;
        if data.len() != 2 * len * coils || path.len() != len * dimensions {
            refuse!(
                Format,
                "ISMRMRD record {number} does not hold the {len} samples of {coils} coils that it announces"
            );
        }
        let index = head.field("idx")?;
        let mut counters = [0; COUNTERS.len()];
        for (counter, name) in counters.iter_mut().zip(COUNTERS) {
            *counter = index.count(name)?;
        }
        let samples: &[Complex32] = bytemuck::cast_slice(&data);
        let mut readout = Readout {
            flags,
            counters,
            steps: [index.count("kspace_encode_step_2")?, index.count("kspace_encode_step_1")?],
            centre: head.count("center_sample")? as isize - kept.start as isize,
            coils: samples.chunks(len).map(|coil| coil[kept.clone()].into()).collect(),
            path: path.chunks(dimensions.max(1)).skip(kept.start).take(kept.len()).map(Into::into).collect(),
        };
        if readout.has(REVERSED) && readout.path.is_empty() {
            readout.coils.iter_mut().for_each(|coil| coil.reverse());
        }
        readouts.push(readout);
    }
    Ok(readouts)
}
