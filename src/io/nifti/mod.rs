//! NIfTI-1 and NIfTI-2 in one file: a header, and plain samples with X fastest.
//!
//! The `nifti` crate knows only the first version, and writes only whole arrays to a path of its own opening.

mod fields;

use nalgebra::{Quaternion, UnitQuaternion};

use super::format::{Complex, Format, Holds, Reader, Writer};
use super::meaning::Meaning;
use super::plain::{Plain, Run};
use super::{Opened, Source};
use crate::array::metadata::{Voxel, positive};
use crate::array::{Header, SampleType, axes};
use crate::error::{Result, refuse};
use fields::{BITS, FORMS, Fields, MATRIX, OFFSET, QUATERNION, SIDES, SLOPE, STEPS, TYPE, UNITS};

pub(super) static FORMAT: Format = Format {
    name: "NIfTI",
    extensions: &["nii"],
    holds: Holds::Array,
    recognises: |start| Fields::of(start.bytes).is_some(),
    reader: Reader::Stream(open),
    writer: Writer::plain(Writer::ANY_TYPE, plan, Complex::AsGiven, keeps),
};

/// Each type's number, the type of its parts, and how many it has: two are a complex number, and more a colour.
const TYPES: [(u16, SampleType, usize); 14] = {
    use SampleType::*;
    [
        (2, U8, 1),
        (4, I16, 1),
        (8, I32, 1),
        (16, F32, 1),
        (32, F32, 2),
        (64, F64, 1),
        (128, U8, 3),
        (256, I8, 1),
        (512, U16, 1),
        (768, U32, 1),
        (1024, I64, 1),
        (1280, U64, 1),
        (1792, F64, 2),
        (2304, U8, 4),
    ]
};
/// Fastest first. The fifth holds the parts of a vector.
const LETTERS: &str = "XYZTC";
const LONGEST_HEADER: u64 = 544;
const MILLIMETRES: f64 = 2.0;
const SECONDS: f64 = 8.0;
/// The kind of a transform to the scanner's own coordinates.
const OF_SCANNER: f64 = 1.0;

/// All seven, with 1 for those that are not used.
fn sides(fields: &Fields) -> [usize; 7] {
    let [rank, sides @ ..] = fields.get::<8>(SIDES);
    std::array::from_fn(|axis| if (axis as f64) < rank { sides[axis] as usize } else { 1 })
}

fn open(mut source: Source) -> Result<Opened> {
    let Some(mut fields) = Fields::of(&source.bytes_at(0, LONGEST_HEADER.min(source.len))?) else {
        refuse!(Format, "the NIfTI header is damaged");
    };
    let ([rank], [code]) = (fields.get(SIDES), fields.get(TYPE));
    let Some(&(_, stored, parts)) = TYPES.iter().find(|known| f64::from(known.0) == code) else {
        refuse!(Format, "NIfTI's type {code} is not read");
    };
    let sides = sides(&fields);
    if !(1.0..=7.0).contains(&rank) || sides[LETTERS.len()..] != [1, 1] || (parts > 2 && sides[4] > 1) {
        refuse!(Format, "the NIfTI file has {rank} axes of {sides:?}, and only space, time and a vector are read");
    }
    let is_used = |&(letter, side): &(char, usize)| side != 1 || letter == 'X' || (letter == 'Y' && rank > 1.0);
    let mut axes: Vec<(char, usize)> = LETTERS.chars().zip(sides).filter(is_used).collect();
    axes.reverse();
    axes.extend((parts > 2).then_some(('C', parts)));
    let (letters, shape) = axes.into_iter().unzip();
    let mut header = Header { axes: Some(letters), complex: parts == 2, ..Header::new(shape, stored) };

    let start = (fields.get::<1>(OFFSET)[0] as u64).max(fields.least_offset() as u64);
    fields.bytes = source.bytes_at(0, start)?;
    describe(&fields, &mut header);
    header.metadata.extra_channels = usize::from(parts == 4);
    header.metadata.has_opacity = parts == 4;
    header.metadata.lists_fastest_first = parts <= 2;
    let run = Run::new(source, start, &header, fields.endian)?;
    let [slope, intercept] = fields.get(SLOPE);
    header.metadata.nifti_header = Some(fields.bytes);
    if !slope.is_normal() || parts > 2 {
        return Ok(run.opened(header));
    }
    Ok(run.scaled(header, slope, if intercept.is_finite() { intercept } else { 0.0 }))
}

fn describe(fields: &Fields, header: &mut Header) {
    let units = fields.get::<1>(UNITS)[0] as u32;
    // Where no unit is given, programs take millimetres.
    let millimetres = [(1, 1e3), (3, 1e-3)].into_iter().find(|unit| unit.0 == units & 7).map_or(1.0, |unit| unit.1);
    let seconds = [(8, 1.0), (16, 1e-3), (24, 1e-6)].into_iter().find(|unit| unit.0 == units & 56).map(|unit| unit.1);
    let [handedness, x, y, z, t] = fields.get(STEPS);
    let metadata = &mut header.metadata;
    metadata.voxel = Voxel::if_known([z, y, x].map(|step| step.abs() * millimetres), "mm");
    metadata.interval = seconds.and_then(|seconds| positive(t * seconds));

    let [has_quaternion, has_matrix] = fields.get(FORMS).map(|kind| kind > 0.0);
    let affine: [f64; 12] = if has_matrix {
        fields.get(MATRIX)
    } else if has_quaternion {
        let [b, c, d, shift @ ..] = fields.get::<6>(QUATERNION);
        let turn = Quaternion::new((1.0 - b * b - c * c - d * d).max(0.0).sqrt(), b, c, d);
        let turn = UnitQuaternion::from_quaternion(turn).to_rotation_matrix();
        let steps = [x, y, if handedness < 0.0 { -z } else { z }];
        std::array::from_fn(|at| if at % 4 == 3 { shift[at / 4] } else { turn[(at / 4, at % 4)] * steps[at % 4] })
    } else {
        return;
    };
    // One that only scales says no more than the voxel does.
    let only_scales = (0..12).all(|at| if at % 5 == 0 { affine[at] > 0.0 } else { affine[at] == 0.0 });
    metadata.affine =
        (!only_scales).then(|| [0, 1, 2].map(|row| [0, 1, 2, 3].map(|at| affine[4 * row + at] * millimetres)));
}

fn keeps(header: &Header, meaning: Meaning) -> bool {
    match meaning {
        Meaning::VoxelSize => header.metadata.voxel.as_ref().is_some_and(|voxel| voxel.microns() != [None; 3]),
        Meaning::Calibration => header.metadata.calibration.is_some(),
        Meaning::Interval | Meaning::Affine => true,
        _ => false,
    }
}

fn plan(header: &Header) -> Result<Plain> {
    let letters = axes::of_image(header)?.replace('A', if header.shape.len() > 2 { "T" } else { "Y" });
    let axes_of = |letter: char| letters.match_indices(letter).map(|(axis, _)| axis);
    let side = |letter: char| axes_of(letter).map(|axis| header.shape[axis]).product::<usize>();
    let stored = if header.stored == SampleType::F16 { SampleType::F32 } else { header.stored };
    let is_colour =
        letters.ends_with('C') && stored == SampleType::U8 && side('C') == 3 + header.metadata.extra_channels;
    let parts = if is_colour { side('C') } else { 1 + usize::from(header.complex) };
    let part = if header.complex && stored != SampleType::F64 { SampleType::F32 } else { stored };
    let Some(&(code, ..)) = TYPES.iter().find(|known| (known.1, known.2) == (part, parts)) else {
        refuse!(Format, "NIfTI cannot hold pixels of {parts} parts; write .tif or .npy");
    };
    let mut wanted = [1; 7];
    for (own, letter) in wanted.iter_mut().zip(LETTERS.chars()) {
        *own = if letter == 'C' && is_colour { 1 } else { side(letter) };
    }

    let kept = header.metadata.nifti_header.as_deref().and_then(Fields::of).filter(|kept| sides(kept) == wanted);
    let mut fields = kept.unwrap_or_else(|| new_fields(header, wanted));
    let calibration = header.metadata.calibration.as_ref();
    fields.put(SLOPE, &calibration.map_or([1.0, 0.0], |calibration| [calibration.scale, calibration.offset]));
    fields.put(TYPE, &[code.into()]);
    fields.put(BITS, &[(8 * part.bytes() * parts) as f64]);
    fields.put(OFFSET, &[fields.bytes.len() as f64]);
    let order = if is_colour { "TZYXC" } else { "CTZYX" }.chars().flat_map(axes_of).collect();
    Ok(Plain { order, ..Plain::new(fields.bytes, part, fields.endian) })
}

fn new_fields(header: &Header, sides: [usize; 7]) -> Fields {
    let metadata = &header.metadata;
    let mut fields = Fields::new(sides.into_iter().max().unwrap_or(1));
    let least_rank = if metadata.affine.is_some() { 3 } else { 1 };
    let rank = sides.iter().rposition(|&side| side > 1).map_or(1, |last| last + 1).max(least_rank);
    fields.put(SIDES, &[rank].into_iter().chain(sides).map(|side| side as f64).collect::<Vec<_>>());
    let microns = metadata.scale().map_or([None; 3], |voxel| voxel.microns());
    let [z, y, x] = microns.map(|size| size.map_or(1.0, |size| size / 1e3));
    fields.put(STEPS, &[1.0, x, y, z, metadata.interval.unwrap_or(1.0), 1.0, 1.0, 1.0]);
    let has_lengths = microns != [None; 3] || metadata.affine.is_some();
    fields.put(UNITS, &[f64::from(has_lengths) * MILLIMETRES + f64::from(metadata.interval.is_some()) * SECONDS]);
    if let Some(affine) = metadata.affine {
        fields.put(FORMS, &[0.0, OF_SCANNER]);
        fields.put(MATRIX, affine.as_flattened());
    }
    fields
}
