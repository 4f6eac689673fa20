//! ImageJ's description: `key=value` lines. Channel varies fastest, then slice, then frame.

use std::fmt::Write;

use super::Stack;
use super::page::Page;
use crate::array::metadata::{Metadata, Voxel};
use crate::error::{Result, refuse};

/// `resolution` is in pixels per unit along X and Y.
pub(super) fn read(
    description: &str,
    resolution: [Option<f64>; 2],
    pages: &mut Vec<Page>,
    file_len: u64,
    metadata: &mut Metadata,
) -> Result<Stack> {
    let text =
        |key: &str| description.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix('=')).map(str::trim);
    let number = |key: &str| text(key)?.parse().ok().filter(|value: &f64| value.is_finite() && *value > 0.0);
    let count = |key: &str| text(key)?.parse().ok().filter(|&count: &usize| count > 0);

    let images = count("images").unwrap_or(pages.len());
    // Past 4 GB there is one directory, and the other planes follow its pixels.
    if pages.len() == 1 && images > 1 && pages[0].stepped(images - 1, file_len).is_some() {
        *pages = (0..images).filter_map(|step| pages[0].stepped(step, file_len)).collect();
    }
    // A single plane of an RGB stack, saved on its own, keeps the stack's description.
    if pages.len() != images && !(pages.len() == 1 && pages[0].channels() == images) {
        refuse!(
            Format,
            "the ImageJ TIFF promises {images} planes and holds {}; it is truncated, or its description is stale",
            pages.len()
        );
    }
    let mut axes: Vec<_> = [('T', "frames"), ('Z', "slices"), ('C', "channels")]
        .map(|(letter, key)| (letter, count(key).unwrap_or(1)))
        .into();
    if axes.iter().try_fold(1usize, |planes, (_, side)| planes.checked_mul(*side)) != Some(pages.len()) {
        axes = vec![('Z', pages.len())];
    }
    if text("unit").is_some() || number("spacing").is_some() {
        let [x, y] = resolution.map(|density| density.map(f64::recip));
        metadata.voxel = Some(Voxel { size: [number("spacing"), y, x], unit: text("unit").unwrap_or("pixel").into() });
        metadata.density = None;
    }
    metadata.interval = number("finterval");
    Ok(Stack { axes, order: None })
}

/// For these numbers of frames, slices and channels.
pub(super) fn description([frames, slices, channels]: [usize; 3], metadata: &Metadata) -> String {
    let mut text = format!("ImageJ=1.11a\nimages={}\n", frames * slices * channels);
    let mut line = |key: &str, value: &dyn std::fmt::Display| _ = writeln!(text, "{key}={value}");
    for (key, count) in
        [("channels", channels), ("slices", slices), ("frames", frames)].iter().filter(|(_, count)| *count > 1)
    {
        line(key, count);
    }
    line("hyperstack", &true);
    line("mode", &"grayscale");
    if let Some(voxel) = &metadata.voxel {
        // The description is ASCII, and ImageJ reads other characters from escapes.
        let escaped = |c: char| if c.is_ascii_graphic() { c.into() } else { format!("\\u{:04X}", u32::from(c)) };
        line("unit", &voxel.unit.chars().map(escaped).collect::<String>());
        voxel.size[0].iter().for_each(|spacing| line("spacing", spacing));
    }
    metadata.interval.iter().for_each(|interval| line("finterval", interval));
    text
}
