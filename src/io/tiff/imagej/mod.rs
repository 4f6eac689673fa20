//! ImageJ's description: `key=value` lines. Channel varies fastest, then slice, then frame.

pub(super) mod blocks;

use std::fmt::Write;

use tiff::tags::Tag;

use super::directory::Directory;
use super::{File, Stack};
use crate::array::metadata::{Calibration, Metadata, TiffNotes, Voxel, microns_in, positive, seconds_in};
use crate::error::{Result, refuse};

const LAYOUT_KEYS: [&str; 7] = ["ImageJ", "images", "channels", "slices", "frames", "hyperstack", "8bitcolor"];
/// The kind of a calibration's curve, of which 0 is a straight line.
const CURVE: &str = "cf";

/// The lines that have not been understood yet.
struct Keys(Vec<(String, String)>);

impl Keys {
    fn text(&self, key: &str) -> Option<&str> {
        self.0.iter().find(|(own, _)| own == key).map(|(_, value)| &**value)
    }

    fn number(&self, key: &str) -> Option<f64> {
        self.text(key)?.parse().ok().filter(|value: &f64| value.is_finite())
    }

    fn count(&self, key: &str) -> Option<usize> {
        self.text(key)?.parse().ok().filter(|&count| count > 0)
    }

    fn unit(&self, key: &str) -> Option<String> {
        self.text(key).map(unescaped)
    }

    fn forget(&mut self, keys: &[&str]) {
        self.0.retain(|(own, _)| !keys.contains(&&**own));
    }

    /// `resolution` is in pixels per unit along X and Y. Y and Z may have units of their own.
    fn take_voxel(&mut self, resolution: [Option<f64>; 2]) -> Option<Voxel> {
        let spacing = self.number("spacing").and_then(|spacing| positive(spacing.abs()));
        let unit = self.unit("unit").or(spacing.map(|_| "pixel".into()))?;
        let mut in_unit = |size: Option<f64>, key: &str| {
            let Some(own) = self.unit(key) else { return size };
            let factor = microns_in(&own).zip(microns_in(&unit)).map(|(own, usual)| own / usual);
            if factor.is_some() {
                self.forget(&[key]);
            }
            size.map(|size| size * factor.unwrap_or(1.0))
        };
        let [x, y] = resolution.map(|density| density.map(f64::recip));
        let size = [in_unit(spacing, "zunit"), in_unit(y, "yunit"), x];
        self.forget(&["unit", "spacing"]);
        Some(Voxel { size, unit })
    }

    fn take_interval(&mut self) -> Option<f64> {
        let seconds =
            positive(self.number("finterval")? * self.unit("tunit").map_or(Some(1.0), |unit| seconds_in(&unit))?)?;
        self.forget(&["finterval", "tunit"]);
        Some(seconds)
    }

    fn take_calibration(&mut self) -> Option<Calibration> {
        let unit = self.unit("vunit").filter(|unit| unit != "Gray Value");
        let calibration = match self.text(CURVE) {
            Some("0") => {
                Calibration { offset: self.number("c0")?, scale: self.number("c1")?, unit: unit.unwrap_or_default() }
            }
            Some(_) => return None,
            None => Calibration::of_unit(&unit?),
        };
        self.forget(&[CURVE, "c0", "c1", "vunit"]);
        Some(calibration)
    }
}

pub(super) fn read(
    file: &mut File<'_>,
    series: &[Directory],
    description: &str,
    metadata: &mut Metadata,
    notes: &mut TiffNotes,
) -> Result<Stack> {
    let lines = description.lines().filter_map(|line| line.split_once('='));
    let mut keys = Keys(lines.map(|(key, value)| (key.trim().into(), value.trim().into())).collect());
    let is_colour = keys.text("8bitcolor") == Some("true");
    let mut pages = super::pages(file, series, !is_colour)?;

    let images = keys.count("images").unwrap_or(pages.len());
    // Past 4 GB there is one directory, and the other planes follow its pixels.
    if let ([first], 2..) = (&pages[..], images)
        && let Some(run) = first.run(images, file.len)
    {
        pages = run;
    }
    // A single plane of an RGB stack, saved on its own, keeps the stack's description.
    if pages.len() != images && !(pages.len() == 1 && pages[0].channels() == images) {
        refuse!(
            Format,
            "the ImageJ TIFF promises {images} planes and holds {}; it is truncated, or its description is stale",
            pages.len()
        );
    }
    let mut sides = ["frames", "slices", "channels"].map(|key| keys.count(key).unwrap_or(1));
    if sides.iter().try_fold(1usize, |planes, side| planes.checked_mul(*side)) != Some(pages.len()) {
        sides = [1, pages.len(), 1];
    }
    keys.forget(&LAYOUT_KEYS);

    let resolution = [Tag::XResolution, Tag::YResolution].map(|tag| file.fraction(&series[0], tag.to_u16()));
    metadata.voxel = keys.take_voxel(resolution);
    if metadata.voxel.is_some() {
        metadata.density = None;
    }
    metadata.interval = keys.take_interval();
    metadata.calibration = keys.take_calibration();
    notes.imagej_keys = keys.0;
    notes.imagej_blocks = blocks::read(file, &series[0]).unwrap_or_default();
    notes.table = if is_colour { None } else { display_table(file, &series[0]) };
    metadata.labels = blocks::labels(&notes.imagej_blocks, sides[2]);
    Ok(Stack { axes: "TZC".chars().zip(sides).collect(), pages })
}

fn display_table(file: &mut File<'_>, directory: &Directory) -> Option<Vec<u8>> {
    let map = file.integers(directory.find(Tag::ColorMap.to_u16())?).filter(|map| map.len() == blocks::TABLE_LEN)?;
    Some(map.iter().map(|colour| (colour >> 8) as u8).collect())
}

/// Whether the values are calibrated by a curve that only ImageJ knows.
pub(in crate::io) fn has_curve(metadata: &Metadata) -> bool {
    metadata.tiff.iter().flat_map(|notes| &notes.imagej_keys).any(|(key, _)| key == CURVE)
}

/// Drops what is only true of the values as they were read.
pub(in crate::io) fn forget_values(metadata: &mut Metadata) {
    if let Some(notes) = &mut metadata.tiff {
        notes.imagej_keys.retain(|(key, _)| !["min", "max", CURVE].contains(&&**key));
        notes.imagej_blocks.retain(|(kind, _)| *kind != blocks::RANGES);
    }
}

/// The description is ASCII, and ImageJ reads other characters from escapes.
fn escaped(text: &str) -> String {
    let escape = |unit: u16| match u8::try_from(unit) {
        Ok(byte) if byte == b' ' || byte.is_ascii_graphic() => char::from(byte).into(),
        _ => format!("\\u{unit:04X}"),
    };
    text.encode_utf16().map(escape).collect()
}

fn unescaped(text: &str) -> String {
    let mut parts = text.split("\\u");
    let mut plain = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let letter = part.get(..4).and_then(|digits| u32::from_str_radix(digits, 16).ok()).and_then(char::from_u32);
        plain.push(letter.unwrap_or('?'));
        plain.push_str(if letter.is_some() { &part[4..] } else { part });
    }
    plain
}

/// For these numbers of frames, slices and channels, whose size is that of this `voxel`.
pub(super) fn description(
    [frames, slices, channels]: [usize; 3],
    voxel: Option<&Voxel>,
    metadata: &Metadata,
    notes: &TiffNotes,
) -> String {
    let mut text = format!("ImageJ=1.11a\nimages={}\n", frames * slices * channels);
    let mut line =
        |key: &str, value: &dyn ToString| _ = writeln!(text, "{}={}", escaped(key), escaped(&value.to_string()));
    for (key, count) in [("channels", channels), ("slices", slices), ("frames", frames)] {
        if count > 1 {
            line(key, &count);
        }
    }
    line("hyperstack", &true);
    if notes.imagej_keys.iter().all(|(key, _)| key != "mode") {
        let is_coloured = channels > 1 && metadata.labels.iter().any(|label| label.colour.is_some());
        line("mode", &if is_coloured { "composite" } else { "grayscale" });
    }
    if let Some(voxel) = voxel {
        line("unit", &voxel.unit);
        if let Some(spacing) = voxel.size[0] {
            line("spacing", &spacing);
        }
    }
    if let Some(interval) = metadata.interval {
        line("finterval", &interval);
    }
    if let Some(calibration) = &metadata.calibration {
        if calibration.changes_values() {
            line(CURVE, &0);
            line("c0", &calibration.offset);
            line("c1", &calibration.scale);
        }
        // Without a unit, ImageJ ignores the line.
        line("vunit", &if calibration.unit.is_empty() { "Gray Value" } else { &calibration.unit });
    }
    for (key, value) in &notes.imagej_keys {
        line(key, value);
    }
    text
}
