//! What photographs say of themselves, on its way from one format to another.

use image::ImageDecoder;
use image::metadata::Orientation;
use proptest::prelude::*;

use super::tests::{decoded, encoded, ramp};
use super::{exif, jpeg, png, tiff};
use crate::array::metadata::Metadata;
use crate::array::{Header, Image, SampleType};
use crate::testing::seeded;

const XMP: &str = r#"<d xmlns:t="http://ns.adobe.com/tiff/1.0/" t:Orientation="6" title="Ünïcode"/>"#;

/// Big-endian EXIF, laid out byte by byte: a make, a quarter turn, a camera's directory and a thumbnail.
fn block() -> Vec<u8> {
    let entry = |tag: u16, kind: u16, count: u32, value: u32| {
        [&tag.to_be_bytes()[..], &kind.to_be_bytes(), &count.to_be_bytes(), &value.to_be_bytes()].concat()
    };
    let directory = |entries: &[Vec<u8>], next: u32| {
        [&[0, entries.len() as u8], &entries.concat()[..], &next.to_be_bytes()].concat()
    };
    let main = directory(&[entry(271, 2, 5, 134), entry(274, 3, 1, 6 << 16), entry(34665, 4, 1, 50)], 104);
    let camera = [entry(33434, 5, 1, 140), entry(37500, 7, 6, 148), entry(40962, 4, 1, 16), entry(40963, 4, 1, 8)];
    let thumbnail = directory(&[entry(513, 4, 1, 154), entry(514, 4, 1, 5)], 0);
    let values = b"Acme\0\0\0\0\0\x01\0\0\0\x3cSECRETTHUMB";
    [&b"MM\0*\0\0\0\x08"[..], &main, &directory(&camera, 0), &thumbnail, values].concat()
}

fn photograph() -> Image {
    let mut image = ramp(Header::picture(8, 16, 3, SampleType::U8));
    let metadata = &mut image.header.metadata;
    exif::read_block(&block(), metadata);
    metadata.xmp = Some(XMP.into());
    metadata.density = Some([11811.0, 5906.0]);
    metadata.profile.icc = Some(b"a profile".into());
    image
}

/// The bytes of a field in the camera's directory.
fn of_camera(metadata: &Metadata, tag: u16) -> &[u8] {
    &metadata.exif.directories[0].1.fields.iter().find(|field| field.tag == tag).unwrap().bytes
}

#[test]
fn metadata_go_from_any_format_to_any_other_and_the_picture_is_turned_once() {
    let formats = [&jpeg::FORMAT, &png::FORMAT, &tiff::FORMAT];
    for (first, second) in formats.into_iter().flat_map(|first| formats.map(|second| (first, second))) {
        let bytes = encoded(&decoded(&encoded(&photograph(), first)).unwrap(), second);
        let holds = |text: &[u8]| bytes.windows(text.len()).any(|window| window == text);
        assert!(holds(b"Acme\0") && holds("Ünïcode".as_bytes()) && !holds(b"SECRET") && !holds(b"THUMB"));

        let back = decoded(&bytes).unwrap();
        let metadata = &back.header.metadata;
        let is_turned = [first, second].contains(&&jpeg::FORMAT);
        let (shape, turn, density) =
            if is_turned { ([16, 8], 1, [5906.0, 11811.0]) } else { ([8, 16], 6, [11811.0, 5906.0]) };
        assert_eq!(
            (&back.shape()[..2], exif::orientation(metadata), metadata.density.map(|density| density.map(f64::round))),
            (&shape[..], turn, Some(density))
        );
        assert_eq!(of_camera(metadata, 33434), [1u32.to_ne_bytes(), 60u32.to_ne_bytes()].concat());
        assert_eq!(of_camera(metadata, 40962), (shape[1] as u32).to_ne_bytes());
        assert_eq!(metadata.xmp.as_deref() == Some(XMP.as_bytes()), !is_turned);
        assert_eq!(metadata.profile.icc.as_deref(), Some(&b"a profile"[..]));
    }
}

#[test]
fn another_reader_finds_the_orientation() {
    let bytes = encoded(&photograph(), &jpeg::FORMAT);
    let mut decoder = image::codecs::jpeg::JpegDecoder::new(std::io::Cursor::new(bytes)).unwrap();
    assert_eq!(decoder.orientation().unwrap(), Orientation::Rotate90);
}

#[test]
fn a_jpeg_with_fewer_blocks_than_its_header_promises_is_refused() {
    let whole = encoded(&ramp(Header::picture(40, 56, 3, SampleType::U8)), &jpeg::FORMAT);
    let frame = whole.windows(2).position(|pair| pair == [0xFF, 0xC0]).unwrap();
    for (height, share) in [(33u16, None), (41, Some(83)), (80, Some(50)), (60_000, Some(0))] {
        let mut bytes = whole.clone();
        bytes[frame + 5..][..2].copy_from_slice(&height.to_be_bytes());
        let said = decoded(&bytes).err().map(|error| error.to_string());
        let expected = share.map(|share| format!("promises 56 × {height} pixels, and its data hold {share}%"));
        assert!(
            said.is_some() == expected.is_some() && said.unwrap_or_default().contains(&expected.unwrap_or_default())
        );
    }
    let cut = [&whole[..whole.len() - 200], &[0xFF, 0xD9]].concat();
    assert!(decoded(&cut).unwrap_err().to_string().contains("promises"));
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn damaged_exif_never_costs_the_picture(damage in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..5)) {
        let mut bytes = block();
        damage.iter().for_each(|(place, value)| *place.get_mut(&mut bytes) = *value);
        let mut image = ramp(Header::picture(8, 16, 3, SampleType::U8));
        exif::read_block(&bytes, &mut image.header.metadata);
        for format in [&png::FORMAT, &tiff::FORMAT] {
            prop_assert_eq!(&decoded(&encoded(&image, format)).unwrap().samples, &image.samples);
        }
    }
}
