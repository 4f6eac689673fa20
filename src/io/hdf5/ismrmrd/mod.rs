//! ISMRMRD, the vendor-neutral format of raw MRI: a list of readouts, which are sorted into an array here.

mod protocol;
mod readout;

use hdf5_reader::Datatype;
use num_complex::Complex32;

use crate::array::metadata::Acquisition;
use crate::array::{Grid, Header, Image, SampleType, Samples};
use crate::error::{Result, refuse};
use crate::io::hdf5::File;
use crate::io::raw;
use crate::memory;
pub(super) use protocol::Protocol;
use readout::{COUNTERS, Readout};

/// A trajectory that reaches no further than this is in cycles a pixel, as most writers have it.
const NORMALISED_REACH: f32 = 0.55;

pub(super) fn read(file: &File) -> Result<Option<Image>> {
    let records = file.find("/dataset/data")?.filter(|data| matches!(data.dtype(), Datatype::Compound { .. }));
    let Some(records) = records else { return Ok(None) };
    let Some(protocol) = Protocol::read(file, "/dataset/xml")? else {
        refuse!(Format, "the ISMRMRD file has no dataset/xml, which says how it was encoded");
    };
    let (noise, readouts): (Vec<_>, Vec<_>) = readout::read_all(&records)?.into_iter().partition(Readout::is_noise);
    let is_apart = matches!(&protocol.calibration[..], "separate" | "external");
    let imaging: Vec<&Readout> =
        readouts.iter().filter(|readout| !(is_apart && readout.is_calibration_only())).collect();
    let Some(first) = imaging.first() else { refuse!(Format, "the ISMRMRD file has no readouts of an image") };
    let coils = first.coils.len();
    if readouts.iter().any(|readout| readout.coils.len() != coils) {
        refuse!(Format, "the readouts of the ISMRMRD file differ in their number of coils");
    }
    let frames = Frames::of(&imaging);
    let noise: Vec<&Readout> = noise.iter().filter(|scan| scan.coils.len() == coils).collect();
    let of_coil = |coil: usize| noise.iter().flat_map(|scan| &scan.coils[coil]).copied().collect();
    let mut acquisition = Acquisition {
        image_sides: protocol.image_sides[usize::from(protocol.encoded_sides[0] == 1)..].into(),
        noise: if noise.is_empty() { Vec::new() } else { (0..coils).map(of_coil).collect() },
        ..Acquisition::default()
    };
    let mut image = if protocol.trajectory == "cartesian" {
        if is_apart || protocol.calibration == "interleaved" {
            let lines: Vec<&Readout> = readouts.iter().filter(|readout| !is_apart || readout.calibrates()).collect();
            acquisition.calibration = Some(on_grid(&lines, &frames.slices(), &protocol, coils)?);
        }
        on_grid(&imaging, &frames, &protocol, coils)?
    } else if imaging
        .iter()
        .all(|readout| readout.path.first().is_some_and(|k| k.len() >= acquisition.image_sides.len()))
    {
        let (samples, path) = along_path(&imaging, &frames, &acquisition.image_sides, coils)?;
        acquisition.trajectory = Some(path);
        samples
    } else {
        refuse!(
            Format,
            "the ISMRMRD scan is {} and does not store its trajectory; add that to its records, or sort the samples \
             into an array first",
            protocol.trajectory
        );
    };
    image.header.metadata.voxel = protocol.voxel();
    image.header.metadata.acquisition = Some(Box::new(acquisition));
    Ok(Some(image))
}

/// The counters that vary, each with its place among [`COUNTERS`] and its values in order. One with no values is
/// pooled.
struct Frames(Vec<(usize, Vec<usize>)>);

impl Frames {
    fn of(readouts: &[&Readout]) -> Self {
        let values = |counter: usize| {
            let values: std::collections::BTreeSet<usize> = readouts.iter().map(|own| own.counters[counter]).collect();
            (values.len() > 1).then(|| (counter, values.into_iter().collect()))
        };
        Self((0..COUNTERS.len()).filter_map(values).collect())
    }

    /// With all but the slices pooled.
    fn slices(&self) -> Self {
        let kept = |(counter, values): &(usize, Vec<usize>)| {
            (*counter, if COUNTERS[*counter] == "slice" { values.clone() } else { Vec::new() })
        };
        Self(self.0.iter().map(kept).collect())
    }

    fn sides(&self) -> Vec<usize> {
        self.0.iter().map(|(_, values)| values.len().max(1)).collect()
    }

    fn number(&self, readout: &Readout) -> Option<usize> {
        self.0.iter().filter(|(_, values)| !values.is_empty()).try_fold(0, |number, (counter, values)| {
            Some(number * values.len() + values.binary_search(&readout.counters[*counter]).ok()?)
        })
    }

    /// Zeros for these frames, of so many coils.
    fn zeros(&self, coils: usize, sides: &[usize]) -> Result<(Header, Vec<Complex32>)> {
        let shape = [&self.sides(), &[coils][..], sides].concat();
        let count = memory::sample_count(&shape)?;
        raw::check_room(2 * count, SampleType::F32)?;
        let axes = Some("T".repeat(self.0.len()) + "C" + &"ZYX"[3 - sides.len()..]);
        Ok((Header { complex: true, axes, ..Header::new(shape, SampleType::F32) }, vec![Complex32::ZERO; count]))
    }
}

fn image(header: Header, values: Vec<Complex32>) -> Image {
    Image { header, samples: Samples::Single(values.into_iter().flat_map(|value| [value.re, value.im]).collect()) }
}

/// With the zero frequency in the middle, zeros where nothing was read, and the mean where something was read twice.
fn on_grid(readouts: &[&Readout], frames: &Frames, protocol: &Protocol, coils: usize) -> Result<Image> {
    let grid = Grid(protocol.encoded_sides);
    let (header, mut sums) = frames.zeros(coils, &grid.0[usize::from(grid.0[0] == 1)..])?;
    let mut counts = vec![0u32; sums.len() / coils];
    for readout in readouts {
        let Some(frame) = frames.number(readout) else { continue };
        let [z, y] = [0, 1].map(|axis| {
            let (side, step) = (grid.0[axis], readout.steps[axis]);
            // Many writers leave the centre at 0, which means nothing.
            let centre = protocol.centre[axis].filter(|&centre| centre > 0).unwrap_or(side / 2);
            (step + side / 2).checked_sub(centre).filter(|&line| line < side)
        });
        let room = grid.width().checked_sub(readout.len());
        let (Some(z), Some(y), Some(room)) = (z, y, room) else {
            refuse!(
                Format,
                "an ISMRMRD readout of {} samples at the steps {:?} lies outside the encoded matrix {:?}",
                readout.len(),
                readout.steps,
                grid.0
            );
        };
        let start = grid.index([z, y, (grid.width() as isize / 2 - readout.centre).clamp(0, room as isize) as usize]);
        counts[frame * grid.len() + start..][..readout.len()].iter_mut().for_each(|count| *count += 1);
        for (coil, samples) in readout.coils.iter().enumerate() {
            let line = &mut sums[(frame * coils + coil) * grid.len() + start..];
            line.iter_mut().zip(samples).for_each(|(sum, sample)| *sum += sample);
        }
    }
    for (frame, counts) in sums.chunks_mut(coils * grid.len()).zip(counts.chunks(grid.len())) {
        frame.iter_mut().zip(counts.iter().cycle()).for_each(|(sum, &count)| *sum /= count.max(1) as f32);
    }
    Ok(image(header, sums))
}

/// The samples, with a row for each readout, and their trajectory. Short frames and rows end in zeros.
fn along_path(readouts: &[&Readout], frames: &Frames, sides: &[usize], coils: usize) -> Result<(Image, Image)> {
    let mut rows = vec![0; memory::sample_count(&frames.sides())?.min(readouts.len() * readouts.len())];
    let mut placed = Vec::new();
    for readout in readouts {
        let Some((frame, count)) = frames.number(readout).and_then(|frame| Some((frame, rows.get_mut(frame)?))) else {
            refuse!(Format, "the counters of the ISMRMRD readouts leave nearly all of their frames empty");
        };
        placed.push((readout, frame, *count));
        *count += 1;
    }
    let height = rows.iter().copied().max().unwrap_or(1);
    let width = readouts.iter().map(|readout| readout.len()).max().unwrap_or(1);
    let (header, mut samples) = frames.zeros(coils, &[height, width])?;
    // A coordinate beyond the image's axes is a density weight.
    let coordinates = readouts.iter().flat_map(|readout| &readout.path).flat_map(|k| k.iter().take(sides.len()));
    let is_normalised = coordinates.fold(0.0, |reach: f32, k| reach.max(k.abs())) <= NORMALISED_REACH;
    let mut path = vec![0.0; samples.len() / coils * sides.len()];
    for (readout, frame, row) in placed {
        for (coil, own) in readout.coils.iter().enumerate() {
            samples[((frame * coils + coil) * height + row) * width..][..own.len()].copy_from_slice(own);
        }
        for (place, k) in
            path[(frame * height + row) * width * sides.len()..].chunks_mut(sides.len()).zip(&readout.path)
        {
            for ((cycles, &side), k) in place.iter_mut().zip(sides).rev().zip(k) {
                *cycles = if is_normalised { k * side as f32 } else { *k };
            }
        }
    }
    Ok((image(header, samples), Image::new([&frames.sides()[..], &[height, width, sides.len()]].concat(), path)))
}
