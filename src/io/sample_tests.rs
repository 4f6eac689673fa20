//! Files that their formats' own libraries wrote, by scripts/make_test_formats.py. Each holds the same ramp.

use proptest::prelude::*;

use super::tests::{decoded, encoded, ramp};
use super::*;
use crate::array::SampleType;
use crate::array::metadata::{Label, Metadata, Voxel};
use crate::testing::seeded;

fn path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/formats").join(name)
}

/// The dataset follows a blank.
fn sample(name: &str) -> Result<Image> {
    let (file, dataset) = name.split_once(' ').map_or((name, None), |(file, dataset)| (file, Some(dataset)));
    open_dataset(&path(file), dataset)?.load()
}

fn through(image: &Image, name: &str) -> Image {
    decoded(&encoded(image, Format::for_output(name.as_ref()).unwrap())).unwrap()
}

const RAMPS: &[(&str, &[usize], &str)] = &[
    ("preview.tif", &[5, 6], "YX"),
    ("unequal.tif 1", &[2, 5, 6], "ZYX"),
    ("truncated.tif", &[2, 5, 6], "ZYX"),
    ("planes.tif", &[4, 5, 6], "ZYX"),
    ("zstd.tif", &[5, 6], "YX"),
    ("imagej.tif", &[2, 3, 2, 5, 6], "TZCYX"),
    ("inverted.tif", &[5, 6], "YX"),
    ("two.ome.tif cells", &[2, 2, 3, 5, 6], "CTZYX"),
    ("film.stk", &[3, 5, 6], "TYX"),
    ("two.npz picture", &[5, 6], ""),
    ("two.npz wave", &[5, 6], ""),
    ("five.mat picture", &[5, 6], ""),
    ("five.mat scan.wave", &[5, 6], ""),
    ("five.mat row", &[6], ""),
    ("one.mat", &[2, 5, 6], ""),
    ("seven.mat", &[2, 5, 6], ""),
    ("volumes.mrc", &[2, 3, 5, 6], "TZYX"),
    ("filters.h5 by/lzf", &[2, 21, 30], ""),
    ("filters.h5 by/lz4", &[2, 21, 30], ""),
    ("filters.h5 by/zstd", &[2, 21, 30], ""),
    ("filters.h5 by/bitshuffle", &[2, 21, 30], ""),
    ("filters.h5 by/bitshuffle_lz4", &[2, 21, 30], ""),
    ("filters.h5 by/bitshuffle_zstd", &[2, 21, 30], ""),
    ("filters.h5 by/blosc", &[2, 21, 30], ""),
    ("filters.h5 by/blosc_lz4", &[2, 21, 30], ""),
    ("filters.h5 /by/blosc_zstd", &[2, 21, 30], ""),
    ("links.h5 moved", &[2, 21, 30], ""),
    ("one.nii.gz", &[2, 3, 5, 6], "TZYX"),
    ("two.nii", &[2, 3, 5, 6], "TZYX"),
    ("implicit.dcm", &[3, 5, 6], "ZYX"),
    ("deflated.dcm", &[3, 5, 6], "ZYX"),
    ("runs.dcm", &[3, 5, 6], "ZYX"),
    ("two.nd2 1", &[3, 2, 5, 6], "ZCYX"),
    ("cells.dv", &[3, 2, 5, 6], "ZCYX"),
];

#[test]
fn each_sample_has_its_values_and_its_axes() {
    for &(name, shape, letters) in RAMPS {
        let image = sample(name).unwrap_or_else(|error| panic!("{name}: {error}"));
        assert_eq!((image.shape(), image.header.axes.as_deref().unwrap_or_default()), (shape, letters), "{name}");
        assert_eq!(image.header.complex, name.ends_with("wave"), "{name}");
        assert_eq!(image.samples, ramp(image.header.clone()).samples, "{name}");
    }
}

#[test]
fn jpeg_in_strips_or_in_separate_scans_has_its_colour() {
    for name in ["jpeg.tif", "scans.jpg"] {
        let image = sample(name).unwrap();
        assert_eq!(image.shape(), [20, 24, 3]);
        let errors =
            image.samples.iter().zip([200.0, 90.0, 30.0].into_iter().cycle()).map(|(own, truth)| (own - truth).abs());
        assert!(errors.fold(0.0, f64::max) <= 2.0, "{name}");
    }
}

#[test]
fn what_is_not_read_is_refused_with_its_cause() {
    for (name, words) in [
        ("unequal.tif", "`dataset` must name one: 0 [2, 3]; 1 [2, 5, 6]"),
        ("two.ome.tif", "overview [2, 3]; cells"),
        ("two.npz", "picture [5, 6]; wave"),
        ("five.mat other", "no array other; it has picture [5, 6]; scan.wave"),
        ("filters.h5", "by/lzf [2, 21, 30]"),
        ("filters.h5 roomy", "h5repack"),
        ("links.h5 lost", "link to gone.h5"),
        ("two.nd2", "`dataset`"),
        ("camera.tif", "dcraw"),
        ("two.nii 0", "only one"),
    ] {
        let said = sample(name).unwrap_err().to_string();
        assert!(said.contains(words), "{name}: {said}");
    }
    for (start, words) in [(&b"ZISRAWFILE\0"[..], "bfconvert"), (b"\0\0\0\x18ftypheic", "HEIC"), (b"GIF89a", "magick")]
    {
        assert!(decoded(start).unwrap_err().to_string().contains(words));
    }
}

#[track_caller]
fn assert_microns(metadata: &Metadata, expected: [f64; 3]) {
    let sizes = metadata.voxel.as_ref().unwrap().microns();
    assert!(
        sizes.iter().zip(expected).all(|(size, expected)| (size.unwrap() / expected - 1.0).abs() < 1e-6),
        "{sizes:?}"
    );
}

#[test]
fn scale_and_channels_go_from_any_microscope_into_either_tiff() {
    let label = |name: &str, colour| Label { name: Some(name.into()), colour: Some(colour) };
    for source in ["imagej.tif", "two.ome.tif cells", "two.nd2 1", "cells.dv"] {
        for target in ["a.tif", "a.ome.tif"] {
            let given = sample(source).unwrap();
            let metadata = through(&given, target).header.metadata;
            assert_microns(&metadata, [0.3, 0.065, 0.065]);
            assert_eq!(metadata.interval, source.contains(".tif").then_some(300.0));
            if source != "cells.dv" {
                assert_eq!(metadata.labels, [label("DAPI", [0, 255, 255]), label("GFP", [255, 0, 255])], "{source}");
            }
            let xml = metadata.tiff.unwrap().ome_xml;
            assert_eq!(xml.is_some(), source.contains("ome") || target.contains("ome"));
            assert_eq!(xml.is_some_and(|xml| xml.concat().contains("fixed")), source.contains("ome"));
        }
    }
    for source in ["two.nd2 1", "cells.dv"] {
        let microscope = through(&sample(source).unwrap(), "a.ome.tif").header.metadata.microscope.unwrap();
        assert_eq!((microscope.na, microscope.channels[1].emission), (Some(1.4), Some(520.0)));
    }
}

#[test]
fn a_voxel_of_any_size_goes_through_every_format_of_volumes() {
    for microns in [3e-5, 0.065, 40.0, 3e7] {
        let mut image = ramp(Header { axes: Some("ZYX".into()), ..Header::new(vec![2, 3, 4], SampleType::U16) });
        let sizes = [3.0 * microns, 2.0 * microns, microns];
        image.header.metadata.voxel = Some(Voxel { size: sizes.map(|size| Some(size / 1e6)), unit: "m".into() });
        for target in ["a.tif", "a.ome.tif", "a.mrc", "a.nii", "a.fits"] {
            assert_microns(&through(&image, target).header.metadata, sizes);
        }
    }
}

#[test]
fn a_calibration_is_kept_or_applied_or_named_as_lost() {
    let image = sample("imagej.tif").unwrap();
    assert_eq!(through(&image, "a.tif").header.metadata.calibration, image.header.metadata.calibration);
    for target in ["a.fits", "a.nii"] {
        assert_eq!(through(&image, target).samples.iter().take(2).collect::<Vec<_>>(), [-9.0, 5.0], "{target}");
    }
    let lost =
        |name: &str| loss_warning(&image.header, Format::for_output(name.as_ref()).unwrap()).map(|own| own.message);
    assert_eq!(lost("a.tif"), None);
    assert!(lost("a.ome.tif").unwrap().contains("place for the calibration of the values; .tif keeps all"));
    assert!(lost("a.fits").unwrap().contains("place for the channels' names, nor for the channels' colours;"));
}

#[test]
fn an_affine_goes_from_dicom_and_either_nifti_into_nifti() {
    let expected = [[0.0, -0.5, 0.0, 30.0], [2.0, 0.0, 0.0, -20.0], [0.0, 0.0, 3.0, 5.0]];
    for source in ["one.nii.gz", "two.nii", "implicit.dcm"] {
        let given = sample(source).unwrap();
        let Image { header: Header { metadata, .. }, samples } = through(&given, "a.nii");
        let affine = metadata.affine.unwrap();
        assert!(
            affine.as_flattened().iter().zip(expected.as_flattened()).all(|(own, truth)| (own - truth).abs() < 1e-6),
            "{source}"
        );
        assert_microns(&metadata, [3000.0, 500.0, 2000.0]);
        assert_eq!((metadata.interval, samples), (source.contains("nii").then_some(1.5), given.samples));
    }
    assert_eq!(through(&sample("two.nii").unwrap(), "a.npy").shape(), [6, 5, 3, 2]);
}

#[test]
fn a_map_has_gaps_and_keeps_its_bands_and_its_place() {
    let image = sample("map.tif").unwrap();
    assert!(image.samples.get(1).is_nan() && image.samples.iter().filter(|value| value.is_nan()).count() == 1);
    let back = through(&image, "a.tif").header;
    assert_eq!((&back.shape[..], back.metadata.extra_channels), (&[5, 6, 4][..], 0));
    assert_eq!(back.metadata.tiff.unwrap().geography, image.header.metadata.tiff.unwrap().geography);
}

#[test]
fn double_precision_becomes_single_in_a_tiff_only_where_no_digit_that_counts_is_lost() {
    let mut image = ramp(Header::new(vec![5, 6], SampleType::F64));
    assert_eq!(through(&image, "a.tif").header.stored, SampleType::F32);
    image.samples.map(|value| value + 1e9);
    assert_eq!(through(&image, "a.tif").samples, image.samples);
}

#[test]
fn a_compressed_stream_is_held_to_its_limit() {
    assert!(matches!(Source::unpacked(std::io::repeat(0), 1000), Err(crate::Error::TooLarge(_))));
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn damage_to_a_sample_gives_an_error_or_a_consistent_image(
        damage in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..4),
        cut in any::<prop::sample::Index>(),
    ) {
        for name in RAMPS.iter().map(|own| own.0).chain(["jpeg.tif", "map.tif"]) {
            let (file, dataset) = name.split_once(' ').unwrap_or((name, ""));
            let whole = std::fs::read(path(file)).unwrap();
            let mut damaged = whole.clone();
            damage.iter().for_each(|(place, value)| *place.get_mut(&mut damaged) = *value);
            for bytes in [&damaged[..], &whole[..cut.index(whole.len())]] {
                let dataset = Some(dataset.to_owned()).filter(|name| !name.is_empty());
                if let Ok(image) = Source::from_stream(bytes).and_then(|source| Source { dataset, ..source }.decode(None)?.load()) {
                    prop_assert_eq!(image.header.numbers(), image.samples.len());
                }
            }
        }
    }
}
