//! The XML in the description of an OME-TIFF.

use roxmltree::{Document, Node};

use super::Stack;
use super::page::Page;
use crate::array::metadata::{Metadata, Voxel};
use crate::error::{Result, refuse};

/// `None` if the description is not OME's.
pub(super) fn read(description: &str, pages: &[Page], metadata: &mut Metadata) -> Result<Option<Stack>> {
    if !(description.trim_start().starts_with('<') && description.contains("OME ")) {
        return Ok(None);
    }
    let Ok(document) = Document::parse(description.trim()) else { refuse!(Format, "the OME-TIFF's XML is damaged") };
    let images: Vec<Node<'_, '_>> = document.descendants().filter(|node| node.has_tag_name("Pixels")).collect();
    let pixels = match images[..] {
        [pixels] => pixels,
        [] => refuse!(Format, "this is one file of an OME-TIFF set; export the image as a single file"),
        _ => refuse!(Format, "the OME-TIFF holds {} separate images; export them as separate files", images.len()),
    };
    let count =
        |node: Node<'_, '_>, name: &str| node.attribute(name).and_then(|text| text.trim().parse::<usize>().ok());
    let side = |letter: char| {
        let within_page = if letter == 'C' { pages[0].channels() } else { 1 };
        (count(pixels, &format!("Size{letter}")).unwrap_or(1) / within_page).max(1)
    };
    let order = pixels.attribute("DimensionOrder").unwrap_or("XYCZT");
    let axes: Vec<(char, usize)> =
        order.chars().rev().filter(|letter| "ZCT".contains(*letter)).map(|letter| (letter, side(letter))).collect();
    let planes = axes.iter().fold(1usize, |planes, (_, side)| planes.saturating_mul(*side));
    if planes != pages.len() {
        refuse!(
            Format,
            "the OME-TIFF describes {planes} planes and holds {}; export the image as a single file",
            pages.len()
        );
    }

    let mut page_of: Vec<usize> = (0..planes).collect();
    for data in pixels.children().filter(|node| node.has_tag_name("TiffData")) {
        let start = |letter: char| count(data, &format!("First{letter}")).unwrap_or(0);
        let first =
            axes.iter().fold(0usize, |plane, &(letter, side)| plane.saturating_mul(side).saturating_add(start(letter)));
        let directory = count(data, "IFD");
        let run = count(data, "PlaneCount").unwrap_or(if directory.is_some() { 1 } else { planes });
        for (step, page) in page_of.iter_mut().skip(first).take(run).enumerate() {
            *page = directory.unwrap_or(0).saturating_add(step);
        }
    }
    let mut used = page_of.clone();
    used.sort_unstable();
    if !used.into_iter().eq(0..planes) {
        refuse!(Format, "the OME-TIFF's XML does not give each plane a page of its own");
    }

    let measure = |name: &str| {
        pixels.attribute(name)?.trim().parse().ok().filter(|value: &f64| value.is_finite() && *value > 0.0)
    };
    let microns = |letter: char| {
        let unit = pixels.attribute(&*format!("PhysicalSize{letter}Unit")).unwrap_or("µm");
        let factor = [("µm", 1.0), ("um", 1.0), ("nm", 1e-3), ("Å", 1e-4), ("mm", 1e3), ("cm", 1e4), ("m", 1e6)];
        Some(measure(&format!("PhysicalSize{letter}"))? * factor.iter().find(|(name, _)| *name == unit)?.1)
    };
    let size = ['Z', 'Y', 'X'].map(microns);
    metadata.voxel = size.iter().any(Option::is_some).then(|| Voxel { size, unit: "micron".into() });
    if pixels.attribute("TimeIncrementUnit").is_none_or(|unit| unit == "s") {
        metadata.interval = measure("TimeIncrement");
    }
    Ok(Some(Stack { axes, order: Some(page_of) }))
}
