//! Correlated noise, clipped noise, and colour that nobody sees.

use ndarray::{ArrayD, Axis, IxDyn, s};

use crate::bench::*;

/// Writes `truth.npy`, and `in.npy` with smoothed noise of level 10.
fn with_smoothed_noise(bench: &Bench, picture: &str) {
    let truth = bench.load(picture);
    bench.save("truth.npy", &truth);
    bench.save("in.npy", &(&truth + bench.noise(truth.shape(), 10.0, 0.7)));
}

#[test]
fn correlated_noise_is_found_measured_and_removed_by_every_prior() {
    let bench = Bench::new();
    for (picture, axes) in [("camera.png", "YX"), ("astronaut.png", "YXC")] {
        with_smoothed_noise(&bench, picture);
        // Noise that is as smooth as these small, sharp pictures leaves a linear filter nothing to gain.
        for (prior, gain) in [("--l2", -0.5), ("--l1", 1.5), ("--l1 --nonneg", 1.5), ("--patch", 2.0)] {
            let white = bench.score(&format!("denoise in.npy {prior} --noise gaussian")).0;
            let (psnr, report) = bench.score(&format!("denoise in.npy {prior} --axes {axes}"));
            assert_eq!((report["noise"].as_str(), warnings(&report)), (Some("correlated"), vec![]));
            assert_near(number(&report, "sigma"), 10.0, 0.15);
            assert_above(psnr, white + gain);
        }
    }
}

#[test]
fn correlated_noise_is_not_amplified_by_deblurring() {
    let bench = Bench::new();
    bench.run("simulate blur camera.png --psf-sigma 1.5 -o blurred.npy --truth truth.npy");
    let blurred = bench.load("blurred.npy");
    bench.save("in.npy", &(&blurred + bench.noise(blurred.shape(), 5.0, 0.7)));
    for (prior, gain) in [("--l2", 0.3), ("--l1", 1.2), ("--patch", 1.5)] {
        let (psnr, report) = bench.score(&format!("deconv in.npy --psf-sigma 1.5 {prior}"));
        assert_eq!((report["noise"].as_str(), warnings(&report)), (Some("correlated"), vec![]));
        assert_above(psnr, bench.psnr("in.npy", "truth.npy") + gain);
    }
}

#[test]
fn a_stated_level_or_weight_is_for_white_noise_unless_the_noise_is_named() {
    let bench = Bench::new();
    with_smoothed_noise(&bench, "camera.png");
    for stated in ["--sigma 10", "--lambda 1", "--select classic"] {
        assert_eq!(bench.score(&format!("denoise in.npy {stated}")).1["noise"], "gaussian");
    }
    let (found, report) = bench.score("denoise in.npy --l1");
    let (stated, _) = bench.score(&format!("denoise in.npy --l1 --noise correlated --sigma {}", report["sigma"]));
    assert_near(stated, found, 1e-3);
    let report = bench.score("denoise in.npy --noise gaussian").1;
    let advice = report["warnings"][0]["message"].as_str().unwrap();
    assert!(advice.contains("--noise correlated"), "{advice}");
    assert_near(advice.split("about ").nth(1).unwrap().split(' ').next().unwrap().parse().unwrap(), 10.0, 0.15);
    bench.refuses("tomo in.npy --noise correlated", 2, &["--noise correlated", "denoise and deconv"]);
}

#[test]
fn correlated_noise_gives_one_result_at_any_scale_in_tiles_and_beside_gaps() {
    let bench = Bench::new();
    with_smoothed_noise(&bench, "camera.png");
    let whole = bench.score("denoise in.npy --l1").0;
    let result = bench.load("out.npy");
    let (tiled, report) = bench.score("denoise in.npy --l1 --max-memory 2M");
    assert!(number(&report, "tiles") > 1.0 && (tiled - whole).abs() < 0.3, "{tiled} against {whole}");

    let mut data = bench.load("in.npy");
    bench.save("scaled.npy", &(&data * 1e-6 + 1e-3));
    bench.run("denoise scaled.npy --l1 -o out.npy");
    assert!(((bench.load("out.npy") - 1e-3) * 1e6 - result).iter().all(|difference| difference.abs() < 0.1));
    data.iter_mut().step_by(1009).for_each(|value| *value = f32::NAN);
    bench.save("gaps.npy", &data);
    assert_above(bench.score("denoise gaps.npy --l1").0, whole - 0.3);
}

#[test]
fn clean_photographs_are_left_alone() {
    let bench = Bench::new();
    for picture in ["camera.png", "astronaut.png"] {
        bench.run(&format!("denoise {picture} --patch -o out.npy"));
        assert_above(bench.psnr("out.npy", picture), 42.0);
    }
}

#[test]
fn a_frame_is_not_taken_for_jpeg_blocks() {
    let bench = Bench::new();
    let mut framed = ArrayD::from_elem(IxDyn(&[128, 128]), 250.0);
    framed
        .slice_mut(s![16..112, 16..112])
        .assign(&bench.load("camera-blurred.png").slice(s![..96, ..96]).mapv(|x| x / 8.0));
    bench.save("in.npy", &(framed + bench.noise(&[128, 128], 1.0, 0.0)));
    assert!(warnings(&bench.run("denoise in.npy")).is_empty());
}

#[test]
fn noise_clipped_at_black_neither_lifts_nor_tints_the_shadows() {
    let bench = Bench::new();
    let noise = bench.noise(&[160, 160, 3], 1.0, 0.0);
    let level = |at: &IxDyn| if at[1] < 80 { 3.0 } else { 90.0 };
    bench.save_picture(
        "in.png",
        &ArrayD::from_shape_fn(noise.shape(), |at| level(&at) + [8.0, 5.0, 16.0][at[2]] * noise[&at]),
    );
    for line in ["denoise in.png", "denoise in.png --l1", "deconv in.png --psf-sigma 1 --l1"] {
        assert_eq!(bench.run(&format!("{line} -o out.npy"))["declipped"], true);
        for channel in bench.load("out.npy").slice(s![.., ..70, ..]).axis_iter(Axis(2)) {
            assert!((channel.mean().unwrap() - 3.0).abs() < 1.0, "{line}: {:?}", channel.mean());
        }
    }
}

#[test]
fn colour_under_full_transparency_is_kept_and_never_shows() {
    let bench = Bench::new();
    let picture = bench.load("astronaut.png");
    let noisy = &picture + bench.noise(picture.shape(), 12.0, 0.0);
    let is_seen = |at: &IxDyn| (at[0] as f32 - 70.0).hypot(at[1] as f32 - 80.0) < 60.0;
    for (channels, line) in [(4, "denoise --patch"), (2, "deconv --psf-sigma 1"), (4, "denoise --max-memory 1M")] {
        let [black, white] = [0.0, 255.0].map(|hidden| {
            let sample = |at: IxDyn| match (is_seen(&at), at[2] + 1 == channels) {
                (seen, true) => 255.0 * f32::from(seen),
                (true, false) => noisy[&at],
                (false, false) => hidden,
            };
            bench.save_picture("in.png", &ArrayD::from_shape_fn(IxDyn(&[150, 160, channels]), sample));
            assert!(!warnings(&bench.run(&format!("{line} in.png -o out.png"))).contains(&"missing_data"));
            bench.load("out.png")
        });
        for (at, &value) in black.indexed_iter().filter(|(at, _)| at[2] + 1 < channels) {
            assert_eq!([value, white[&at]], if is_seen(&at) { [value; 2] } else { [0.0, 255.0] }, "{line}");
        }
    }
}
