//! XMP goes through as it is, but for what is no longer true of the picture.

use std::ops::Range;

use roxmltree::Document;

const BASIC: &str = "http://ns.adobe.com/xap/1.0/";
const TIFF: &str = "http://ns.adobe.com/tiff/1.0/";
const EXIF: &str = "http://ns.adobe.com/exif/1.0/";
const NOTE: &str = "http://ns.adobe.com/xmp/note/";

/// Without its thumbnails, and without the promise of further packets, which are not carried.
pub(super) fn fresh(packet: &[u8]) -> Vec<u8> {
    without(packet, &[(BASIC, "Thumbnails"), (NOTE, "HasExtendedXMP")])
}

/// That of a picture whose pixels have been turned upright.
pub(super) fn upright(packet: &[u8], swaps_sides: bool) -> Vec<u8> {
    let properties = [
        (TIFF, "Orientation"),
        (TIFF, "ImageWidth"),
        (TIFF, "ImageLength"),
        (EXIF, "PixelXDimension"),
        (EXIF, "PixelYDimension"),
    ];
    without(packet, &properties[..if swaps_sides { properties.len() } else { 1 }])
}

/// Without these `properties`, each a namespace and a name, whether they are elements or attributes. A packet that is
/// not XML means nothing to any reader, and stays as it is.
fn without(packet: &[u8], properties: &[(&str, &str)]) -> Vec<u8> {
    let text = str::from_utf8(packet).unwrap_or_default().trim_end_matches('\0');
    let Ok(document) = Document::parse(text) else { return packet.into() };
    let is_unwanted = |space: Option<&str>, name: &str| properties.contains(&(space.unwrap_or_default(), name));
    let mut cuts: Vec<Range<usize>> = Vec::new();
    for node in document.descendants() {
        if is_unwanted(node.tag_name().namespace(), node.tag_name().name()) {
            cuts.push(node.range());
        }
        let attributes = node.attributes().filter(|own| is_unwanted(own.namespace(), own.name()));
        cuts.extend(attributes.map(|attribute| attribute.range()));
    }
    let mut kept = String::new();
    let mut start = 0;
    for cut in cuts {
        // One that lies within the last is gone already.
        if cut.start >= start {
            kept += &text[start..cut.start];
            start = cut.end;
        }
    }
    (kept + &text[start..]).into_bytes()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn properties_go_under_any_prefix_and_in_either_form() {
        let packet = |attribute: &str, element: &str| {
            format!(
                r#"<d xmlns:t="{TIFF}" xmlns:b="{BASIC}" xmlns:o="other" o:Orientation="é" {attribute}>{element}<b:Rating>5</b:Rating></d>"#
            )
        };
        let [attribute, element] =
            [r#"t:Orientation='6'"#, "<b:Thumbnails><i t:Orientation='3'>data</i></b:Thumbnails>"];
        let whole = packet(attribute, element);
        assert_eq!(fresh(whole.as_bytes()), packet(attribute, "").as_bytes());
        assert_eq!(upright(&fresh(whole.as_bytes()), true), packet("", "").as_bytes());
        assert_eq!(
            upright(packet("", "<t:Orientation>8</t:Orientation>").as_bytes(), false),
            packet("", "").as_bytes()
        );
    }
}
