//! The fields of GeoTIFF and GDAL.

use super::File;
use super::directory::Directory;
use crate::array::metadata::{ExifField, Metadata, TiffNotes};

/// Pixel scale, tie points, transformation, keys with their numbers and texts, and rational polynomials.
const PLACE: [u16; 7] = [33550, 33922, 34264, 34735, 34736, 34737, 50844];
/// XML, with each band's name, scale and unit.
const GDAL_ITEMS: u16 = 42112;
pub(super) const NO_DATA: u16 = 42113;
const ASCII: u16 = 2;
const DOUBLE: u16 = 12;

pub(super) fn read(file: &mut File<'_>, directory: &Directory, notes: &mut TiffNotes) {
    for entry in PLACE.iter().filter_map(|&tag| directory.find(tag)).filter(|entry| entry.kind <= DOUBLE) {
        notes.geography.extend(file.bytes(entry).map(|bytes| ExifField { tag: entry.tag, kind: entry.kind, bytes }));
    }
    if let Some(items) = file.text(directory, GDAL_ITEMS).and_then(|xml| without_statistics(&xml)) {
        notes.geography.push(ExifField { tag: GDAL_ITEMS, kind: ASCII, bytes: format!("{items}\0").into() });
    }
    notes.no_data = file.text(directory, NO_DATA).and_then(|text| text.trim().parse().ok());
}

/// They are those of the values before the restoration.
fn without_statistics(xml: &str) -> Option<String> {
    let document = roxmltree::Document::parse(xml).ok()?;
    let is_stale =
        |item: &roxmltree::Node<'_, '_>| item.attribute("name").is_some_and(|name| name.starts_with("STATISTICS_"));
    let mut fresh = xml.to_owned();
    for item in document.root_element().children().rev().filter(is_stale) {
        fresh.replace_range(item.range(), "");
    }
    Some(fresh)
}

pub(in crate::io) fn is_on_map(metadata: &Metadata) -> bool {
    metadata.tiff.iter().flat_map(|notes| &notes.geography).any(|field| PLACE.contains(&field.tag))
}
