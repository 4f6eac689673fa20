//! Frames and channels that help each other.

use ndarray::{Array2, Array3, Array4, Axis, Ix2, s};

use crate::bench::*;

fn camera(bench: &Bench) -> Array2<f32> {
    bench.load("camera.png").into_dimensionality::<Ix2>().unwrap()
}

/// Pictures of 64 × 64 that have nothing to do with each other.
fn unrelated(bench: &Bench) -> impl Fn(usize, usize, usize) -> f32 {
    let camera = camera(bench);
    move |number, y, x| {
        let [top, left] = [[30, 70], [60, 130], [130, 110], [100, 30]][number % 4];
        if number < 4 { camera[[top + y, left + x]] } else { camera[[top + x, left + 63 - y]] }
    }
}

/// The decibels that `--joint` gains on `truth` with noise, and its report. Its result is left in `out.npy`.
fn gain<D: ndarray::Dimension>(bench: &Bench, truth: &ndarray::Array<f32, D>, words: &str) -> (f64, serde_json::Value) {
    bench.save("truth.npy", truth);
    bench.save("in.npy", &(bench.noise(truth.shape(), 20.0, 0.0) + truth.view().into_dyn()));
    let apart = bench.score(&format!("denoise in.npy {words}")).0;
    let (joint, report) = bench.score(&format!("denoise in.npy {words} --joint"));
    (joint - apart, report)
}

#[test]
fn a_pan_is_followed_and_a_flash_stays_in_its_frame() {
    let bench = Bench::new();
    let camera = camera(&bench);
    let mut film = Array3::from_shape_fn((12, 96, 96), |(t, y, x)| camera[[20 + t + y, 40 + 2 * t + x]]);
    film.slice_mut(s![6, 10..16, 10..16]).mapv_inplace(|value| value - 90.0);
    for prior in ["--l2", "--l1", "--patch"] {
        let (gain, report) = gain(&bench, &film, &format!("--axes TYX {prior}"));
        assert_above(gain, 3.0);
        assert_near(number(&report, "sigma"), 20.0, 0.05);
        assert_above(number(&report["joint"], "frames"), 6.0);
        let error = bench.load("out.npy") - &film;
        assert_above(20.0, error.slice(s![6, 11..15, 11..15]).mean().unwrap().into());
        assert_above(8.0, error.slice(s![5, 12..16, 13..17]).mean().unwrap().abs().into());
    }
}

#[test]
fn shards_and_layouts_give_the_same_film() {
    let bench = Bench::new();
    let scene = unrelated(&bench);
    let film = Array3::from_shape_fn((14, 48, 48), |(t, y, x)| scene(0, y, x + t / 2) * (1.0 - 0.02 * t as f32));
    assert_above(gain(&bench, &film, "--axes TYX").0, 4.0);
    for shard in ["1/3", "3/3", "2/3"] {
        bench.run(&format!("denoise in.npy --axes TYX --joint -o joined.npy --shard {shard}"));
    }
    assert_eq!(bench.load("joined.npy"), bench.load("out.npy"));
    bench.save("last.npy", &bench.load("in.npy").permuted_axes(vec![1, 2, 0]));
    bench.run("denoise last.npy --axes YXT --joint -o turned.npy");
    assert_eq!(bench.load("turned.npy").permuted_axes(vec![2, 0, 1]), bench.load("out.npy"));
    bench.refuses("denoise in.npy --axes TYX --joint --max-memory 100K", 1, &["--joint", "--max-memory"]);
}

#[test]
fn a_film_of_stacks_or_of_channels_gains_too() {
    let bench = Bench::new();
    let scene = unrelated(&bench);
    let film = Array4::from_shape_fn((5, 4, 48, 48), |(t, z, y, x)| scene(z, y + t, x));
    for axes in ["TZYX", "TCYX"] {
        assert_above(gain(&bench, &film, &format!("--axes {axes} --l1")).0, 2.5);
    }
}

#[test]
fn what_is_unrelated_loses_nothing_and_gets_no_advice() {
    let bench = Bench::new();
    let scene = unrelated(&bench);
    let pictures = Array3::from_shape_fn((6, 64, 64), |(number, y, x)| scene(number, y, x));
    assert_above(gain(&bench, &pictures, "--axes TYX --l1").0, -0.1);
    assert_eq!(gain(&bench, &pictures, "--axes CYX --l1").0, 0.0);
    for axes in ["TYX", "CYX"] {
        assert!(bench.run(&format!("denoise in.npy --axes {axes}"))["advice"].is_null());
    }
}

#[test]
fn a_cube_is_restored_in_its_components_and_a_band_keeps_what_is_its_own() {
    let bench = Bench::new();
    let scene = unrelated(&bench);
    let share = |picture: usize, band: usize| 0.5 + 0.4 * (0.3 * band as f32 + 2.0 * picture as f32).cos();
    let mixed = |(band, y, x)| (0..2).map(|picture| share(picture, band) * scene(picture, y, x)).sum();
    let mut cube = Array3::<f32>::from_shape_fn((20, 64, 64), mixed);
    cube.slice_mut(s![7, 5..9, 5..9]).mapv_inplace(|value| value + 100.0);
    let (gain, report) = gain(&bench, &cube, "--axes CYX --l1");
    assert_above(gain, 6.0);
    assert!((2.0..=3.0).contains(&number(&report["joint"], "components")), "{report}");
    let error = bench.load("out.npy") - &cube;
    let at_spot = error.slice(s![6..9, 6..8, 6..8]).mean_axis(Axis(2)).unwrap().mean_axis(Axis(1)).unwrap();
    // Total variation takes a quarter from so small a spot, in one band alone too.
    assert!(at_spot.iter().zip([12.0, 35.0, 12.0]).all(|(error, most)| error.abs() < most), "{at_spot}");
    assert!(bench.run("denoise in.npy --axes CYX")["advice"].as_str().unwrap().contains("--joint"));

    // The other bands say what a hole in one has.
    let mut holed = bench.load("in.npy");
    holed.slice_mut(s![3, 20..40, 20..40]).fill(f32::NAN);
    bench.save("holed.npy", &holed);
    assert_eq!(warnings(&bench.run("denoise holed.npy --axes CYX --l1 --joint -o out.npy")), ["missing_data"]);
    assert_above(8.0, (bench.load("out.npy") - &cube).slice(s![3, 20..40, 20..40]).std(0.0).into());

    bench.run("simulate blur truth.npy --psf-sigma 1.2,1.2 --boundary reflect --sigma 10 -o blurred.npy");
    for more in ["", "--nonneg"] {
        let line = format!("deconv blurred.npy --axes CYX --psf-sigma 1.2 --l1 {more}");
        assert_above(bench.score(&format!("{line} --joint")).0, bench.score(&line).0 + 1.0);
    }
}
