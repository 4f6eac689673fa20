//! OME's XML for a result: its input's, or a new one.

use std::fmt::Write;
use std::ops::Range;

use roxmltree::{Document, Node};

use crate::array::SampleType;
use crate::array::metadata::{Metadata, Mode, TiffNotes};
use crate::io::raw::Endian;

const STORAGE_ATTRIBUTES: [&str; 5] = ["DimensionOrder", "Type", "BigEndian", "Interleaved", "SignificantBits"];
const STORAGE_ELEMENTS: [&str; 4] = ["TiffData", "BinData", "MetadataOnly", "HashSHA1"];
/// These refer to images, which may be left out.
const CONTAINERS: [&str; 5] = ["Project", "Dataset", "Folder", "Plate", "Screen"];

/// The document with only the image of these `pixels`, whose planes are the file's in order. It is cut where the
/// attributes of their storage belong.
pub(super) fn without_storage(document: &Document<'_>, pixels: Node<'_, '_>) -> [String; 2] {
    let text = document.input_text();
    let root = document.root_element();
    let is_one_of = |node: &Node<'_, '_>, names: &[&str]| names.contains(&node.tag_name().name());
    let is_other = |node: &Node<'_, '_>| node.has_tag_name("Image") && Some(*node) != pixels.parent();
    let has_others = root.children().any(|node| is_other(&node));
    let mut cuts: Vec<Range<usize>> = Vec::new();
    cuts.extend(root.attributes().filter(|own| own.name() == "UUID").map(|own| own.range()));
    cuts.extend(
        root.children()
            .filter(|node| is_other(node) || (has_others && is_one_of(node, &CONTAINERS)))
            .map(|node| node.range()),
    );
    cuts.extend(pixels.attributes().filter(|own| STORAGE_ATTRIBUTES.contains(&own.name())).map(|own| own.range()));
    cuts.extend(pixels.descendants().filter(|node| is_one_of(node, &STORAGE_ELEMENTS)).map(|node| node.range()));
    cuts.sort_by_key(|cut| cut.start);
    let kept = |span: Range<usize>| {
        let (mut kept, mut from) = (String::new(), span.start);
        for cut in cuts.iter().filter(|cut| span.contains(&cut.start)) {
            kept += &text[from..cut.start.max(from)];
            from = from.max(cut.end.min(span.end));
        }
        kept + &text[from..span.end]
    };

    let whole = pixels.range();
    let name = text[whole.start + 1..]
        .split(|letter: char| letter.is_whitespace() || "/>".contains(letter))
        .next()
        .unwrap_or_default();
    let name_end = whole.start + 1 + name.len();
    let data = format!("<{}TiffData/>", name.trim_end_matches("Pixels"));
    let after = match pixels.children().find(|node| node.is_element() && !node.has_tag_name("Channel")) {
        Some(next) => [kept(name_end..next.range().start), data, kept(next.range().start..text.len())],
        None if text[..whole.end].ends_with("/>") => {
            [kept(name_end..whole.end - 2), format!(">{data}</{name}>"), kept(whole.end..text.len())]
        }
        None => {
            let end_tag = text[..whole.end].rfind('<').unwrap_or(whole.end);
            [kept(name_end..end_tag), data, kept(end_tag..text.len())]
        }
    };
    [kept(0..name_end), after.concat()]
}

/// OME's name for it, if it has one.
pub(in crate::io::tiff) fn type_name(stored: SampleType) -> Option<&'static str> {
    Some(match stored {
        SampleType::U8 => "uint8",
        SampleType::I8 => "int8",
        SampleType::U16 => "uint16",
        SampleType::I16 => "int16",
        SampleType::U32 => "uint32",
        SampleType::I32 => "int32",
        SampleType::F32 => "float",
        SampleType::F64 => "double",
        SampleType::F16 | SampleType::U64 | SampleType::I64 => return None,
    })
}

/// For `sides` as [`TiffNotes::sides`] has them.
pub(in crate::io::tiff) fn description(
    sides: [usize; 6],
    stored: SampleType,
    metadata: &Metadata,
    notes: &TiffNotes,
) -> String {
    let [before, after] = notes.ome_xml.clone().unwrap_or_else(|| new_document(sides, metadata));
    let kind = type_name(stored).unwrap_or_default();
    let (is_big, is_interleaved) = (Endian::NATIVE == Endian::Big, sides[5] > 1);
    format!(
        r#"{before} DimensionOrder="XYCZT" Type="{kind}" BigEndian="{is_big}" Interleaved="{is_interleaved}"{after}"#
    )
}

/// Nothing if there is no value.
fn attribute(name: &str, value: Option<impl ToString>) -> String {
    let Some(value) = value else { return String::new() };
    let mut text = format!(" {name}=\"");
    for letter in
        value.to_string().chars().filter(|letter| !letter.is_control() && !('\u{FFFE}'..='\u{FFFF}').contains(letter))
    {
        if letter.is_ascii() && !"<>&\"".contains(letter) {
            text.push(letter);
        } else {
            _ = write!(text, "&#{};", u32::from(letter));
        }
    }
    text + "\""
}

fn new_document([frames, slices, channels, height, width, samples]: [usize; 6], metadata: &Metadata) -> [String; 2] {
    let microscope = metadata.microscope.as_deref().cloned().unwrap_or_default();
    let mut before = String::from(r#"<?xml version="1.0" encoding="UTF-8"?>"#);
    before += r#"<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" Creator="ame">"#;
    if microscope.na.is_some() {
        let (na, index) = (attribute("LensNA", microscope.na), attribute("RefractiveIndex", microscope.immersion));
        before += &format!(r#"<Instrument ID="Instrument:0"><Objective ID="Objective:0"{na}/></Instrument>"#);
        before += &format!(
            r#"<Image ID="Image:0"><InstrumentRef ID="Instrument:0"/><ObjectiveSettings ID="Objective:0"{index}/>"#
        );
    } else {
        before += r#"<Image ID="Image:0">"#;
    }
    before += r#"<Pixels ID="Pixels:0""#;

    let mut after = String::new();
    for (letter, side) in "XYCZT".chars().zip([width, height, channels * samples, slices, frames]) {
        after += &attribute(&format!("Size{letter}"), Some(side));
    }
    for (letter, size) in "ZYX".chars().zip(metadata.scale().map_or([None; 3], |voxel| voxel.microns())) {
        after += &attribute(&format!("PhysicalSize{letter}"), size);
    }
    after += &attribute("TimeIncrement", metadata.interval);
    after += ">";
    for channel in 0..channels {
        let label = metadata.labels.get(channel).cloned().unwrap_or_default();
        let light = microscope.channels.get(channel).copied().unwrap_or_default();
        after += &format!(r#"<Channel ID="Channel:0:{channel}" SamplesPerPixel="{samples}""#);
        after += &attribute("Name", label.name);
        after +=
            &attribute("Color", label.colour.map(|[red, green, blue]| i32::from_be_bytes([red, green, blue, 255])));
        // Without a mode, which is not known in OME's detail, wavelengths are taken for those of a wide field.
        if light.mode == Mode::Widefield {
            after += &attribute("EmissionWavelength", light.emission);
            after += &attribute("ExcitationWavelength", light.excitation);
        }
        after += "/>";
    }
    [before, after + "<TiffData/></Pixels></Image></OME>"]
}
