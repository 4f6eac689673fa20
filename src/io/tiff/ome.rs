//! The XML in the description of an OME-TIFF.

use roxmltree::{Document, Node};

use super::Stack;
use super::page::Page;
use crate::array::metadata::{Fluorescence, Metadata, Microscope, Mode, Voxel, microns_in};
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

    let size = ['Z', 'Y', 'X'].map(|letter| microns(pixels, &format!("PhysicalSize{letter}"), "µm"));
    metadata.voxel = size.iter().any(Option::is_some).then(|| Voxel { size, unit: "micron".into() });
    if pixels.attribute("TimeIncrementUnit").is_none_or(|unit| unit == "s") {
        metadata.interval = measure(pixels, "TimeIncrement");
    }
    metadata.microscope = Some(Box::new(microscope(&document, pixels)));
    Ok(Some(Stack { axes, order: Some(page_of) }))
}

fn measure(node: Node<'_, '_>, name: &str) -> Option<f64> {
    node.attribute(name)?.trim().parse().ok().filter(|value: &f64| value.is_finite() && *value > 0.0)
}

/// A length, whose unit is in an attribute beside it or else the `usual` one.
fn microns(node: Node<'_, '_>, name: &str, usual: &str) -> Option<f64> {
    Some(measure(node, name)? * microns_in(node.attribute(&*format!("{name}Unit")).unwrap_or(usual))?)
}

fn microscope(document: &Document<'_>, pixels: Node<'_, '_>) -> Microscope {
    let all = |name: &'static str| document.descendants().filter(move |node| node.has_tag_name(name));
    let settings = all("ObjectiveSettings").next();
    let is_used =
        |lens: &Node<'_, '_>| settings.is_some_and(|settings| settings.attribute("ID") == lens.attribute("ID"));
    let objective =
        all("Objective").find(is_used).or(all("Objective").next().filter(|_| all("Objective").count() == 1));
    let named_index = objective.and_then(|objective| match objective.attribute("Immersion")? {
        "Oil" => Some(1.515),
        "Glycerol" => Some(1.47),
        "Water" | "WaterDipping" => Some(1.333),
        "Air" => Some(1.0),
        _ => None,
    });
    let channel = |node: Node<'_, '_>| {
        // To the picometre, so that a whole number of nanometres stays one.
        let nanometres = |name: &str| microns(node, name, "nm").map(|microns| (microns * 1e6).round() / 1e3);
        let mode = match node.attribute("AcquisitionMode") {
            None | Some("WideField" | "Other") => Mode::Widefield,
            Some(mode) if mode.contains("Confocal") => Mode::Confocal,
            Some(_) => Mode::Other,
        };
        Fluorescence {
            emission: nanometres("EmissionWavelength"),
            excitation: nanometres("ExcitationWavelength"),
            mode,
        }
    };
    Microscope {
        na: objective.and_then(|objective| measure(objective, "LensNA")),
        immersion: settings.and_then(|settings| measure(settings, "RefractiveIndex")).or(named_index),
        channels: pixels.children().filter(|node| node.has_tag_name("Channel")).map(channel).collect(),
    }
}
