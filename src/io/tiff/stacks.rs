//! The stacks of Python's tifffile, MetaMorph and Zeiss, and plain ones.

use super::directory::{Directory, Entry};
use super::page::Page;
use super::{File, Stack};
use crate::array::SampleType;
use crate::array::metadata::{Metadata, Voxel, positive};
use crate::error::{Result, refuse};
use crate::memory;

const METAMORPH_SETTINGS: u16 = 33628;
const METAMORPH_PLANES: u16 = 33629;
const ZEISS_INFO: u16 = 34412;

pub(super) fn read(
    file: &mut File<'_>,
    series: &[Directory],
    description: &str,
    metadata: &mut Metadata,
) -> Result<Stack> {
    let (metamorph, zeiss) = (series[0].find(METAMORPH_PLANES), series[0].find(ZEISS_INFO));
    let pages = super::pages(file, series, metamorph.or(zeiss).is_some())?;
    if let (Some(planes), [first]) = (metamorph, &pages[..]) {
        return of_metamorph(file, &series[0], planes, first, metadata);
    }
    if let Some(info) = zeiss.and_then(|entry| file.bytes(entry)) {
        return of_zeiss(file, &info, pages, metadata);
    }
    match Shaped::parse(description) {
        Some(shaped) => shaped.stack(pages, file.len),
        None => Ok(plain(pages)),
    }
}

fn plain(pages: Vec<Page>) -> Stack {
    Stack { axes: vec![('Z', pages.len())], pages }
}

/// The shape that tifffile notes in the description.
struct Shaped {
    shape: Vec<usize>,
    letters: Vec<char>,
    /// Whether only the first page has a directory.
    is_truncated: bool,
}

impl Shaped {
    fn parse(description: &str) -> Option<Self> {
        if let Some(sides) = description.strip_prefix("shape=(") {
            let shape = sides.trim_end_matches([')', ',']).split(',').map(|side| side.trim().parse().ok());
            return Some(Self { shape: shape.collect::<Option<_>>()?, letters: Vec::new(), is_truncated: false });
        }
        let noted: serde_json::Value = serde_json::from_str(description).ok()?;
        Some(Self {
            shape: serde_json::from_value(noted.get("shape")?.clone()).ok()?,
            letters: noted["axes"].as_str().unwrap_or_default().chars().collect(),
            is_truncated: noted["truncated"] == true,
        })
    }

    /// Its older versions stored any three or four planes as those of a colour picture.
    fn has_planes_as_samples(&self, page: &Page) -> bool {
        let Some(axis) = self.shape.len().checked_sub(3) else { return false };
        let are_samples =
            page.planar && page.channels() > 1 && self.shape[axis..] == [page.channels(), page.height, page.width];
        are_samples && self.letters.get(axis).map_or(page.channels() == 4, |&letter| letter != 'S')
    }

    fn stack(self, mut pages: Vec<Page>, file_len: u64) -> Result<Stack> {
        let Ok(samples) = memory::sample_count(&self.shape) else { return Ok(plain(pages)) };
        if let ([first], true) = (&pages[..], self.is_truncated) {
            let count = samples / (first.width * first.height * first.channels());
            let Some(run) = first.run(count, file_len) else {
                refuse!(Format, "the TIFF is truncated: it promises {count} planes after one directory");
            };
            pages = run;
        }
        if self.has_planes_as_samples(&pages[0]) && !pages[0].is_indexed() {
            pages = pages.iter().flat_map(Page::planes).collect();
        }
        let Some(leading) =
            (0..self.shape.len()).find(|&count| self.shape[..count].iter().product::<usize>() == pages.len())
        else {
            return Ok(plain(pages));
        };
        let unnamed = if self.shape[..leading].iter().filter(|&&side| side > 1).count() == 1 { 'Z' } else { '?' };
        let letter =
            |axis: usize| self.letters.get(axis).copied().filter(|letter| "TZC".contains(*letter)).unwrap_or(unnamed);
        Ok(Stack { axes: (0..leading).map(|axis| (letter(axis), self.shape[axis])).collect(), pages })
    }
}

/// The field of the `planes` counts them, and has six numbers for each: a distance as a fraction, a day, milliseconds,
/// and two more.
fn of_metamorph(
    file: &mut File<'_>,
    directory: &Directory,
    planes: Entry,
    first: &Page,
    metadata: &mut Metadata,
) -> Result<Stack> {
    const RECORD: u64 = 24;
    const MILLISECONDS_A_DAY: f64 = 86_400_000.0;
    let count = planes.count as usize;
    let Some(pages) = (if count <= 1 { Some(vec![first.clone()]) } else { first.run(count, file.len) }) else {
        refuse!(
            Format,
            "the MetaMorph stack of {count} planes is truncated or compressed; Bio-Formats converts it: bfconvert IN out.ome.tif"
        );
    };
    let start = file.offset(planes);
    let distance = file.fraction_at(start);
    let mut time = |plane: u64| {
        let record = start.checked_add(plane * RECORD + 8)?;
        Some(file.integer_at(record, 4)? as f64 * MILLISECONDS_A_DAY + file.integer_at(record + 4, 4)? as f64)
    };
    let last = pages.len() as u64 - 1;
    let interval = time(last).zip(time(0)).and_then(|(end, start)| positive((end - start) / last as f64 / 1e3));
    let is_film = distance.is_none() && interval.is_some();
    metadata.interval = interval.filter(|_| is_film);
    if let Some(voxel) = directory.find(METAMORPH_SETTINGS).and_then(|settings| metamorph_pixel(file, settings)) {
        metadata.voxel = Some(Voxel { size: [distance, voxel.size[1], voxel.size[2]], ..voxel });
        metadata.density = None;
    }
    Ok(Stack { axes: vec![(if is_film { 'T' } else { 'Z' }, pages.len())], pages })
}

/// The `settings` are pairs of a number and a value or its offset.
fn metamorph_pixel(file: &mut File<'_>, settings: Entry) -> Option<Voxel> {
    const IS_CALIBRATED: u64 = 3;
    const WIDTH: u64 = 4;
    const HEIGHT: u64 = 5;
    const UNIT: u64 = 6;
    let pairs = file.bytes_at(file.offset(settings), settings.count.checked_mul(8)?)?;
    let endian = file.endian;
    let setting = |number: u64| {
        pairs.chunks(8).find(|pair| endian.integer(&pair[..4]) == number).map(|pair| endian.integer(&pair[4..]))
    };
    if setting(IS_CALIBRATED)? == 0 {
        return None;
    }
    let unit_len = file.integer_at(setting(UNIT)?, 4)?;
    let unit = file.bytes_at(setting(UNIT)? + 4, unit_len.min(32))?;
    let unit = unit.iter().take_while(|&&byte| byte != 0).map(|&byte| char::from(byte)).collect();
    Some(Voxel { size: [None, file.fraction_at(setting(HEIGHT)?), file.fraction_at(setting(WIDTH)?)], unit })
}

/// An LSM file has a page for each slice and time, with the channels as its planes.
fn of_zeiss(file: &File<'_>, info: &[u8], mut pages: Vec<Page>, metadata: &mut Metadata) -> Result<Stack> {
    let [slices, frames] = [16, 24].map(|place| file.endian.number(info, place, SampleType::I32) as usize);
    let [z, y, x, seconds] = [56, 48, 40, 112].map(|place| file.endian.number(info, place, SampleType::F64));
    metadata.voxel = Voxel::if_known([z, y, x].map(|metres| metres * 1e6), "micron");
    metadata.interval = positive(seconds);
    // Positions and tiles are more frames.
    let volumes = pages.len() / slices.max(1);
    if slices == 0 || volumes * slices != pages.len() || !volumes.is_multiple_of(frames.max(1)) {
        refuse!(Format, "the LSM file is no stack of pictures; Bio-Formats converts it: bfconvert IN out.ome.tif");
    }
    let mut axes = vec![('T', volumes), ('Z', slices)];
    if pages[0].planar {
        axes.push(('C', pages[0].channels()));
        pages = pages.iter().flat_map(Page::planes).collect();
    }
    Ok(Stack { axes, pages })
}
