//! ImageJ's two private fields: the lengths of some items, and the items. The first lists the kinds of the others.

use crate::array::SampleType;
use crate::array::metadata::Label;
use crate::io::raw::Endian;
use crate::io::tiff::File;
use crate::io::tiff::directory::Directory;

pub(in crate::io::tiff) const LENGTHS: u16 = 50838;
pub(in crate::io::tiff) const ITEMS: u16 = 50839;
pub(super) const TABLE_LEN: usize = 3 * 256;
const MARK: [u8; 4] = *b"IJIJ";
const LABELS: [u8; 4] = *b"labl";
const TABLES: [u8; 4] = *b"luts";
pub(super) const RANGES: [u8; 4] = *b"rang";

type Block = ([u8; 4], Vec<Vec<u8>>);

/// Between big-endian and a file's order. Regions and tables are bytes in any.
fn swap(kind: [u8; 4], item: &mut [u8], endian: Endian) {
    let part = match &kind {
        b"info" | b"labl" | b"prop" => SampleType::U16,
        b"rang" => SampleType::F64,
        _ => SampleType::U8,
    };
    endian.swap(item, part);
    Endian::Big.swap(item, part);
}

pub(super) fn read(file: &mut File<'_>, directory: &Directory) -> Option<Vec<Block>> {
    let lengths = file.integers(directory.find(LENGTHS)?)?;
    let bytes = file.bytes(directory.find(ITEMS)?)?;
    let mut rest = &bytes[..];
    let mut items = lengths.into_iter().map(|len| rest.split_off(..len as usize));
    let kind_of = |word: &[u8]| (file.endian.integer(word) as u32).to_be_bytes();
    let (mark, list) = items.next()??.split_at_checked(4)?;
    if kind_of(mark) != MARK {
        return None;
    }
    let mut blocks = Vec::new();
    for pair in list.as_chunks::<8>().0 {
        let kind = kind_of(&pair[..4]);
        let mut own = Vec::new();
        for _ in 0..file.endian.integer(&pair[4..]) {
            let mut item = items.next()??.to_vec();
            swap(kind, &mut item, file.endian);
            own.push(item);
        }
        blocks.push((kind, own));
    }
    Some(blocks)
}

/// A plane's label names its channel if all planes of that channel have it.
pub(super) fn labels(blocks: &[Block], channels: usize) -> Vec<Label> {
    let items = |kind: [u8; 4]| blocks.iter().find(|block| block.0 == kind).map_or(&[][..], |block| &block.1);
    let (names, tables) = (items(LABELS), items(TABLES));
    let are_names = names.iter().enumerate().all(|(plane, name)| *name == names[plane % channels]);
    let label = |channel: usize| {
        let name = names.get(channel).filter(|name| are_names && !name.is_empty());
        let table = tables.get(channel).filter(|table| table.len() == TABLE_LEN);
        Label {
            name: name.map(|name| encoding_rs::UTF_16BE.decode_without_bom_handling(name).0.into()),
            colour: table.map(|table| [1, 2, 3].map(|part| table[256 * part - 1])),
        }
    };
    if channels > 1 { (0..channels).map(label).collect() } else { Vec::new() }
}

/// For so many `planes`, which go through the channels of these `labels` in turn.
pub(in crate::io::tiff) fn of_labels(labels: &[Label], planes: usize) -> Vec<Block> {
    let mut blocks = Vec::new();
    if labels.iter().any(|label| label.name.is_some()) {
        let name =
            |label: &Label| label.name.iter().flat_map(|name| name.encode_utf16()).flat_map(u16::to_be_bytes).collect();
        blocks.push((LABELS, labels.iter().cycle().take(planes).map(name).collect()));
    }
    if labels.iter().any(|label| label.colour.is_some()) {
        let ramp = |top: u8| (0..=255).map(move |step: u32| ((step * u32::from(top) + 127) / 255) as u8);
        let table = |label: &Label| label.colour.unwrap_or([255; 3]).into_iter().flat_map(ramp).collect();
        blocks.push((TABLES, labels.iter().map(table).collect()));
    }
    blocks
}

/// The values of the two fields, in the machine's byte order.
pub(in crate::io::tiff) fn encode(blocks: &[Block]) -> (Vec<u32>, Vec<u8>) {
    let pairs = blocks.iter().flat_map(|(kind, items)| [u32::from_be_bytes(*kind), items.len() as u32]);
    let mut bytes: Vec<u8> = [u32::from_be_bytes(MARK)].into_iter().chain(pairs).flat_map(u32::to_ne_bytes).collect();
    let mut lengths = vec![bytes.len() as u32];
    for (kind, items) in blocks {
        for item in items {
            let start = bytes.len();
            bytes.extend(item);
            swap(*kind, &mut bytes[start..], Endian::NATIVE);
            lengths.push(item.len() as u32);
        }
    }
    (lengths, bytes)
}
