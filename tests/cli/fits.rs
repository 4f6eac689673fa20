//! FITS files of several images.

use ndarray::ArrayD;
use serde_json::json;

use crate::bench::*;

const BLOCK: usize = 2880;

fn unit(cards: &[(&str, &str)], data: &[u8]) -> Vec<u8> {
    let card = |(key, value): &(&str, &str)| {
        let value = if value.starts_with('\'') { format!("{value:<20}") } else { format!("{value:>20}") };
        format!("{:<80}", format!("{key:<8}= {value}"))
    };
    let mut bytes = (cards.iter().map(card).collect::<String>() + "END").into_bytes();
    bytes.resize(bytes.len().next_multiple_of(BLOCK), b' ');
    bytes.extend(data);
    bytes.resize(bytes.len().next_multiple_of(BLOCK), 0);
    bytes
}

fn extension(name: &str, version: &str, image: &ArrayD<f32>) -> Vec<u8> {
    let layout = [("XTENSION", "'IMAGE   '"), ("BITPIX", "-32"), ("NAXIS", "2"), ("NAXIS1", "64"), ("NAXIS2", "64")];
    let names = [("PCOUNT", "0"), ("GCOUNT", "1"), ("EXTNAME", name), ("EXTVER", version)];
    unit(&[&layout[..], &names].concat(), &image.iter().flat_map(|value| value.to_be_bytes()).collect::<Vec<_>>())
}

#[test]
fn every_science_image_is_restored_and_the_rest_passes_through() {
    let bench = Bench::new();
    let noise = bench.noise(&[64, 64], 1.0, 0.0);
    let errors = extension("'ERR     '", "1", &noise.mapv(f32::abs));
    let file = [
        unit(&[("SIMPLE", "T"), ("BITPIX", "8"), ("NAXIS", "0"), ("EXTEND", "T")], &[]),
        extension("'SCI     '", "1", &(3.0 * &noise + 100.0)),
        errors.clone(),
        extension("'SCI     '", "2", &(9.0 * &noise + 500.0)),
    ];
    bench.put("in.fits", file.concat());

    let report = bench.run("denoise in.fits -o out.fits");
    assert_eq!(report["input"]["datasets"], json!(["SCI,1", "SCI,2"]));
    assert_near(number(&report["channels"][1], "sigma"), 9.0, 0.05);
    let written = bench.bytes("out.fits");
    assert!(written.windows(errors.len()).any(|bytes| bytes == errors));
    assert_eq!(written.chunks(80).filter(|card| card.starts_with(b"HISTORY ame ")).count(), 2);
    bench.run("denoise out.fits --dataset SCI,2 --lambda 0 -o second.npy");
    let second = bench.load("second.npy");
    assert_near(second.mean().unwrap().into(), 500.0, 1e-3);
    assert_above(2.0, second.std(0.0).into());

    assert!(warnings(&bench.run("denoise in.fits -o first.npy")).contains(&"other_images"));
    bench.refuses("denoise in.fits --dataset DQ", 1, &["--dataset", "SCI,2"]);
}

#[test]
fn three_planes_are_colour() {
    let bench = Bench::new();
    bench.run("simulate noise astronaut.png --sigma 15 -o noisy.npy");
    bench.save("planes.fits", &bench.load("noisy.npy").permuted_axes(vec![2, 0, 1]));
    assert_eq!(bench.run("denoise planes.fits -o out.npy")["input"]["axes"], "CYX");
    bench.save("result.npy", &bench.load("out.npy").permuted_axes(vec![1, 2, 0]));
    bench.run("denoise noisy.npy -o expected.npy");
    assert_above(1e-4, bench.distance("result.npy", "expected.npy"));
    assert_eq!(bench.run("denoise planes.fits --axes ZYX -o out.npy")["input"]["axes"], "ZYX");
}
