//! `ame fourier` on samples as scanners deliver them. All are made by the plain sum.

use std::f32::consts::{PI, TAU};

use ndarray::{Array1, Array2, Array3, ArrayD, Axis, Ix2, s};
use num_complex::Complex32;

use crate::bench::*;

const SIDE: usize = 48;

/// The phantom, also as `truth.npy`.
fn phantom(bench: &Bench) -> Array2<Complex32> {
    bench.run(&format!("simulate noise phantom --size {SIDE} -o truth.npy"));
    bench.load_complex("truth.npy").into_dimensionality::<Ix2>().unwrap()
}

/// What so many coils on a circle see of an image. Their squares add up to 1.
fn coil_images(image: &Array2<Complex32>, count: usize) -> Array3<Complex32> {
    let (height, width) = image.dim();
    let maps = Array3::from_shape_fn((count, height, width), |(coil, y, x)| {
        let place = Complex32::new(x as f32 / width as f32 - 0.5, y as f32 / height as f32 - 0.5);
        (place - Complex32::from_polar(0.8, TAU * coil as f32 / count as f32)).inv()
    });
    let lengths = maps.mapv(|value| value.norm_sqr()).sum_axis(Axis(0)).mapv(|square| Complex32::from(square.sqrt()));
    maps / lengths * image
}

/// Of each coil's image at the places of a `path`, with noise.
fn sampled(bench: &Bench, images: &Array3<Complex32>, path: &Array3<f32>, sigma: f32) -> Array3<Complex32> {
    let ((coils, height, width), (lines, len, _)) = (images.dim(), path.dim());
    let wave = |k: f32, side: usize| {
        Array1::from_shape_fn(side, |at| Complex32::cis(-TAU * k * (at as f32 - (side / 2) as f32) / side as f32))
    };
    let noise = bench.noise(&[2 * coils, lines, len], sigma, 0.0);
    Array3::from_shape_fn((coils, lines, len), |(coil, line, at)| {
        let rows = images.index_axis(Axis(0), coil).dot(&wave(path[[line, at, 1]], width));
        rows.dot(&wave(path[[line, at, 0]], height)) / ((height * width) as f32).sqrt()
            + Complex32::new(noise[[2 * coil, line, at]], noise[[2 * coil + 1, line, at]])
    })
}

/// Whole frequencies, with 0 at this sample.
fn grid(zero: [usize; 2]) -> Array3<f32> {
    Array3::from_shape_fn((SIDE, SIDE, 2), |(y, x, axis)| [y, x][axis] as f32 - zero[axis] as f32)
}

fn centred() -> Array3<f32> {
    grid([SIDE / 2; 2])
}

fn spokes(count: usize) -> Array3<f32> {
    Array3::from_shape_fn((count, 2 * SIDE, 2), |(spoke, at, axis)| {
        let (sine, cosine) = (PI * spoke as f32 / count as f32).sin_cos();
        (at as f32 - SIDE as f32 + 0.5) / 2.0 * [cosine, sine][axis]
    })
}

fn is_kept(line: usize) -> bool {
    line.is_multiple_of(2) || line.abs_diff(SIDE / 2) <= 8
}

fn every_second_line(mut samples: Array3<Complex32>) -> Array3<Complex32> {
    samples.indexed_iter_mut().filter(|((_, _, x), _)| !is_kept(*x)).for_each(|(_, value)| *value = 0.0.into());
    samples
}

fn relative_error(got: &ArrayD<f32>, truth: &ArrayD<f32>) -> f64 {
    assert_eq!(got.shape(), truth.shape());
    ((got - truth).pow2().sum() / truth.pow2().sum()).sqrt().into()
}

/// Restores `samples`, and returns the relative error of the magnitude and the report.
#[track_caller]
fn restored(bench: &Bench, samples: &Array3<Complex32>, options: &str) -> (f64, serde_json::Value) {
    bench.save_complex("k.npy", samples);
    let report = bench.run(&format!("fourier k.npy --axes CYX {options} -o out.npy"));
    (relative_error(&bench.load("out.npy"), &bench.load("truth.npy")), report)
}

#[test]
fn an_echo_off_centre_calibrates_the_coils_and_the_image_keeps_its_ramp() {
    let bench = Bench::new();
    let image = phantom(&bench);
    let (error, report) = restored(&bench, &sampled(&bench, &coil_images(&image, 6), &grid([10, 24]), 1.0), "--l1");
    assert!(error < 0.03 && warnings(&report).is_empty(), "{error} {report}");
    assert_eq!(report["echo"], serde_json::json!([-14, 0]));

    let samples = sampled(&bench, &image.insert_axis(Axis(0)), &grid([10, 30]), 1.0);
    restored(&bench, &samples, "--l1");
    let result = bench.load_complex("out.npy").into_dimensionality::<Ix2>().unwrap().insert_axis(Axis(0));
    let misfit = (sampled(&bench, &result, &centred(), 1e-6) - &samples).mapv(|value| value.norm_sqr());
    assert!(misfit.mean().unwrap() < 2.0 * 1.5, "{misfit}");
}

#[test]
fn noisy_coils_and_spikes_cost_little() {
    let bench = Bench::new();
    let images = coil_images(&phantom(&bench), 6);
    let mut samples = sampled(&bench, &images, &centred(), 8.0);
    let (even, report) = restored(&bench, &every_second_line(samples.clone()), "--l1");
    assert!(report.get("outliers").is_none());

    let mut struck = samples.clone();
    for [y, x] in [[3, 40], [4, 40], [30, 6]] {
        struck.slice_mut(s![.., y, x]).fill(8000.0.into());
    }
    let (error, report) = restored(&bench, &every_second_line(struck.clone()), "--l1");
    assert!(error < 1.1 * even && report["outliers"]["removed"] == 3, "{error} {even} {report}");
    assert!(restored(&bench, &every_second_line(struck.clone()), "--l1 --outliers keep").1.get("outliers").is_none());
    // Spikes that are alike in all coils are whitened away, unless a stated level leaves the coils as they are.
    assert!(restored(&bench, &every_second_line(struck), "--l1 --outliers keep --sigma 8").0 > 2.0 * even);

    samples.slice_mut(s![2, .., ..]).assign(&sampled(&bench, &images, &centred(), 80.0).slice(s![2, .., ..]));
    let (error, report) = restored(&bench, &every_second_line(samples), "--l1");
    assert!(error < 1.5 * even && report["whitened"] == true, "{error} {even}");
    assert_near(number(&report, "sigma"), 8.0, 0.15);
}

#[test]
fn many_coils_are_compressed_at_no_cost() {
    let bench = Bench::new();
    let samples = every_second_line(sampled(&bench, &coil_images(&phantom(&bench), 20), &centred(), 3.0));
    let (all, report) = restored(&bench, &samples, "--l1 --sigma 3");
    assert!(report.get("virtual_coils").is_none());
    let (few, report) = restored(&bench, &samples, "--l1");
    assert!(few < 1.1 * all && number(&report, "virtual_coils") <= 10.0, "{few} {all} {report}");
}

#[test]
fn an_object_wider_than_the_field_gets_a_second_set_of_maps() {
    let bench = Bench::new();
    bench.run("simulate noise phantom --size 96 -o wide.npy");
    let wide = bench.load_complex("wide.npy").into_dimensionality::<Ix2>().unwrap();
    let images = coil_images(&wide.slice(s![..;2, ..]).to_owned(), 8);
    let folded = Array3::from_shape_fn((8, SIDE, SIDE), |(coil, y, x)| {
        images[[coil, y, x + 24]] + images[[coil, y, (x + 72) % 96]]
    });
    bench.save("truth.npy", &folded.mapv(|value| value.norm_sqr()).sum_axis(Axis(0)).mapv(f32::sqrt));
    let samples = every_second_line(sampled(&bench, &folded, &centred(), 1.0));
    let (error, report) = restored(&bench, &samples, "--l1");
    assert!(error < 0.1 && report["map_sets"] == 2 && report.get("z_weight").is_none(), "{error} {report}");
}

#[test]
fn a_real_image_may_have_a_smooth_phase() {
    let bench = Bench::new();
    let phase = Array2::from_shape_fn((SIDE, SIDE), |(y, x)| {
        Complex32::cis(1.0 + (x as f32 / 30.0) - (y as f32 / 40.0).powi(2))
    });
    let mut samples = sampled(&bench, &(phantom(&bench) * phase).insert_axis(Axis(0)), &centred(), 1.0);
    samples.slice_mut(s![.., ..16, ..]).fill(0.0.into());
    let (error, report) = restored(&bench, &samples, "--real");
    assert!(error < 0.5 * restored(&bench, &samples, "").0 && report["phase_followed"] == true, "{error}");
    samples.slice_mut(s![.., 23, ..]).fill(0.0.into());
    assert!(warnings(&restored(&bench, &samples, "--real").1).contains(&"not_real"));
}

#[test]
fn a_mask_of_lines_finds_its_axis_and_swapped_quadrants_are_named() {
    let bench = Bench::new();
    let samples = sampled(&bench, &coil_images(&phantom(&bench), 4), &centred(), 1.0);
    let expected = restored(&bench, &every_second_line(samples.clone()), "").0;
    let lines = Array1::from_shape_fn(SIDE, |line| f32::from(is_kept(line)));
    for shape in [&[SIDE][..], &[1, SIDE], &[1, 1, SIDE]] {
        bench.save("mask.npy", &lines.to_shape(shape).unwrap().to_owned());
        assert_near(restored(&bench, &samples, "--mask mask.npy").0, expected, 1e-4);
    }
    bench.save("mask.npy", &lines);
    let turned = every_second_line(samples.clone()).permuted_axes([0, 2, 1]);
    assert_near(number(&restored(&bench, &turned, "--mask mask.npy").1, "sampled"), lines.mean().unwrap().into(), 1e-6);

    let shifted =
        Array3::from_shape_fn(samples.dim(), |(coil, y, x)| samples[[coil, y, x]] * (1.0 - 2.0 * ((x + y) % 2) as f32));
    assert!(warnings(&restored(&bench, &shifted, "").1).contains(&"quadrants_swapped"));
}

#[test]
fn sigma_is_that_inside_a_receiver_s_band() {
    let bench = Bench::new();
    let noise = bench.noise(&[2, 96, 192], 5.0, 0.0);
    let image = Array2::from_shape_fn((96, 192), |(y, x)| {
        let object = 100.0 * f32::from((y as f32 - 48.0).hypot(x as f32 - 96.0) < 30.0);
        Complex32::new(object + noise[[0, y, x]], noise[[1, y, x]]) * (x.min(191 - x) as f32 / 36.0).min(1.0)
    });
    bench.save_complex("seen.npy", &image);
    bench.run("simulate fourier seen.npy --share 1 --sigma 0.01 -o k.npy");
    let report = bench.run("fourier k.npy --l1 -o out.npy");
    // The ringing of the disc adds 8%; the mean over the whole readout would be 14% low.
    assert_near(number(&report, "sigma"), 5.0, 0.1);
    assert!(report["receiver_filter"] == true && warnings(&report).is_empty(), "{report}");
}

#[test]
fn spokes_and_spirals_are_reconstructed_with_maps_from_the_data() {
    let bench = Bench::new();
    let images = coil_images(&phantom(&bench), 6);
    // Its turns lie a third too far apart for one coil.
    let spiral = Array3::from_shape_fn((6, 400, 2), |(arm, at, axis)| {
        let place = Complex32::from_polar(at as f32 * 0.06, TAU * (3.0 * at as f32 / 400.0 + arm as f32 / 6.0));
        [place.re, place.im][axis]
    });
    for path in [spiral, spokes(30)] {
        bench.save("path.npy", &path);
        let samples = sampled(&bench, &images, &path, 2.0);
        let (error, report) = restored(&bench, &samples, "--traj path.npy --l1");
        assert!(error < 0.08 && warnings(&report).is_empty() && report["trajectory"] == true, "{error} {report}");
        assert_near(number(&report, "sigma"), 2.0, 0.15);
        assert!(warnings(&bench.run("fourier k.npy --axes CYX -o out.npy")).contains(&"looks_non_cartesian"));
    }
    bench.run("fourier k.npy --traj path.npy");
    assert_eq!(bench.load("k.npy.ame.png").shape(), [SIDE, SIDE]);
}

#[test]
fn a_long_search_on_many_clean_spokes_keeps_the_true_noise_level() {
    let bench = Bench::new();
    let path = spokes(100);
    bench.save("path.npy", &path);
    let samples = sampled(&bench, &coil_images(&phantom(&bench), 1), &path, 0.1);
    let (error, report) = restored(&bench, &samples, "--traj path.npy");
    // The corners of k-space, which no spoke reaches, hold a tenth of the phantom.
    assert!(error < 0.12, "{error}");
    assert_near(number(&report, "sigma"), 0.1, 0.15);
}

#[test]
fn a_trajectory_that_does_not_fit_is_refused_or_named() {
    let bench = Bench::new();
    let path = spokes(30);
    bench.save_complex("k.npy", &sampled(&bench, &coil_images(&phantom(&bench), 4), &path, 2.0));
    for (wrong, options, words) in [
        (&path / SIDE as f32, "", "cycles per pixel"),
        (&path / SIDE as f32 * TAU, "--size 48", "radians"),
        (&path * 10.0, "--size 48", "far outside"),
        (&path + 24.0, "", "centred on 0"),
        (spokes(29), "", "does not match"),
    ] {
        bench.save("path.npy", &wrong);
        bench.refuses(&format!("fourier k.npy --traj path.npy {options}"), 1, &["--traj", words]);
    }
    let shuffled = path.select(Axis(0), &(0..30).map(|spoke| spoke * 7 % 30).collect::<Vec<_>>());
    for (wrong, code) in [(shuffled, "poor_fit"), (&path * 2.0, "trajectory_outside")] {
        bench.save("path.npy", &wrong);
        assert!(warnings(&bench.run("fourier k.npy --traj path.npy --size 48 -o out.npy")).contains(&code));
    }
    bench.refuses("fourier k.npy --axes CYX --size 48", 1, &["--size", "--traj"]);
}

#[test]
fn bart_files_keep_their_echoes_and_times_apart() {
    let bench = Bench::new();
    let path = spokes(40);
    let samples = sampled(&bench, &coil_images(&phantom(&bench), 4), &path, 1.0);
    let put = |name: &str, sizes: &str, values: Vec<f32>| {
        bench.put(&format!("{name}.hdr"), format!("# Dimensions\n{sizes}\n"));
        bench.put(&format!("{name}.cfl"), values.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<u8>>());
    };
    let frame =
        |gain: u8| samples.iter().flat_map(move |value| [value.re, value.im].map(|part| f32::from(gain) * part));
    put("k", "1 96 40 4 1 2 1 1 1 1 3", (1..=6).flat_map(frame).collect());
    put("t", "3 96 40", path.rows().into_iter().flat_map(|k| [k[0], 0.0, k[1], 0.0, 0.0, 0.0]).collect());
    bench.run("fourier k.cfl --traj t.cfl --l1 -o out.cfl");
    assert!(String::from_utf8(bench.bytes("out.hdr")).unwrap().contains("48 48 1 1 1 2 1 1 1 1 3"));
    let (result, truth) = (bench.load("out.cfl"), bench.load("truth.npy"));
    assert!(relative_error(&result.slice(s![.., .., 1, 1]).into_dyn().to_owned(), &(&truth * 4.0)) < 0.08);
    bench.run("fourier k.cfl --traj t.cfl");
    assert_eq!(bench.load("k.cfl.ame.tif").shape(), [6, SIDE, SIDE]);
}

#[test]
fn raw_files_bring_their_slices_noise_field_and_trajectory() {
    let bench = Bench::new().with_scans(&["object.npy", "cartesian.h5", "radial.h5", "fastmri.h5"]);
    let truth = bench.load("object.npy");
    let report = bench.run("fourier cartesian.h5 --l1 -o out.npy");
    // The scan states its field of view, which an array has no place for.
    assert!(report["whitened"] == true && warnings(&report) == ["metadata_lost"], "{report}");
    for (slice, image) in bench.load("out.npy").outer_iter().enumerate() {
        assert!(relative_error(&image.to_owned(), &(&truth * (1 + slice) as f32)) < 0.06);
    }
    bench.run("fourier radial.h5 --l1 -o out.npy");
    assert!(relative_error(&bench.load("out.npy"), &truth) < 0.06);
    bench.run("fourier fastmri.h5 --l1 -o out.npy");
    assert!(relative_error(&bench.load("out.npy"), &truth.t().insert_axis(Axis(0)).to_owned()) < 0.06);

    let whole = bench.bytes("cartesian.h5");
    bench.put("cut.h5", &whole[..whole.len() / 2]);
    bench.refuses("fourier cut.h5", 1, &["damaged"]);
}

#[test]
fn the_floor_of_a_magnitude_image_goes() {
    let bench = Bench::new();
    bench.run("simulate noise phantom --size 128 -o truth.npy");
    let (truth, noise) = (bench.load("truth.npy"), bench.noise(&[2, 128, 128], 25.0, 0.0));
    let magnitudes = ((&truth + &noise.index_axis(Axis(0), 0)).pow2() + noise.index_axis(Axis(0), 1).pow2()).sqrt();
    bench.save("in.npy", &magnitudes);
    for command in ["denoise in.npy --l1", "denoise in.npy --patch", "deconv in.npy --psf-sigma 0.3 --l1"] {
        let (plain, _) = bench.score(&format!("{command} --noise gaussian"));
        let (psnr, report) = bench.score(&format!("{command} --noise rician"));
        assert_above(psnr, plain + 4.0);
        assert_near(number(&report, "sigma"), 25.0, 0.04);
        assert!(bench.load("out.npy").slice(s![.., ..10]).mean().unwrap() < 0.4 * 25.0);
    }
    bench.save("in.npy", &(magnitudes - 30.0));
    assert!(warnings(&bench.run("denoise in.npy --noise rician -o out.npy")).contains(&"not_rician"));
}
