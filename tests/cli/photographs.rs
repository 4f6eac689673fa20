//! JPEG output and the type of an output's samples.

use ndarray::{ArrayD, IxDyn, s};

use crate::bench::*;

#[test]
fn a_jpeg_has_the_quality_that_is_asked_for() {
    let bench = Bench::new();
    let [low, usual, high] = ["--quality 40", "", "--quality 100"].map(|quality| {
        bench.run(&format!("denoise astronaut.png --lambda 0 -o out.jpg {quality}"));
        (bench.psnr("out.jpg", "astronaut.png"), bench.bytes("out.jpg").len())
    });
    assert!(low.0 + 5.0 < usual.0 && usual.0 + 3.0 < high.0 && low.1 < usual.1 && usual.1 < high.1);
    assert_above(usual.0, 38.0);

    let report = bench.run("denoise out.jpg --lambda 0 --quality 80");
    assert_eq!(
        (report["output"]["path"].as_str(), warnings(&report)),
        (Some("out.jpg.ame.png"), vec!["quality_unused"])
    );
    bench.save_picture("clear.png", &ArrayD::from_elem(IxDyn(&[20, 20, 4]), 9.0));
    bench.refuses("denoise clear.png -o clear.jpg", 1, &["opacity", ".png"]);
}

#[test]
fn sixteen_bits_keep_what_eight_round_away() {
    let bench = Bench::new();
    bench.run("simulate noise camera.png --sigma 6 -o in.png");
    bench.run("denoise in.png -o exact.npy");
    let exact = bench.load("exact.npy");
    for (name, asked, factor, top) in [
        ("a.png", "u16", 257.0, 65535.0),
        ("a.tif", "u16", 257.0, 65535.0),
        ("a.fits", "u16", 1.0, 65535.0),
        ("a.npy", "u8", 1.0, 255.0),
    ] {
        bench.run(&format!("denoise in.png -o {name} --output-type {asked}"));
        let written = bench.load(name);
        assert!(written.iter().all(|value| value.fract() == 0.0), "{name}");
        assert!(written.iter().zip(&exact).all(|(got, exact)| (got - (factor * exact).clamp(0.0, top)).abs() < 0.51));
    }
    bench.run("denoise in.png -o a.tif --output-type f32");
    assert_eq!(bench.load("a.tif"), exact);
    bench.refuses("denoise in.png --output-type f32", 2, &["--output-type f32", ".tif"]);

    bench.run("denoise a.png --lambda 0 -o back.png --output-type u8");
    bench.run("denoise a.png --lambda 0 -o back.jpg --quality 100");
    assert_above(bench.psnr("back.png", "exact.npy").min(bench.psnr("back.jpg", "exact.npy")), 45.0);
    let redone = bench.run("denoise a.png --lambda 0 -o back.png --skip-existing");
    assert!(redone["output"]["scale"].is_null() && bench.load("back.png") == bench.load("a.png"));
}

#[test]
fn opaque_stays_opaque_in_every_type() {
    let bench = Bench::new();
    bench.save_picture("in.png", &ArrayD::from_shape_fn(IxDyn(&[20, 20, 2]), |at| [51.0, 255.0][at[2]]));
    for (name, asked, expected) in [("a.png", "u16", [13107.0, 65535.0]), ("a.tif", "f32", [51.0, 1.0])] {
        bench.run(&format!("denoise in.png -o {name} --output-type {asked}"));
        assert_eq!(bench.load(name).slice(s![7, 9, ..]).to_vec(), expected);
    }
}
