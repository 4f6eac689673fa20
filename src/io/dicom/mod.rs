//! DICOM: the frames of one file, in the units of their modality.

mod elements;

use dicom_core::Tag;
use nalgebra::Vector3;

use super::codecs::{self, InnerJpeg};
use super::format::{Format, Holds, Reader};
use super::raw::{self, Endian};
use super::{Opened, Source, planes};
use crate::array::metadata::{Calibration, Metadata, TiffNotes, Voxel, positive};
use crate::array::{Header, SampleType, Samples};
use crate::error::{Error, Result, refuse};
use crate::memory;
use elements::{Coding, Elements, MODALITY_TABLE, PREAMBLE};

pub(super) static FORMAT: Format = Format {
    name: "DICOM",
    extensions: &["dcm", "dicom", "ima"],
    holds: Holds::Array,
    recognises: |start| start.bytes.get(PREAMBLE - 4..PREAMBLE) == Some(b"DICM"),
    reader: Reader::Stream(open),
    writer: None,
};

const THICKNESS: Tag = Tag(0x0018, 0x0050);
const SLICE_SPACING: Tag = Tag(0x0018, 0x0088);
const FRAME_TIME: Tag = Tag(0x0018, 0x1063);
const DETECTOR_SPACING: Tag = Tag(0x0018, 0x1164);
const POSITION: Tag = Tag(0x0020, 0x0032);
const ORIENTATION: Tag = Tag(0x0020, 0x0037);
const SAMPLES: Tag = Tag(0x0028, 0x0002);
const PHOTOMETRIC: Tag = Tag(0x0028, 0x0004);
const IS_PLANAR: Tag = Tag(0x0028, 0x0006);
const FRAMES: Tag = Tag(0x0028, 0x0008);
const ROWS: Tag = Tag(0x0028, 0x0010);
const COLUMNS: Tag = Tag(0x0028, 0x0011);
const SPACING: Tag = Tag(0x0028, 0x0030);
const BITS_ALLOCATED: Tag = Tag(0x0028, 0x0100);
const BITS_STORED: Tag = Tag(0x0028, 0x0101);
const IS_SIGNED: Tag = Tag(0x0028, 0x0103);
const INTERCEPT: Tag = Tag(0x0028, 0x1052);
const SLOPE: Tag = Tag(0x0028, 0x1053);
const VALUE_UNIT: Tag = Tag(0x0028, 0x1054);
/// Slices are one volume if none lies further than this share of a step from its place in it.
const MOST_UNEVEN: f64 = 0.05;

fn damaged(part: &str) -> Error {
    Error::Format(format!("the DICOM file is damaged or truncated: {part}"))
}

/// The frames of a file, and how they are stored.
struct Frames {
    elements: Elements,
    coding: Coding,
    /// Height, width and samples of a pixel.
    sides: [usize; 3],
    stored: SampleType,
    is_ycbcr: bool,
}

fn open(mut source: Source) -> Result<Opened> {
    memory::check(3 * source.len, "reading this file")?;
    let (elements, coding) = Elements::read(&source.bytes_at(0, source.len)?)?;
    if elements.pixels.is_empty() {
        refuse!(Format, "the DICOM file holds no image, or is truncated before it");
    }
    if elements.has(MODALITY_TABLE) {
        refuse!(
            Format,
            "the DICOM file's values go through a table, which is not read; pydicom's apply_modality_lut applies it"
        );
    }
    let count = |tag: Tag, usual: usize| elements.number(tag, 0).map_or(usual, |count| count as usize);
    let (frames, sides) = (count(FRAMES, 1).max(1), [count(ROWS, 0), count(COLUMNS, 0), count(SAMPLES, 1)]);
    let bits = count(BITS_ALLOCATED, 0);
    let stored = if elements.are_floats {
        SampleType::float(bits / 8)
    } else {
        SampleType::integer(bits / 8, count(IS_SIGNED, 0) == 1)
    };
    let photometric = elements.text(PHOTOMETRIC).unwrap_or_default();
    let is_ycbcr = photometric.starts_with("YBR_FULL") && coding == Coding::Jpeg;
    let is_known =
        if sides[2] == 3 { photometric == "RGB" || is_ycbcr } else { sides[2] == 1 && photometric.starts_with("MONO") };
    let Some(stored) = stored.filter(|_| is_known && bits.is_multiple_of(8)) else {
        refuse!(
            Format,
            "DICOM pixels of {bits} bits in {} are not read; DCMTK converts them: dcm2pnm +on IN out.png",
            photometric.escape_debug()
        );
    };

    let mut metadata = Metadata::default();
    if frames > elements.pixels.iter().map(Vec::len).sum() {
        return Err(damaged("it does not have all its frames"));
    }
    let stack_letter = describe(&elements, frames, &mut metadata);
    if photometric == "MONOCHROME1" {
        metadata.tiff = Some(Box::new(TiffNotes { is_inverted: true, ..TiffNotes::default() }));
    }
    let axes = [(stack_letter, frames), ('Y', sides[0]), ('X', sides[1]), ('C', sides[2])];
    let (letters, shape): (String, Vec<usize>) =
        axes.into_iter().filter(|&(letter, side)| side != 1 || "YX".contains(letter)).unzip();
    memory::sample_count(&shape)?;
    let mut all = Frames { elements, coding, sides, stored, is_ycbcr };
    all.join_fragments(frames)?;
    let is_rescaled = (0..frames).any(|frame| all.rescaling(frame) != [1.0, 0.0]);
    let header = Header {
        axes: Some(letters),
        metadata,
        ..Header::new(shape, if is_rescaled { stored.as_float() } else { stored })
    };
    Ok(planes::opened(header, frames, move |frame| all.decode(frame)))
}

/// Returns the letter of the frames' axis.
fn describe(elements: &Elements, frames: usize, metadata: &mut Metadata) -> char {
    let position = |frame: usize| elements.numbers::<3>(POSITION, frame).map(Vector3::from);
    let step = position(1).zip(position(0)).map(|(second, first)| second - first).filter(|step| step.norm() > 0.0);
    let step = step.filter(|step| {
        let error = |frame: usize| Some((position(frame)? - position(0)? - step * frame as f64).norm());
        (0..frames)
            .all(|frame| error(frame).is_some_and(|error| error < MOST_UNEVEN * step.norm() * frame.max(1) as f64))
    });
    let spacing = elements.number(SLICE_SPACING, 0).and_then(|spacing| positive(spacing.abs()));
    let depth = step.map(|step| step.norm()).or(spacing).or(elements.number(THICKNESS, 0)).unwrap_or(0.0);
    let [height, width] = elements.numbers(SPACING, 0).or(elements.numbers(DETECTOR_SPACING, 0)).unwrap_or_default();
    metadata.voxel = Voxel::if_known([depth, height, width], "mm").filter(|_| width > 0.0);
    metadata.interval = elements.number(FRAME_TIME, 0).and_then(|milliseconds| positive(milliseconds / 1e3));
    metadata.calibration =
        elements.text(VALUE_UNIT).filter(|unit| !["", "US"].contains(&&**unit)).map(|unit| Calibration::of_unit(&unit));
    if let (Some(origin), Some(cosines), true) = (position(0), elements.numbers::<6>(ORIENTATION, 0), width > 0.0) {
        let [along_row, along_column] = [&cosines[..3], &cosines[3..]].map(Vector3::from_column_slice);
        let normal = step.unwrap_or(along_row.cross(&along_column) * positive(depth).unwrap_or(1.0));
        let columns = [along_row * width, along_column * height, normal, origin];
        // DICOM counts towards the patient's left and back.
        metadata.affine =
            Some([0, 1, 2].map(|row| columns.map(|column| if row < 2 { -column[row] } else { column[row] })));
    }
    if step.is_some() { 'Z' } else { 'T' }
}

impl Frames {
    fn frame_bytes(&self) -> usize {
        self.sides.iter().product::<usize>() * self.stored.bytes()
    }

    /// Leaves the compressed bytes of each frame, and refuses a file that has too few.
    fn join_fragments(&mut self, frames: usize) -> Result<()> {
        let needed = frames * self.frame_bytes();
        let pixels = &mut self.elements.pixels;
        if matches!(self.coding, Coding::Plain(_)) {
            if self.coding == Coding::Plain(Endian::Big) && self.elements.are_words && self.stored.bytes() == 1 {
                pixels[0].as_chunks_mut::<2>().0.iter_mut().for_each(|word| word.reverse());
            }
            return if pixels[0].len() < needed { Err(damaged("its pixels are cut short")) } else { Ok(()) };
        }
        let mut joined: Vec<Vec<u8>> = Vec::new();
        for fragment in pixels.drain(..).skip(1) {
            match joined.last_mut() {
                Some(frame) if self.coding == Coding::Jpeg && !fragment.starts_with(&[0xFF, 0xD8]) => {
                    frame.extend(fragment)
                }
                _ => joined.push(fragment),
            }
        }
        *pixels = joined;
        if pixels.len() == frames { Ok(()) } else { Err(damaged("it does not have all its frames")) }
    }

    fn rescaling(&self, frame: usize) -> [f64; 2] {
        let slope = self.elements.number(SLOPE, frame).filter(|&slope| slope != 0.0);
        [slope.unwrap_or(1.0), self.elements.number(INTERCEPT, frame).unwrap_or(0.0)]
    }

    fn decode(&self, frame: usize) -> Result<Samples> {
        let [height, width, parts] = self.sides;
        let (len, pixels) = (height * width * parts, &self.elements.pixels);
        let mut samples = match self.coding {
            Coding::Plain(endian) => {
                let samples = raw::read(&mut &pixels[0][frame * self.frame_bytes()..], len, self.stored, endian)?;
                let is_planar = self.elements.number(IS_PLANAR, 0) == Some(1.0);
                if is_planar { samples.permuted(&[parts, height * width], &[1, 0]) } else { samples }
            }
            Coding::Runs => raw::read(&mut &self.expand_runs(&pixels[frame])?[..], len, self.stored, Endian::Big)?,
            Coding::Jpeg => {
                let (bytes, size) =
                    InnerJpeg { width, height, samples: parts, is_ycbcr: self.is_ycbcr }.decode(&pixels[frame])?;
                let narrow = raw::read(
                    &mut &bytes[..],
                    len,
                    if size == 1 { SampleType::U8 } else { SampleType::U16 },
                    Endian::NATIVE,
                )?;
                let mut samples = Samples::with_capacity(self.stored, len);
                samples.extend(&narrow, 0..len);
                samples
            }
        };
        // The bits above those of the value may hold anything.
        if let Some((low, _)) = self.stored.range() {
            let allocated = 8.0 * self.stored.bytes() as f64;
            let span = self.elements.number(BITS_STORED, 0).unwrap_or(allocated).clamp(1.0, allocated).exp2();
            let least = if low < 0.0 { -span / 2.0 } else { 0.0 };
            samples.map(|value| (value - least).rem_euclid(span) + least);
        }
        let [slope, intercept] = self.rescaling(frame);
        samples.map(|value| slope * value + intercept);
        Ok(samples)
    }

    /// A table of offsets comes first, and then a segment for each byte of a pixel, the highest first.
    fn expand_runs(&self, frame: &[u8]) -> Result<Vec<u8>> {
        let (count, segments) = (self.sides[0] * self.sides[1], self.sides[2] * self.stored.bytes());
        let word =
            |number: usize| frame.get(4 * number..4 * number + 4).map(|bytes| Endian::Little.integer(bytes) as usize);
        let (mut bytes, mut segment) = (Vec::new(), Vec::new());
        for number in 0..segments {
            let end = if number + 1 < segments { word(number + 2) } else { Some(frame.len()) };
            let packed = word(number + 1).zip(end).and_then(|(start, end)| frame.get(start..end));
            segment.clear();
            codecs::pack_bits(packed.unwrap_or_default(), count, &mut segment);
            if segment.len() < count || word(0) != Some(segments) {
                return Err(damaged("its runs do not fill a frame"));
            }
            bytes.resize(count * segments, 0);
            for (pixel, &byte) in bytes.chunks_mut(segments).zip(&segment) {
                pixel[number] = byte;
            }
        }
        Ok(bytes)
    }
}
