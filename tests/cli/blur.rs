//! Real blur: measured PSFs, an open border, an unknown width, gaps in the data, and stacks.

use ndarray::{Array2, Array3, Axis, s};

use crate::bench::*;

/// The lopsided trail of a shaken camera, in the middle of a square of this side.
fn trail(side: usize) -> Array2<f32> {
    let mut psf = Array2::zeros((side, side));
    for step in 0..40 {
        let turn = step as f32 / 9.0;
        let (y, x) = (3.0 * turn.sin(), 1.6 * (turn - 2.2));
        psf[[(y + (side / 2) as f32).round() as usize, (x + (side / 2) as f32).round() as usize]] += 1.0;
    }
    psf
}

fn spot(side: usize, centre: (f32, f32)) -> Array2<f32> {
    Array2::from_shape_fn((side, side), |(y, x)| {
        (-((y as f32 - centre.0).powi(2) + (x as f32 - centre.1).powi(2)) / 4.5).exp()
    })
}

fn shaken() -> Bench {
    let bench = Bench::new();
    bench.save("trail.npy", &trail(11));
    bench.run("simulate blur camera.png --psf trail.npy --sigma 2 -o in.npy --truth truth.npy");
    bench
}

#[test]
fn every_kind_of_psf_is_undone_up_to_the_frame_s_edge() {
    let bench = shaken();
    for (psf, boundary) in [
        ("--psf trail.npy", "open"),
        ("--psf-motion 11,30", "open"),
        ("--psf-disk 2.5", ""),
        ("--psf-sigma 0.8,1.5", ""),
    ] {
        bench.run(&format!("simulate blur camera.png {psf} --sigma 2 -o in.npy --truth truth.npy"));
        for prior in ["--l2", "--l1"] {
            let line = format!("deconv in.npy {psf} {prior} --psf-error 0");
            let (psnr, report) = bench.score(&line);
            assert_above(psnr, (bench.psnr("in.npy", "truth.npy") + 2.0).max(bench.tuned(&line, &report) - 0.35));
            assert_near(number(&report, "sigma"), 2.0, 0.06);
            assert!(
                warnings(&report).is_empty() && (boundary.is_empty() || report["boundary"] == boundary),
                "{report}"
            );
        }
    }
}

#[test]
fn motion_runs_anticlockwise_and_a_level_one_is_a_plain_average() {
    let bench = Bench::new();
    bench.save("dot.npy", &Array2::from_shape_fn((15, 15), |place| f32::from(place == (7, 7))));
    let blurred = |psf: &str| {
        bench.run(&format!("simulate blur dot.npy {psf} --boundary periodic -o out.npy"));
        bench.load("out.npy")
    };
    assert!(blurred("--psf-motion 5,0").slice(s![7, 5..10]).iter().all(|value| (value - 0.2).abs() < 1e-5));
    let rising = blurred("--psf-motion 9,45");
    assert!(rising[[5, 9]] > 0.05 && rising[[9, 9]].abs() < 1e-5);
    assert_near(blurred("--psf-disk 3")[[7, 7]].into(), 1.0 / (9.0 * std::f64::consts::PI), 2e-3);
}

#[test]
fn symmetric_blur_is_mirrored_unless_the_frame_s_edge_contradicts_that() {
    let bench = Bench::new();
    for (sigma, boundary, least_gain) in [(5.0, "reflect", 1.5), (0.02, "open", 6.0)] {
        bench.run(&format!("simulate blur camera.png --psf-sigma 1.5 --sigma {sigma} -o in.npy --truth truth.npy"));
        let (psnr, report) = bench.score("deconv in.npy --psf-sigma 1.5");
        assert_eq!((&report["boundary"], warnings(&report).len()), (&boundary.into(), 0));
        assert_above(psnr, bench.psnr("in.npy", "truth.npy") + least_gain);
    }
}

#[test]
fn a_psf_means_the_same_however_it_was_saved() {
    let bench = shaken();
    bench.run("deconv in.npy --psf trail.npy -o expected.npy");
    let in_corner = Array2::from_shape_fn((32, 32), |(y, x)| trail(32)[[(y + 16) % 32, (x + 16) % 32]]);
    bench.save("corner.npy", &in_corner);
    bench.save("even.npy", &(trail(12) * 500.0));
    bench.save("large.tif", &trail(301));
    bench.save("rgb.npy", &trail(11).insert_axis(Axis(2)).broadcast((11, 11, 3)).unwrap().to_owned());
    bench.save("background.npy", &(trail(31) + 3.0));
    for (file, told) in [
        ("even.npy", None),
        ("large.tif", None),
        ("rgb.npy", None),
        ("corner.npy", Some("psf_corner")),
        ("background.npy", Some("psf_background")),
    ] {
        let report = bench.run(&format!("deconv in.npy --psf {file} -o out.npy"));
        assert_eq!(warnings(&report), Vec::from_iter(told));
        assert!(bench.distance("out.npy", "expected.npy") < 1e-4, "{file}");
    }
}

#[test]
fn a_bead_off_centre_on_a_noisy_background_is_named_and_cured() {
    let bench = Bench::new();
    bench.run("simulate blur camera.png --psf-sigma 1.5 --sigma 2 -o in.npy --truth truth.npy");
    bench.save("clean.npy", &(spot(48, (27.0, 22.0)) * 2000.0 + 100.0));
    bench.run("simulate noise clean.npy --sigma 3 -o bead.npy");
    let (shifted, report) = bench.score("deconv in.npy --psf bead.npy");
    assert_eq!(warnings(&report), ["psf_background", "psf_off_center"]);
    assert_near(report["psf"]["offset"][0].as_f64().unwrap(), 3.0, 0.02);
    let cured = bench.score("deconv in.npy --psf bead.npy --psf-recenter").0;
    assert_above(cured, (shifted + 5.0).max(bench.score("deconv in.npy --psf-sigma 1.5").0 - 0.3));
}

#[test]
fn senseless_psfs_are_refused() {
    let bench = shaken();
    bench.save("zeros.npy", &Array2::zeros((5, 5)));
    bench.save("nan.npy", &Array2::from_elem((5, 5), f32::NAN));
    bench.save("volume.npy", &Array3::ones((5, 5, 5)));
    for (file, cause) in [("zeros.npy", "zeros"), ("nan.npy", "NaN"), ("volume.npy", "more axes")] {
        bench.refuses(&format!("deconv in.npy --psf {file}"), 1, &["PSF", cause]);
    }
    bench.refuses("deconv in.npy --psf trail.npy -o trail.npy", 2, &["overwrite"]);
    bench.refuses("deconv in.npy --psf trail.npy --psf-disk 2", 2, &["--psf-disk"]);
}

#[test]
fn an_unknown_width_is_found_for_each_axis() {
    let bench = Bench::new();
    bench.run("simulate blur camera.png --psf-sigma 1.5,2.5 --sigma 1 -o in.npy");
    let found = &bench.run("deconv in.npy --psf-sigma auto")["psf"]["sigma"];
    assert_near(found[0].as_f64().unwrap(), 1.5, 0.15);
    assert_near(found[1].as_f64().unwrap(), 2.5, 0.15);
    bench.save("flat.npy", &Array2::zeros((64, 64)));
    bench.run("simulate noise flat.npy --sigma 1 -o noise.npy");
    assert!(warnings(&bench.run("deconv noise.npy --psf-sigma auto")).contains(&"psf_width_at_bound"));
}

#[test]
fn missing_samples_do_not_spread() {
    let bench = shaken();
    let mut holed = bench.load("in.npy");
    holed.slice_mut(s![30..34, 200..204]).fill(f32::NAN);
    holed[[0, 0]] = f32::INFINITY;
    bench.save("holed.npy", &holed);
    for command in ["denoise", "deconv --psf trail.npy", "deconv --psf trail.npy --l1", "deconv --psf-sigma 0.6"] {
        bench.run(&format!("{command} in.npy -o whole.npy"));
        assert!(warnings(&bench.run(&format!("{command} holed.npy -o out.npy"))).contains(&"missing_data"));
        assert!(bench.distance("out.npy", "whole.npy") < 0.01, "{command}");
    }
}

#[test]
fn clipped_highlights_do_not_ring() {
    let bench = shaken();
    let mut scene = bench.load("camera.png") * 0.6;
    scene.slice_mut(s![30..36, 30..36]).fill(3000.0);
    bench.save("scene.npy", &scene);
    bench.run("simulate blur scene.npy --psf trail.npy --sigma 1 -o in.npy --truth truth.npy");
    let clipped = bench.load("in.npy").mapv(|value| value.round().min(255.0));
    let (height, width) = (clipped.shape()[0] as u32, clipped.shape()[1] as u32);
    let encoder = png::Encoder::new(std::fs::File::create(bench.path("in.png")).unwrap(), width, height);
    encoder
        .write_header()
        .unwrap()
        .write_image_data(&clipped.iter().map(|&value| value as u8).collect::<Vec<_>>())
        .unwrap();
    // Values that pile up are recognised in any format, so a little noise hides them.
    bench.save("unaware.npy", &(&clipped + bench.noise(clipped.shape(), 0.1, 0.0)));
    let ringing = |input: &str| {
        bench.run(&format!("deconv {input} --psf trail.npy --l1 -o out.npy"));
        let mut error = bench.load("out.npy") - bench.load("truth.npy");
        error.slice_mut(s![21..39, 20..38]).fill(0.0);
        f64::from(error.slice(s![..60, ..60]).powi(2).mean().unwrap().sqrt())
    };
    assert_above(0.5 * ringing("unaware.npy"), ringing("in.png"));
}

#[test]
fn nonneg_sharpens_stars_and_keeps_their_flux() {
    let bench = shaken();
    bench
        .save("sky.npy", &Array2::from_shape_fn((100, 100), |(y, x)| 2000.0 * f32::from(y % 23 == 15 && x % 19 == 12)));
    bench.run("simulate blur sky.npy --psf-sigma 1.5 --boundary reflect --sigma 3 -o in.npy --truth truth.npy");
    let free = bench.score("deconv in.npy --psf-sigma 1.5 --l2").0;
    // The bound alone gains 1.8 dB. Holding the frame's sum too would gain 2, as it acts as a penalty on all light.
    assert_above(bench.score("deconv in.npy --psf-sigma 1.5 --l2 --nonneg").0, free + 1.5);
    assert!(bench.load("out.npy").iter().all(|&value| value >= 0.0));
    // Each star is judged, and not the whole frame's sum: noise that cannot go negative adds light to a dark sky,
    // and a solve that held the sum would take that light from the stars.
    for sky in [0.0, -0.2, -1.0] {
        bench.save("shifted.npy", &(bench.load("in.npy") + sky));
        bench.run("deconv shifted.npy --psf-sigma 1.5 --l2 --nonneg -o out.npy");
        let out = bench.load("out.npy");
        for (y, x) in [(15, 12), (38, 50), (84, 88)] {
            // A smooth star is wider than the true one, and takes up to 7% more light to reach the same peak.
            assert_near(out.slice(s![y - 4..=y + 4, x - 4..=x + 4]).sum().into(), 2000.0, 0.08);
        }
    }
}

#[test]
fn a_tiff_stack_is_deblurred_across_its_planes() {
    let bench = Bench::new();
    bench.save(
        "rods.tif",
        &Array3::from_shape_fn((24, 40, 40), |(z, y, _)| {
            20.0 + 200.0 * f32::from(z % 8 / 2 == 3 && z < 20 && y % 10 > 5)
        }),
    );
    bench.save(
        "psf.npy",
        &Array3::from_shape_fn((5, 3, 3), |(z, y, x)| {
            [1.0, 3.0, 4.0, 2.0, 1.0][z] / (1 + y.abs_diff(1) + x.abs_diff(1)) as f32
        }),
    );
    bench.run("simulate blur rods.tif --psf psf.npy --sigma 1 -o in.tif --truth truth.npy");
    assert_eq!(bench.run("deconv in.tif --psf psf.npy --l1")["input"]["axes"], "ZYX");
    assert_above(bench.psnr("in.ame.tif", "truth.npy"), bench.psnr("in.tif", "truth.npy") + 10.0);
}
