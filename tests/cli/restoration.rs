//! What `denoise` and `deconv` make of good, odd and misdescribed pictures.

use ndarray::{Array2, Array3, Axis, s};

use crate::bench::*;

#[test]
fn the_readme_command_sharpens_the_bundled_picture() {
    let bench = Bench::new();
    let printed = bench.run("deconv camera-blurred.png --psf-sigma 1.33 --l1");
    let report: serde_json::Value = serde_json::from_slice(&bench.bytes("camera-blurred.ame.png.json")).unwrap();
    assert_eq!((&report, &report["schema"], warnings(&report).len()), (&printed, &1.into(), 0));
    assert_near(number(&report, "sigma"), 2.5, 0.05);
    assert_near(number(&report, "lambda_l2"), (number(&report, "sigma") / number(&report, "eta")).powi(2), 1e-6);
    assert_above(
        bench.psnr("camera-blurred.ame.png", "camera.png"),
        bench.psnr("camera-blurred.png", "camera.png") + 3.0,
    );
}

#[test]
fn the_automatic_weight_is_as_good_as_a_tuned_one() {
    let bench = Bench::new();
    for (simulation, restoration, sigma) in [
        ("noise", "denoise", 8.0),
        ("noise", "denoise", 30.0),
        ("blur --psf-sigma 0.7", "deconv --psf-sigma 0.7", 3.0),
        ("blur --psf-sigma 2", "deconv --psf-sigma 2", 2.0),
    ] {
        bench.run(&format!("simulate {simulation} camera.png --sigma {sigma} -o in.npy --truth truth.npy"));
        for prior in ["--l2", "--l1"] {
            let line = format!("{restoration} in.npy {prior}");
            let (psnr, report) = bench.score(&line);
            assert_near(number(&report, "sigma"), sigma, 0.06);
            assert_above(psnr, bench.tuned(&line, &report) - 0.25);
        }
    }
}

#[test]
fn every_way_of_choosing_and_every_operator_restores() {
    let bench = Bench::new();
    bench.run("simulate blur camera.png --psf-sigma 1.2 --sigma 6 --boundary periodic -o in.npy --truth truth.npy");
    for options in
        ["classic", "classic --order 2 --levels 3", "upre --sigma 6", "gcv", "auto --order 2", "auto --levels 2"]
    {
        for prior in ["--l2", "--l1"] {
            let (psnr, report) =
                bench.score(&format!("deconv in.npy --psf-sigma 1.2 --boundary periodic {prior} --select {options}"));
            assert_above(psnr, bench.psnr("in.npy", "truth.npy") + 1.0);
            assert_eq!(report["converged"], true);
        }
    }
}

#[test]
fn signals_and_volumes_are_restored_jointly() {
    let bench = Bench::new();
    let ball = |(z, y, x): (usize, usize, usize)| {
        if (z as f32 - 12.0).hypot(y as f32 - 15.0).hypot(x as f32 - 17.0) < 9.0 { 200.0 } else { 20.0 }
    };
    bench.save("ball.npy", &Array3::from_shape_fn((24, 30, 33), ball));
    for (source, sigma) in [("ball.npy", 20.0), ("boxcar", 0.1), ("quadratic", 0.1)] {
        bench.run(&format!("simulate noise {source} --sigma {sigma} -o in.npy --truth truth.npy"));
        let (psnr, report) = bench.score("denoise in.npy --l1");
        assert_above(psnr, bench.psnr("in.npy", "truth.npy") + 6.0);
        assert_near(number(&report, "sigma"), sigma, 0.12);
        let classic = bench.score(&format!("denoise in.npy --l1 --select classic --sigma {sigma}")).0;
        assert_above(classic, bench.psnr("in.npy", "truth.npy") + 4.0);
    }
}

#[test]
fn units_threads_and_replay_change_nothing() {
    let bench = Bench::new();
    let picture = bench.load("camera-blurred.png");
    bench.save("large.npy", &picture.mapv(|value| (value + 1000.0) * 1e18));
    for prior in ["--l2", "--l1"] {
        let run = |rest: &str| bench.run(&format!("deconv --psf-sigma 1.33 {prior} {rest}"));
        let report = run("camera-blurred.png -o one.npy --threads 1");
        run("camera-blurred.png -o three.npy --threads 3");
        assert!(bench.bytes("one.npy") == bench.bytes("three.npy"));
        run(&format!("camera-blurred.png -o again.npy --lambda {} --order {}", report["lambda"], report["order"]));
        assert!(bench.distance("again.npy", "one.npy") < 1e-5);
        assert_near(number(&run("large.npy -o scaled.npy"), "sigma"), 1e18 * number(&report, "sigma"), 1e-3);
        bench.save("back.npy", &bench.load("scaled.npy").mapv(|value| value / 1e18 - 1000.0));
        assert!(bench.distance("back.npy", "one.npy") < 1e-3);
        assert_near(
            number(&run("camera-blurred.png -o strong.npy --strength 2"), "lambda"),
            2.0 * number(&report, "lambda"),
            1e-9,
        );
    }
}

#[test]
fn a_grey_scene_in_colour_gets_no_fringes() {
    let bench = Bench::new();
    let grey = bench.load("camera.png").insert_axis(Axis(2));
    bench.save("rgb.npy", &grey.broadcast((256, 256, 3)).unwrap().to_owned());
    bench.run("simulate noise rgb.npy --sigma 20 -o in.npy");
    for prior in ["--l2", "--l1"] {
        assert_eq!(bench.run(&format!("denoise in.npy {prior} -o out.npy"))["channels"].as_array().unwrap().len(), 3);
        let out = bench.load("out.npy");
        let fringe = (&out.slice(s![.., .., 0]) - &out.slice(s![.., .., 2])).powi(2).mean().unwrap().sqrt();
        assert!(fringe < 2.5, "{fringe}");
    }
}

#[test]
fn opacity_and_depth_are_kept() {
    let bench = Bench::new();
    let pixels = |x: u32, y: u32| {
        image::Rgba([x * 900, y * 700, (x * y * 7919) % 5000, (x * 4001 + y * 977) % 65536].map(|v| v as u16))
    };
    let picture = image::ImageBuffer::from_fn(40, 30, pixels);
    let mut encoder = png::Encoder::new(std::fs::File::create(bench.path("in.png")).unwrap(), 40, 30);
    encoder.set_color(png::ColorType::Rgba);
    encoder.set_depth(png::BitDepth::Sixteen);
    encoder
        .write_header()
        .unwrap()
        .write_image_data(&picture.iter().flat_map(|v| v.to_be_bytes()).collect::<Vec<_>>())
        .unwrap();
    bench.run("denoise in.png --l1");
    let (before, after) = (bench.load("in.png"), bench.load("in.ame.png"));
    assert_eq!(before.slice(s![.., .., 3]), after.slice(s![.., .., 3]));
    assert_ne!(before, after);
    bench.run("denoise in.png --lambda 0");
    assert_eq!(before, bench.load("in.ame.png"));
}

#[test]
fn odd_images_give_sane_results() {
    let bench = Bench::new();
    let picture = bench.load("camera-blurred.png");
    let crop = |height: usize, width: usize| picture.slice(s![100..100 + height, ..width]).to_owned();
    let two_level = crop(97, 131).mapv(|value| if value > 90.0 { 255.0 } else { 0.0 });
    for image in
        [Array2::from_elem((9, 9), 7.0), crop(1, 1), crop(1, 200), crop(150, 1), crop(3, 2), crop(61, 127), two_level]
    {
        bench.save("in.npy", &image);
        let range = image.iter().fold(0.0f32, |most, value| most.max((value - image[[0, 0]]).abs()));
        for options in ["denoise", "denoise --l1", "deconv --psf-sigma 0.8", "deconv --psf-sigma 0.8 --l1 --nonneg"] {
            assert!(number(&bench.run(&format!("{options} in.npy -o out.npy")), "sigma") >= 0.0);
            let moved = bench.load("out.npy") - &image;
            assert!(moved.iter().all(|moved| moved.abs() <= 2.0 * range), "{options} on {:?}", image.shape());
        }
    }
}

#[test]
fn a_noise_free_drawing_is_left_alone() {
    let bench = Bench::new();
    bench.run("simulate noise phantom -o in.png");
    let report = bench.run("denoise in.png --l1");
    assert_eq!((number(&report, "sigma"), warnings(&report)), (0.0, vec!["noise_free"]));
    assert_eq!(bench.distance("in.ame.png", "in.png"), 0.0);
}

#[test]
fn a_psf_that_is_too_wide_is_named_and_not_amplified() {
    let bench = Bench::new();
    for prior in ["--l2", "--l1"] {
        // The FWHM, given in place of the standard deviation.
        let report = bench.run(&format!("deconv camera-blurred.png --psf-sigma 3.13 {prior} -o out.npy"));
        assert_eq!(warnings(&report), ["psf_too_wide"]);
        assert_above(bench.psnr("out.npy", "camera.png"), 21.0);
    }
}

#[test]
fn iterations_that_fail_say_so() {
    let bench = Bench::new();
    bench.run("simulate noise camera.png --sigma 40 -o noisy.npy");
    for (line, code) in [
        ("camera-blurred.png --select classic", "lambda_collapsed"),
        ("noisy.npy --select classic --lambda0 1e12", "lambda_runaway"),
        ("noisy.npy --l1 --max-iter 2", "not_converged"),
    ] {
        let report = bench.run(&format!("denoise {line}"));
        assert_eq!((warnings(&report), &report["converged"]), (vec![code], &false.into()));
    }
}

#[test]
fn extreme_weights_and_noise_levels_flatten_the_picture() {
    let bench = Bench::new();
    let picture = bench.load("camera-blurred.png").slice(s![60..100, 80..128]).to_owned();
    bench.save("in.npy", &picture);
    for options in [
        "--l1 --lambda 1e30",
        "--l1 --strength 1e30",
        "--sigma 1e30",
        "--lambda 1e300",
        "--psf-error 1e30",
        "--patch --sigma 1e30",
    ] {
        bench.run(&format!("deconv in.npy --psf-sigma 1.33 {options} -o out.npy"));
        assert!(bench.load("out.npy").iter().all(|value| (value - picture.mean().unwrap()).abs() < 2.0), "{options}");
    }
}

#[test]
fn a_periodic_border_that_does_not_fit_is_named() {
    let report = Bench::new().run("deconv camera-blurred.png --psf-sigma 1.33 --select classic");
    assert!(warnings(&report).contains(&"not_periodic"));
}
