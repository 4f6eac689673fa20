//! DeltaVision: an early MRC header, with channels, times and the lens in its spare words.

mod lenses;

use super::format::{Format, Holds, Reader};
use super::plain::Run;
use super::raw::Endian;
use super::{Opened, Source};
use crate::array::metadata::{Fluorescence, Label, Microscope, Voxel, positive};
use crate::array::{Header, SampleType};
use crate::error::{Result, refuse};

pub(super) static FORMAT: Format = Format {
    name: "DeltaVision",
    extensions: &["dv", "r3d"],
    holds: Holds::Array,
    recognises: |start| endian(start.bytes).is_some() && start.is_binary() && start.bytes.get(208..211) != Some(b"MAP"),
    reader: Reader::Stream(open),
    writer: None,
};

const HEADER: u64 = 1024;
/// Places in the header, in bytes.
const MODE: usize = 12;
const VOXEL: usize = 40;
const EXTENDED_BYTES: usize = 92;
const MARK: usize = 96;
const INTEGERS_PER_PLANE: usize = 128;
const FLOATS_PER_PLANE: usize = 130;
const LENS: usize = 162;
const FRAMES: usize = 180;
const SEQUENCE: usize = 182;
const CHANNELS: usize = 196;
const WAVELENGTHS: usize = 198;
const MOST_WAVELENGTHS: usize = 5;

fn endian(header: &[u8]) -> Option<Endian> {
    [Endian::Little, Endian::Big]
        .into_iter()
        .find(|endian| header.get(MARK..MARK + 2).is_some_and(|mark| endian.integer(mark) == 0xC0A0))
}

fn open(mut source: Source) -> Result<Opened> {
    let bytes = source.bytes_at(0, HEADER)?;
    let endian = endian(&bytes).unwrap_or(Endian::Little);
    let word = |place: usize| endian.integer(&bytes[place..][..4]) as usize;
    let short = |place: usize| endian.integer(&bytes[place..][..2]) as usize;
    let stored = match word(MODE) {
        0 => SampleType::U8,
        1 | 3 | 5 => SampleType::I16,
        2 | 4 => SampleType::F32,
        6 => SampleType::U16,
        7 => SampleType::I32,
        other => refuse!(Format, "DeltaVision's pixel type {other} is not read"),
    };
    let (planes, frames, channels) = (word(8), short(FRAMES).max(1), short(CHANNELS).max(1));
    let Some(letters) = ["CTZ", "TZC", "TCZ"].get(short(SEQUENCE)).filter(|_| planes.is_multiple_of(frames * channels))
    else {
        refuse!(Format, "the DeltaVision file's {planes} planes do not make {frames} times and {channels} channels");
    };
    let side = |letter: char| match letter {
        'T' => frames,
        'C' => channels,
        _ => planes / frames / channels,
    };
    let stack = letters.chars().map(|letter| (letter, side(letter))).filter(|&(_, side)| side != 1);
    let (named, shape) = stack.chain([('Y', word(4)), ('X', word(0))]).unzip();
    let mut header = Header { axes: Some(named), complex: matches!(word(MODE), 3 | 4), ..Header::new(shape, stored) };

    let metadata = &mut header.metadata;
    metadata.voxel =
        Voxel::if_known([8, 4, 0].map(|place| endian.number(&bytes, VOXEL + place, SampleType::F32)), "micron");
    let emission = |channel: usize| positive(short(WAVELENGTHS + 2 * channel) as f64);
    let emissions = || (0..channels.min(MOST_WAVELENGTHS)).map(emission);
    let (na, immersion) = lenses::of_number(short(LENS) as u16);
    let lights = emissions().map(|emission| Fluorescence { emission, ..Fluorescence::default() });
    metadata.microscope = Some(Box::new(Microscope { na, immersion, channels: lights.collect() }));
    metadata.labels = emissions().map(|own| Label { name: own.map(|own| format!("{own} nm")), colour: None }).collect();

    // Each plane has a record in the extended header, whose second real number is its time.
    let record = 4 * (short(INTEGERS_PER_PLANE) + short(FLOATS_PER_PLANE));
    if frames > 1 && short(FLOATS_PER_PLANE) > 1 && word(EXTENDED_BYTES) >= record * planes {
        let planes_per_frame: usize = letters.chars().skip_while(|&letter| letter != 'T').skip(1).map(side).product();
        let mut time = |frame: usize| {
            let place = frame * planes_per_frame * record + 4 * (short(INTEGERS_PER_PLANE) + 1);
            source.bytes_at(HEADER + place as u64, 4).map(|bytes| endian.number(&bytes, 0, SampleType::F32))
        };
        metadata.interval = positive((time(frames - 1)? - time(0)?) / (frames - 1) as f64);
    }
    Ok(Run::new(source, HEADER + word(EXTENDED_BYTES) as u64, &header, endian)?.opened(header))
}
