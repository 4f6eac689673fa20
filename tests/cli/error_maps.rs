//! Each pixel's standard error.

use ndarray::{Array2, Array3, ArrayD, s};
use num_complex::Complex32;

use crate::bench::*;

/// The share of the `errors` that lie within the 95% band of `sd.npy`, and how many times the mean error its top fifth has.
fn coverage_and_focus(bench: &Bench, errors: ArrayD<f32>) -> (f64, f64) {
    let map = bench.load("sd.npy");
    assert_eq!(map.shape(), errors.shape());
    let mut pairs: Vec<(f32, f32)> = map.into_iter().zip(errors.abs()).collect();
    let covered = pairs.iter().filter(|(sd, error)| *error <= 1.96 * sd).count() as f64 / pairs.len() as f64;
    pairs.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mean = |pairs: &[(f32, f32)]| pairs.iter().map(|pair| f64::from(pair.1)).sum::<f64>() / pairs.len() as f64;
    (covered, mean(&pairs[..pairs.len() / 5]) / mean(&pairs))
}

#[test]
fn the_band_covers_the_truth_and_points_at_the_errors() {
    let bench = Bench::new();
    bench.save("portrait.npy", &bench.load("astronaut.png").slice(s![.., .., 1]).to_owned());
    for (simulation, restoration) in [
        ("blur camera.png --psf-sigma 1.33 --sigma 5", "deconv --psf-sigma 1.33"),
        ("noise astronaut.png --sigma 20", "denoise"),
        ("noise camera.png --gain 4", "denoise"),
        ("noise astronaut.png --sigma 20", "denoise --l1"),
        ("noise camera.png --gain 4", "denoise --patch"),
        ("blur camera.png --psf-sigma 1.33 --sigma 5", "deconv --psf-sigma 1.33 --l1"),
        ("blur portrait.npy --psf-sigma 1.33 --sigma 5", "deconv --psf-sigma 1.33 --patch"),
        ("blur portrait.npy --psf-sigma 1.33 --sigma 5", "deconv --psf-sigma 1.33 --nonneg"),
        ("fourier portrait.npy --share 0.3 --sigma 10", "fourier --l1"),
        ("tomo phantom --size 96 --views 40 --snr 20", "tomo"),
        ("tomo phantom --size 96 --views 40 --snr 20", "tomo --l1"),
    ] {
        bench.run(&format!("simulate {simulation} -o in.npy --truth truth.npy"));
        bench.run(&format!("{restoration} in.npy -o out.npy --uncertainty sd.npy"));
        let is_complex = restoration.starts_with("fourier");
        let image =
            if is_complex { bench.load_complex("out.npy").mapv(Complex32::norm) } else { bench.load("out.npy") };
        let (covered, focus) = coverage_and_focus(&bench, image - bench.load("truth.npy"));
        assert!((0.9..0.99).contains(&covered) && focus > 1.25, "{restoration}: {covered}, {focus}");
    }
}

#[test]
fn so_does_that_of_light_on_a_background() {
    let bench = Bench::new();
    let line = |distance: f32| 30.0 * (-distance * distance / 8.0).exp();
    let light =
        |(y, x): (usize, usize)| 4.0 + line((x + y / 3) as f32 % 40.0 - 20.0) + line((y + x / 2) as f32 % 50.0 - 25.0);
    bench.save("scene.npy", &Array2::from_shape_fn((140, 140), light));
    bench.run("simulate blur scene.npy --psf-sigma 1.5 --gain 1 -o in.npy --truth truth.npy");
    bench.run("deconv in.npy --psf-sigma 1.5 --sources -o out.npy --uncertainty sd.npy");
    let (covered, focus) = coverage_and_focus(&bench, bench.load("out.npy") - bench.load("truth.npy"));
    assert!((0.9..0.99).contains(&covered) && focus > 1.25, "{covered}, {focus}");
}

#[test]
fn a_map_that_is_not_calibrated_is_refused() {
    let bench = Bench::new();
    bench.save("stack.npy", &Array3::from_shape_fn((12, 12, 12), |(z, y, x)| (z * y * x % 7) as f32));
    bench.refuses(
        "deconv stack.npy --axes ZYX --psf-sigma 1 --sources --uncertainty sd.npy",
        1,
        &["stack", "--sources"],
    );
    bench.refuses("fourier camera.png --uncertainty sd.npy", 2, &["--l2", "--l1"]);
    bench.refuses("tomo camera.png --fbp --uncertainty sd.npy", 2, &["--fbp"]);
    bench.refuses("solve camera.png --matrix camera.png --uncertainty sd.npy", 2, &["solve"]);
    bench.refuses("denoise stack.npy --joint --uncertainty sd.npy", 2, &["--joint"]);
}

#[test]
fn a_map_has_the_units_of_the_output_and_nothing_in_the_gaps() {
    let bench = Bench::new();
    bench.run("simulate noise camera.png --sigma 10 -o in.png");
    bench.run("denoise in.png -o narrow.tif --uncertainty narrow.npy");
    bench.run("denoise in.png -o wide.tif --output-type u16 --uncertainty wide.npy");
    assert_near((bench.load("wide.npy").sum() / bench.load("narrow.npy").sum()).into(), 257.0, 1e-3);

    let mut holed = bench.load("in.png");
    holed.slice_mut(s![40..50, 40..50]).fill(f32::NAN);
    bench.save("holed.npy", &holed);
    bench.run("denoise holed.npy --l1 --uncertainty sd.npy");
    assert_eq!(bench.load("sd.npy").is_nan(), holed.is_nan());
}
