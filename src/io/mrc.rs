//! MRC2014 maps and image stacks: a header of 256 words, an extended header, and plain samples.

use std::io::Read;

use super::format::{Complex, Format, Holds, Reader, Writer};
use super::meaning::Meaning;
use super::plain::{Plain, Run};
use super::raw::Endian;
use super::{Opened, Source};
use crate::array::metadata::Voxel;
use crate::array::{Grid, Header, SampleType, axes};
use crate::error::{Result, refuse};

pub(super) static FORMAT: Format = Format {
    name: "MRC",
    extensions: &["mrc", "map", "mrcs", "rec", "ali"],
    holds: Holds::Array,
    // Old files have no mark.
    recognises: |start| {
        (start.bytes.get(MARK..MARK + 3) == Some(b"MAP") && start.is_binary()) || start.is_named(&FORMAT)
    },
    reader: Reader::Stream(open),
    writer: Writer::plain(&[SampleType::U16, SampleType::F32], plan, Complex::AsGiven, keeps),
};

const HEADER: usize = 1024;
/// Where the format's mark lies, in bytes.
const MARK: usize = 4 * 52;
/// Places in the header, in words.
const MODE: usize = 3;
const SAMPLING: usize = 7;
const CELL: usize = 10;
const CELL_ANGLES: usize = 13;
const AXIS_ORDER: usize = 16;
const STATISTICS: usize = 19;
const SPACE_GROUP: usize = 22;
const EXTENDED_BYTES: usize = 23;
const VERSION: usize = 27;
const IMOD_STAMP: usize = 38;
const MACHINE_STAMP: usize = 53;
const DEVIATION: usize = 54;
/// The words that hold text or bytes, which have no byte order.
const TEXT_WORDS: [std::ops::Range<usize>; 3] = [26..27, 52..54, 56..256];
const MODES: [(u32, SampleType); 5] =
    [(0, SampleType::I8), (1, SampleType::I16), (2, SampleType::F32), (6, SampleType::U16), (12, SampleType::F16)];
const COMPLEX_MODE: u32 = 4;
/// The space groups of stacks of volumes.
const VOLUME_STACKS: std::ops::RangeInclusive<u32> = 401..=630;
const ANGSTROMS_PER_MICRON: f64 = 1e4;

fn open(mut source: Source) -> Result<Opened> {
    let mut words = [[0u8; 4]; HEADER / 4];
    if source.bytes.read_exact(words.as_flattened_mut()).is_err() {
        refuse!(Format, "the MRC header is truncated");
    }
    // Old files have no machine stamp, but the first axis number is 1, 2 or 3 in any of them.
    let is_big = words[MACHINE_STAMP][0] == 0x11 || (words[AXIS_ORDER][0] == 0 && words[AXIS_ORDER][3] != 0);
    let is_number = |place: &usize| is_big && !TEXT_WORDS.iter().any(|text| text.contains(place));
    (0..words.len()).filter(is_number).for_each(|place| words[place].reverse());
    let word = |place: usize| u32::from_le_bytes(words[place]);
    let complex = word(MODE) == COMPLEX_MODE;
    let Some(&(_, mut stored)) = MODES.iter().find(|(mode, _)| *mode == if complex { 2 } else { word(MODE) }) else {
        refuse!(Format, "MRC mode {} is not read; the modes are 0, 1, 2, 4, 6 and 12", word(MODE));
    };
    // IMOD's bytes are unsigned unless it says otherwise.
    if stored == SampleType::I8 && &words[IMOD_STAMP] == b"IMOD" && word(IMOD_STAMP + 1) & 1 == 0 {
        stored = SampleType::U8;
    }
    let (shape, letters) = match [2, 1, 0].map(|place| word(place) as usize) {
        [sections, height, width] if VOLUME_STACKS.contains(&word(SPACE_GROUP)) => {
            let depth = word(SAMPLING + 2) as usize;
            if depth == 0 || !sections.is_multiple_of(depth) {
                refuse!(Format, "the MRC file's {sections} sections are no whole number of volumes of {depth}");
            }
            (vec![sections / depth, depth, height, width], "TZYX")
        }
        [1, height, width] => (vec![height, width], "YX"),
        sides => (sides.into(), if word(SPACE_GROUP) == 0 { "TYX" } else { "ZYX" }),
    };
    let mut header = Header { axes: Some(letters.into()), complex, ..Header::new(shape, stored) };
    let pitch = |place: usize| {
        let axis = (word(AXIS_ORDER + place) as usize).clamp(1, 3) - 1;
        let angstroms = f64::from(f32::from_le_bytes(words[CELL + axis])) / f64::from(word(SAMPLING + axis));
        Some(angstroms / ANGSTROMS_PER_MICRON).filter(|size| size.is_finite() && *size > 0.0)
    };
    header.metadata.voxel = pitch(0).map(|_| Voxel::of_microns([2, 1, 0].map(pitch)));
    let start = HEADER as u64 + u64::from(word(EXTENDED_BYTES));
    let mut kept = words.as_flattened().to_vec();
    (&mut source.bytes).take(word(EXTENDED_BYTES).into()).read_to_end(&mut kept)?;
    // An extended header's byte order is its own affair, so it only goes with an unchanged one.
    kept.truncate(if is_big { HEADER } else { kept.len() });
    header.metadata.mrc_header = Some(kept);
    Ok(Run::new(source, start, &header, if is_big { Endian::Big } else { Endian::Little })?.opened(header))
}

fn keeps(header: &Header, meaning: Meaning) -> bool {
    meaning == Meaning::VoxelSize && header.metadata.voxel.as_ref().is_some_and(|voxel| voxel.microns()[2].is_some())
}

fn plan(header: &Header) -> Result<Plain> {
    let order = axes::channels_first(header)?;
    let letters = axes::of_image(header)?;
    let mut sides: Vec<usize> = order.iter().map(|&axis| header.shape[axis]).skip_while(|&side| side == 1).collect();
    let volume_depth = (letters == "TZYX" && sides.len() == 4).then(|| sides.remove(1));
    if let Some(depth) = volume_depth {
        sides[0] *= depth;
    }
    if sides.len() > 3 || sides.iter().any(|&side| side > i32::MAX as usize) {
        refuse!(Format, "an MRC file holds three axes, not the shape {:?}; write .tif or .npy", header.shape);
    }
    let sides = Grid::new(&sides).0.map(|side| side as u32);
    let wanted = if header.stored == SampleType::U8 { SampleType::U16 } else { header.stored };
    let (mode, stored) = MODES.into_iter().find(|known| known.1 == wanted && !header.complex).unwrap_or(MODES[2]);

    let sizes: Vec<u8> = sides.iter().rev().flat_map(|side| side.to_le_bytes()).collect();
    let kept = header.metadata.mrc_header.as_ref().filter(|kept| kept.starts_with(&sizes));
    let mut preamble = kept.cloned().unwrap_or_else(|| [&sizes[..], &[0; HEADER - 12]].concat());
    let extended = (preamble.len() - HEADER) as u32;
    let mut put = |place: usize, word: [u8; 4]| preamble[4 * place..][..4].copy_from_slice(&word);
    if kept.is_none() {
        let microns = header.metadata.scale().map_or([None; 3], |voxel| voxel.microns());
        let is_volume = letters.contains('Z');
        for axis in 0..3 {
            let samples = match volume_depth {
                Some(depth) if axis == 2 => depth as u32,
                None if axis == 2 && !is_volume => 1,
                _ => sides[2 - axis],
            };
            let pitch = microns[2 - axis].map_or(0.0, |size| size * ANGSTROMS_PER_MICRON);
            put(SAMPLING + axis, samples.to_le_bytes());
            put(CELL + axis, ((pitch * f64::from(samples)) as f32).to_le_bytes());
            put(CELL_ANGLES + axis, 90f32.to_le_bytes());
            put(AXIS_ORDER + axis, (axis as u32 + 1).to_le_bytes());
        }
        let group = if volume_depth.is_some() { *VOLUME_STACKS.start() } else { is_volume.into() };
        put(SPACE_GROUP, group.to_le_bytes());
    }
    put(MODE, if header.complex { COMPLEX_MODE } else { mode }.to_le_bytes());
    // These values are the standard's way to say that the statistics are not known.
    for (place, value) in [(STATISTICS, 0f32), (STATISTICS + 1, -1.0), (STATISTICS + 2, -2.0), (DEVIATION, -1.0)] {
        put(place, value.to_le_bytes());
    }
    put(EXTENDED_BYTES, extended.to_le_bytes());
    put(VERSION, 20141u32.to_le_bytes());
    put(MARK / 4, *b"MAP ");
    put(MACHINE_STAMP, [0x44, 0x44, 0, 0]);
    Ok(Plain { order, ..Plain::new(preamble, stored, Endian::Little) })
}
