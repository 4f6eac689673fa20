use proptest::prelude::*;

use super::*;
use crate::array::metadata::Voxel;
use crate::array::{Header, SampleType, Samples};
use crate::testing::seeded;

pub(super) fn decoded(bytes: &[u8]) -> Result<Image> {
    Source::from_stream(bytes)?.decode(None)?.load()
}

fn encode(image: &Image, format: &'static Format, out: &mut Vec<u8>) -> Result<Storage> {
    Encoder::new(&image.header, format, Storing::default(), out)?.write_whole(image.samples.clone())
}

pub(super) fn encoded(image: &Image, format: &'static Format) -> Vec<u8> {
    let mut bytes = Vec::new();
    encode(image, format, &mut bytes).unwrap();
    bytes
}

pub(super) fn ramp(header: Header) -> Image {
    let values = (0..header.numbers()).map(|index| (index * 7 % 120) as f32);
    let samples = if header.stored.is_wide() {
        Samples::Double(values.map(f64::from).collect())
    } else {
        Samples::Single(values.collect())
    };
    Image { header, samples }
}

fn npy(header: &str, body: &[u8]) -> Vec<u8> {
    [b"\x93NUMPY\x01\x00", &(header.len() as u16 + 1).to_le_bytes()[..], header.as_bytes(), b"\n", body].concat()
}

/// A JPEG of 16 × 8 pixels, dark on the left and bright on the right, with this EXIF orientation.
fn jpeg(orientation: u8) -> Vec<u8> {
    use image::ImageEncoder;
    let (pixels, mut bytes): (Vec<u8>, _) =
        ((0..128).map(|index| if index % 16 < 8 { 20 } else { 220 }).collect(), Vec::new());
    let mut encoder = image::codecs::jpeg::JpegEncoder::new_with_quality(&mut bytes, 100);
    encoder
        .set_exif_metadata(
            [b"II*\0\x08\0\0\0\x01\0\x12\x01\x03\0\x01\0\0\0", &[orientation, 0, 0, 0, 0, 0, 0, 0][..]].concat(),
        )
        .unwrap();
    encoder.write_image(&pixels, 16, 8, image::ExtendedColorType::L8).unwrap();
    bytes
}

fn stack(stored: SampleType) -> Image {
    let mut header = Header { axes: Some("ZCYX".into()), ..Header::new(vec![3, 2, 4, 5], stored) };
    header.metadata.voxel = Some(Voxel { size: [Some(0.3), Some(0.125), Some(0.25)], unit: "micron".into() });
    ramp(header)
}

fn samples_of_each_format() -> Vec<Vec<u8>> {
    let picture = ramp(Header::picture(9, 11, 3, SampleType::U8));
    vec![
        encoded(&picture, &png::FORMAT),
        encoded(&picture, &npy::FORMAT),
        jpeg(1),
        encoded(&stack(SampleType::I16), &tiff::FORMAT),
        encoded(&picture, &fits::FORMAT),
        encoded(&picture, &mrc::FORMAT),
    ]
}

#[test]
fn png_keeps_samples_depth_and_profile() {
    for (channels, stored) in (1..=4).flat_map(|channels| [(channels, SampleType::U8), (channels, SampleType::U16)]) {
        let mut image = ramp(Header::picture(5, 7, channels, stored));
        image.header.metadata.profile.icc = Some(b"a profile".to_vec());
        let back = decoded(&encoded(&image, &png::FORMAT)).unwrap();
        assert_eq!((back.shape(), back.header.stored, &back.samples), (image.shape(), stored, &image.samples));
        assert_eq!(back.header.metadata.profile.icc, image.header.metadata.profile.icc);
        assert_eq!(back.header.metadata.extra_channels, usize::from(channels % 2 == 0));
    }
}

#[test]
fn png_reports_what_it_clips_and_how_it_maps() {
    let mut image = Image::new(vec![2, 2], vec![-3.0, 0.4, 254.6, 300.0]);
    let mut bytes = Vec::new();
    let storage = encode(&image, &png::FORMAT, &mut bytes).unwrap();
    for (stored, value) in decoded(&bytes).unwrap().samples.iter().zip(image.samples.iter()) {
        assert!((storage.offset.unwrap() + storage.scale.unwrap() * stored - value).abs() < 0.003);
    }
    image.header.stored = SampleType::U8;
    assert_eq!(encode(&image, &png::FORMAT, &mut Vec::new()).unwrap().clipped, 0.5);
    assert_eq!(decoded(&encoded(&image, &png::FORMAT)).unwrap().samples, Samples::Single(vec![0.0, 0.0, 255.0, 255.0]));
}

#[test]
fn npy_reads_fortran_order_big_endian_and_wide_integers() {
    let body: Vec<u8> = [1i16, 4, 2, 5, 3, -6].iter().flat_map(|value| value.to_be_bytes()).collect();
    let image = decoded(&npy("{'descr': '>i2', 'fortran_order': True, 'shape': (2, 3), }", &body)).unwrap();
    assert_eq!(image.samples, Samples::Single(vec![1.0, 2.0, 3.0, 4.0, 5.0, -6.0]));
    let image =
        decoded(&npy("{'descr': '<u4', 'fortran_order': False, 'shape': (1,), }", &4_000_000_001u32.to_le_bytes()))
            .unwrap();
    assert_eq!(decoded(&encoded(&image, &npy::FORMAT)).unwrap().samples, Samples::Double(vec![4_000_000_001.0]));
}

#[test]
fn npy_refuses_what_is_not_an_image() {
    for (header, cause) in [
        ("{'descr': '<f4', 'fortran_order': False, 'shape': (0, 3), }", "empty"),
        ("{'descr': '<f4', 'fortran_order': False, 'shape': (4000000000, 4000000000, 9), }", "limit"),
        ("{'descr': '<f4', 'fortran_order': False, 'shape': (40000, 40000), }", "truncated"),
        ("{'descr': '|O', 'fortran_order': False, 'shape': (1,), }", "not a plain number"),
    ] {
        assert!(decoded(&npy(header, &[0; 8])).unwrap_err().to_string().contains(cause), "{cause}");
    }
}

#[test]
fn tiff_keeps_samples_type_axes_and_voxel_size() {
    use SampleType::*;
    for stored in [U8, I8, U16, I16, U32, I32, U64, I64, F32, F64] {
        // As from a TIFF: the types of other files may become those that ImageJ opens.
        let mut image = stack(stored);
        image.header.metadata.tiff = Some(Box::default());
        let back = decoded(&encoded(&image, &tiff::FORMAT)).unwrap();
        assert_eq!((back.shape(), back.header.stored, &back.samples), (image.shape(), stored, &image.samples));
        assert_eq!((back.header.axes, back.header.metadata.voxel), (image.header.axes, image.header.metadata.voxel));
    }
}

#[test]
fn bart_has_its_first_index_fastest_and_keeps_its_dimensions() {
    let text = "# Dimensions\n1 2 3 1 \n# Command\nfmac\n";
    let body: Vec<u8> = (0..12).flat_map(|number| (number as f32).to_le_bytes()).collect();
    let image = bart::decode(text, Source::from_stream(&body[..]).unwrap()).unwrap();
    assert_eq!((image.shape(), image.parts(1), image.parts(3)), (&[2, 3][..], [4.0, 5.0], [2.0, 3.0]));
    assert_eq!(encoded(&image, &bart::FORMAT), body);
    assert!(bart::header_text(&image.header).unwrap().starts_with("# Dimensions\n1 2 3 1 1"));
    let error = bart::decode(text, Source::from_stream(&body[8..]).unwrap()).unwrap_err().to_string();
    assert!(error.contains("48") && error.contains("40"));
}

const MARKET: &str =
    "%%MatrixMarket matrix coordinate real symmetric\r\n% note\r\n3 3 3\r\n1 1 2\r\n3 1 -1.5e0\r\n2 2 4\r\n";

#[test]
fn matrix_market_reads_each_layout_and_refuses_a_short_one() {
    use crate::LinearOperator;
    for text in [MARKET, "%%MatrixMarket matrix array real symmetric\n3 3\n2\n0\n-1.5\n4\n0\n0\n"] {
        let mut product = [0.0; 3];
        matrix::market(text.as_bytes()).unwrap().forward(&[1.0, 10.0, 100.0], &mut product);
        assert_eq!(product, [-148.0, 40.0, -1.5]);
        assert!(matrix::market(&text.as_bytes()[..text.trim_end().rfind('\n').unwrap()]).is_err());
    }
}

#[test]
fn fits_and_mrc_keep_samples_type_and_coordinates() {
    use SampleType::*;
    let card: [u8; 80] = format!("{:<80}", "CRVAL1  =                 12.5").into_bytes().try_into().unwrap();
    for (format, kinds) in
        [(&fits::FORMAT, &[U8, I8, U16, I16, U32, I32, I64, F32, F64][..]), (&mrc::FORMAT, &[I8, U16, I16, F16, F32])]
    {
        for &stored in kinds {
            let mut image = ramp(Header { axes: Some("ZYX".into()), shape: vec![3, 4, 5], ..stack(stored).header });
            image.header.metadata.fits_cards = vec![card];
            let back = decoded(&encoded(&decoded(&encoded(&image, format)).unwrap(), format)).unwrap();
            assert_eq!((back.shape(), back.header.stored, &back.samples), (image.shape(), stored, &image.samples));
            let voxel = back.header.metadata.voxel.unwrap();
            assert!((voxel.size[0].unwrap() - 0.3).abs() < 1e-6 && (voxel.size[2].unwrap() - 0.25).abs() < 1e-6);
            assert_eq!(back.header.metadata.fits_cards.contains(&card), *format == fits::FORMAT);
        }
    }
}

#[test]
fn fits_values_are_scaled_and_blanks_are_missing() {
    let cards = [
        ("SIMPLE", "T"),
        ("BITPIX", "16"),
        ("NAXIS", "1"),
        ("NAXIS1", "2"),
        ("BSCALE", "0.5"),
        ("BZERO", "10"),
        ("BLANK", "-1"),
    ];
    let text: String = cards.iter().map(|(key, value)| format!("{:<80}", format!("{key:<8}= {value:>20}"))).collect();
    let image =
        decoded(&[format!("{:<2880}", text + "END").as_bytes(), &[1, 2, 255, 255], &[0; 2876]].concat()).unwrap();
    assert!(image.samples.get(0) == 139.0 && image.samples.get(1).is_nan());
}

#[test]
fn pnm_values_are_not_stretched() {
    assert_eq!(decoded(b"P2\n3 1\n1000\n0 337 1000\n").unwrap().samples, Samples::Single(vec![0.0, 337.0, 1000.0]));
}

const TABLE: &str = "Run 7\nRate;100;\n\nZeit;A;B\n0,5;1.234,5;-2\n;;\n1,0;\"3,25\";\n1,5;−4e1;6\n";

#[test]
fn tables_are_read_as_spreadsheets_save_them() {
    let values = |bytes: &[u8]| {
        text::read(Source::from_stream(bytes)?).map(|image| format!("{:?}", image.samples.iter().collect::<Vec<_>>()))
    };
    let utf16: Vec<u8> = "v\r\n1.5\r\n2\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    for (bytes, expected) in [
        (&utf16[..], "[1.5, 2.0]"),
        (b"0,05\n1,5\n-2\n", "[0.05, 1.5, -2.0]"),
        (b"t,y\n1,5\n2,7\n3,6\n", "[5.0, 7.0, 6.0]"),
        (b"# note\n  1.0   2.5\n  2.0  -1\n  3.0  7\n", "[2.5, -1.0, 7.0]"),
        (b"day\tmm\r2024-01-01\t3\r2024-01-02\t4\r", "[3.0, 4.0]"),
        (b"t,y,note\n1,2.5,ok\n2,3.5,\n3,1,bad\n", "[2.5, 3.5, 1.0]"),
        (b"10, 20.5, 30", "[10.0, 20.5, 30.0]"),
        (b"volts,Time (s)\n5,0\n7,1\n6,4\n", "[5.0, 7.0, 6.0]"),
        (b"a,T,b\n5,1,0\n3,2,4\n6,3,1\n", "[5.0, 1.0, 0.0, 3.0, 2.0, 4.0, 6.0, 3.0, 1.0]"),
        (b"n/a,2\n5,7\n3,6\n4,1\n", "[NaN, 2.0, 5.0, 7.0, 3.0, 6.0, 4.0, 1.0]"),
        (b"y\nn/a\n5\n3\n", "[NaN, 5.0, 3.0]"),
        (b"0 # first view\n1.5\n3 # taken 2 times\n", "[0.0, 1.5, 3.0]"),
        (b"0 first view\n1.5\n3 taken 2 times\n4.5\n6\n", "[0.0, 1.5, 3.0, 4.5, 6.0]"),
        (b"0;start\n1,5\n3\n4,5;end\n", "[0.0, 1.5, 3.0, 4.5]"),
        (b"181 angles\n0\n1\n2\n", "[0.0, 1.0, 2.0]"),
        (TABLE.as_bytes(), "[1234.5, -2.0, 3.25, NaN, -40.0, 6.0]"),
    ] {
        assert_eq!(values(bytes).unwrap(), expected);
    }
    assert!(values(b"1.5\n2.5\noops\n3\n").unwrap_err().to_string().contains("line 3"));
    for flawed in ["t,y\n#DIV/0!,4\n1,5\n2,3\n3,6\n", "t,y\nabout 0,4\n1,5\n2,3\n3,6\n"] {
        assert!(values(flawed.as_bytes()).unwrap_err().to_string().contains("line 2"));
    }
    assert!(values(b"1,5\n2,7\n3,6\n").unwrap_err().to_string().contains("one number or two"));
}

#[test]
fn jpeg_is_turned_by_its_orientation() {
    let turned = decoded(&jpeg(6)).unwrap().to_array();
    assert_eq!(turned.shape(), [16, 8]);
    assert!(turned[[2, 4]] < 30.0 && turned[[13, 4]] > 210.0);
}

#[test]
fn a_file_cut_short_is_refused() {
    for bytes in samples_of_each_format() {
        let whole = decoded(&bytes).unwrap().samples;
        // Only padding or trailing metadata may be lost unnoticed.
        assert!((0..bytes.len()).all(|len| decoded(&bytes[..len]).map_or(true, |image| image.samples == whole)));
        assert!(decoded(&bytes[..bytes.len() / 3]).is_err());
    }
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn damage_gives_an_error_or_a_consistent_image(damage in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..4)) {
        let damaged = |text: &str| {
            let mut bytes = text.as_bytes().to_vec();
            damage.iter().for_each(|(place, value)| *place.get_mut(&mut bytes) = value % 64);
            String::from_utf8_lossy(&bytes).into_owned()
        };
        if let Ok(matrix) = matrix::market(damaged(MARKET).as_bytes()) {
            prop_assert!(matrix.rows > 0 && matrix.columns > 0);
        }
        if let Ok(image) = bart::decode(&damaged("# Dimensions\n1 2 3 1\n"), Source::from_stream(&[0; 48][..]).unwrap()) {
            prop_assert_eq!(image.header.numbers(), 12);
        }
        if let Ok(image) = decoded(damaged(TABLE).as_bytes()) {
            prop_assert_eq!(image.header.numbers(), image.samples.len());
        }
        for mut bytes in samples_of_each_format() {
            damage.iter().for_each(|(place, value)| *place.get_mut(&mut bytes) = *value);
            if let Ok(image) = decoded(&bytes) {
                prop_assert_eq!(image.header.numbers(), image.samples.len());
            }
        }
    }
}
