//! The XML in the description of an OME-TIFF.

pub(super) mod writer;

use std::collections::BTreeSet;

use roxmltree::{Document, Node};

use super::directory::Directory;
use super::{File, Stack};
use crate::array::metadata::{
    Fluorescence, Label, Metadata, Microscope, Mode, TiffNotes, Voxel, microns_in, seconds_in,
};
use crate::error::{Result, refuse};
use crate::io::datasets::{self, Listed};

const JOIN: &str = "Bio-Formats makes one file of it: bfconvert IN out.ome.tif";

pub(super) fn is_its_description(description: &str) -> bool {
    description.trim_start().starts_with('<') && (description.contains("OME ") || description.contains("<OME>"))
}

fn children<'a, 'input>(node: Node<'a, 'input>, name: &'static str) -> impl Iterator<Item = Node<'a, 'input>> {
    node.children().filter(move |child| child.has_tag_name(name))
}

fn count(node: Node<'_, '_>, name: &str) -> Option<usize> {
    node.attribute(name)?.trim().parse().ok()
}

/// Those before a page's own, slowest first.
fn axes(pixels: Node<'_, '_>, samples: usize) -> Vec<(char, usize)> {
    let side = |letter: char| {
        let within_page = if letter == 'C' { samples.max(1) } else { 1 };
        (count(pixels, &format!("Size{letter}")).unwrap_or(1) / within_page).max(1)
    };
    let order = pixels.attribute("DimensionOrder").unwrap_or("XYCZT");
    order.chars().rev().filter(|letter| "ZCT".contains(*letter)).map(|letter| (letter, side(letter))).collect()
}

fn listed((number, pixels): (usize, &Node<'_, '_>)) -> Listed {
    let name = pixels.parent().and_then(|image| image.attribute("Name")).filter(|name| !name.is_empty());
    let stack = axes(*pixels, 1).into_iter().map(|(_, side)| side).filter(|&side| side > 1);
    let shape = stack.chain(["SizeY", "SizeX"].map(|name| count(*pixels, name).unwrap_or(1))).collect();
    Listed { name: name.map_or(number.to_string(), Into::into), shape }
}

/// The image that is `wanted`, from all the directories of the `chain`.
pub(super) fn read(
    file: &mut File<'_>,
    chain: &[Directory],
    description: &str,
    wanted: Option<&str>,
    metadata: &mut Metadata,
    notes: &mut TiffNotes,
) -> Result<Stack> {
    let Ok(document) = Document::parse(description.trim()) else { refuse!(Format, "the OME-TIFF's XML is damaged") };
    let images: Vec<Node<'_, '_>> = document.descendants().filter(|node| node.has_tag_name("Pixels")).collect();
    if images.is_empty() {
        refuse!(Format, "this is one file of an OME-TIFF set; {JOIN}");
    }
    let pixels = images[datasets::choose(&images.iter().enumerate().map(listed).collect::<Vec<_>>(), wanted)?];
    let files: BTreeSet<_> =
        pixels.descendants().filter(|node| node.has_tag_name("UUID")).map(|node| node.text()).collect();
    let own = document.root_element().attribute("UUID");
    if files.len() > 1 || (images.len() > 1 && own.is_some() && files.first().is_some_and(|only| *only != own)) {
        refuse!(Format, "this image of an OME-TIFF set has planes in other files; {JOIN}");
    }

    let first =
        children(pixels, "TiffData").next().and_then(|data| count(data, "IFD")).and_then(|number| chain.get(number));
    let samples = file.integer(first.unwrap_or(&chain[0]), tiff::tags::Tag::SamplesPerPixel.to_u16()).unwrap_or(1);
    let axes = axes(pixels, samples as usize);
    let numbers = directory_numbers(pixels, &axes, chain.len())?;
    if images.len() == 1 && numbers.len() < super::full_images(file, chain)?.len() {
        refuse!(Format, "the OME-TIFF holds more planes than the {} that it describes; {JOIN}", numbers.len());
    }
    let pages = super::pages(file, numbers.iter().map(|&number| &chain[number]), true)?;

    let size = ['Z', 'Y', 'X'].map(|letter| microns(pixels, &format!("PhysicalSize{letter}"), "µm"));
    metadata.voxel = size.iter().any(Option::is_some).then(|| Voxel::of_microns(size));
    metadata.interval = interval(pixels);
    metadata.labels = children(pixels, "Channel").map(label).collect();
    metadata.microscope = Some(Box::new(microscope(&document, pixels)));
    notes.ome_xml = Some(writer::without_storage(&document, pixels));
    Ok(Stack { axes, pages })
}

/// That of each plane, of the file's `directories`.
fn directory_numbers(pixels: Node<'_, '_>, axes: &[(char, usize)], directories: usize) -> Result<Vec<usize>> {
    let planes = axes.iter().fold(1usize, |planes, (_, side)| planes.saturating_mul(*side));
    if planes > directories {
        refuse!(
            Format,
            "the OME-TIFF describes {planes} planes and holds {directories}; if it is one of a set, {JOIN}"
        );
    }
    let mut numbers: Vec<usize> = (0..planes).collect();
    for data in children(pixels, "TiffData") {
        let start = |letter: char| count(data, &format!("First{letter}")).unwrap_or(0);
        let first =
            axes.iter().fold(0usize, |plane, &(letter, side)| plane.saturating_mul(side).saturating_add(start(letter)));
        let directory = count(data, "IFD");
        let run = count(data, "PlaneCount").unwrap_or(if directory.is_some() { 1 } else { planes });
        for (step, number) in numbers.iter_mut().skip(first).take(run).enumerate() {
            *number = directory.unwrap_or(0).saturating_add(step);
        }
    }
    if numbers.iter().filter(|&&number| number < directories).collect::<BTreeSet<_>>().len() != planes {
        refuse!(Format, "the OME-TIFF's XML does not give each plane a page of its own");
    }
    Ok(numbers)
}

/// The stated one, or else the mean one of the planes' times.
fn interval(pixels: Node<'_, '_>) -> Option<f64> {
    let unit = |node: Node<'_, '_>, name: &str| seconds_in(node.attribute(name).unwrap_or("s"));
    if let Some(stated) = measure(pixels, "TimeIncrement") {
        return Some(stated * unit(pixels, "TimeIncrementUnit")?);
    }
    let time = |frame: usize| {
        let place = |plane: &Node<'_, '_>| ["TheT", "TheZ", "TheC"].map(|name| count(*plane, name));
        let plane = children(pixels, "Plane").find(|plane| place(plane) == [frame, 0, 0].map(Some))?;
        Some(plane.attribute("DeltaT")?.trim().parse::<f64>().ok()? * unit(plane, "DeltaTUnit")?)
    };
    let last = count(pixels, "SizeT")?.checked_sub(1)?;
    crate::array::metadata::positive((time(last)? - time(0)?) / last as f64)
}

/// A colour is red, green, blue and opacity in one signed number.
fn label(channel: Node<'_, '_>) -> Label {
    let colour = channel.attribute("Color").and_then(|text| text.trim().parse::<i64>().ok());
    Label {
        name: channel.attribute("Name").filter(|name| !name.is_empty()).map(Into::into),
        colour: colour.map(|colour| [24, 16, 8].map(|shift| (colour >> shift) as u8)),
    }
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
    let settings = pixels.prev_siblings().find(|node| node.has_tag_name("ObjectiveSettings"));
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
