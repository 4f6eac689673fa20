//! Photon noise, patches and channels.

use ndarray::{Array3, Axis, s, stack};

use crate::bench::*;

#[test]
fn photon_noise_is_recognised_measured_and_removed_without_bias() {
    let bench = Bench::new();
    bench.save("dim.npy", &bench.load("camera.png").mapv(|value| value * value / 255.0));
    bench.run("simulate noise dim.npy --gain 6 --sigma 2 -o counted.npy --truth truth.npy");
    for (prior, gain) in [("--l1", 0.3), ("--patch", 0.5)] {
        let blind = bench.score(&format!("denoise counted.npy {prior} --noise gaussian")).0;
        let (psnr, report) = bench.score(&format!("denoise counted.npy {prior}"));
        assert_eq!(report["noise"], "poisson");
        assert_near(number(&report, "gain"), 6.0, 0.1);
        assert_above(psnr, blind + gain);
        let (out, truth) = (bench.load("out.npy"), bench.load("truth.npy"));
        assert_near(out.mean().unwrap().into(), bench.load("counted.npy").mean().unwrap().into(), 1e-3);
        let dark: Vec<f32> =
            out.iter().zip(&truth).filter(|(_, truth)| **truth < 6.0).map(|(out, truth)| out - truth).collect();
        assert_above(1.5, f64::from(dark.iter().sum::<f32>() / dark.len() as f32).abs());
    }
    bench.save("offset.npy", &(bench.load("counted.npy") + 100.0));
    assert_near(number(&bench.run("denoise offset.npy"), "offset"), 100.0, 0.03);
}

#[test]
fn photon_noise_under_a_blur_is_measured_and_keeps_the_flux() {
    let bench = Bench::new();
    bench.run("simulate blur camera.png --psf-sigma 1.5 --gain 0.5 -o in.npy --truth truth.npy");
    // The smooth prior gains 1.9 dB here, and no more with a weight tuned on the truth.
    for (prior, least_gain) in [("--l2", 1.8), ("--l1", 2.5)] {
        let (psnr, report) = bench.score(&format!("deconv in.npy --psf-sigma 1.5 {prior}"));
        assert_near(number(&report, "gain"), 0.5, 0.08);
        assert_above(psnr, bench.psnr("in.npy", "truth.npy") + least_gain);
        assert_near(bench.load("out.npy").mean().unwrap().into(), bench.load("in.npy").mean().unwrap().into(), 2e-3);
    }
}

#[test]
fn gaussian_noise_is_not_taken_for_photons_even_when_clipped() {
    let bench = Bench::new();
    for (sigma, name) in [(4, "in.npy"), (30, "in.npy"), (20, "in.png")] {
        bench.run(&format!("simulate noise camera.png --sigma {sigma} -o {name}"));
        assert_eq!(bench.run(&format!("denoise {name}"))["noise"], "gaussian");
    }
}

#[test]
fn patches_beat_total_variation_on_photographs_whatever_the_threads() {
    let bench = Bench::new();
    // A blur erases much of the texture that patches keep and total variation loses, so their lead is only 0.3 dB.
    for (simulation, restoration, lead) in [
        ("noise astronaut.png --sigma 25", "denoise", 1.5),
        ("blur astronaut.png --psf-sigma 1.2 --sigma 3", "deconv --psf-sigma 1.2", 0.25),
    ] {
        bench.run(&format!("simulate {simulation} -o in.npy --truth truth.npy"));
        let variation = bench.score(&format!("{restoration} in.npy --l1")).0;
        assert_above(bench.score(&format!("{restoration} in.npy --patch --threads 3")).0, variation + lead);
        bench.run(&format!("{restoration} in.npy --patch --threads 1 -o one.npy"));
        assert!(bench.bytes("one.npy") == bench.bytes("out.npy"));
    }
    bench.refuses("denoise in.npy --patch --lambda 1", 2, &["--strength"]);
}

#[test]
fn patches_are_shared_between_planes_and_fit_the_smallest_pictures() {
    let bench = Bench::new();
    let picture = bench.load("camera.png");
    for [height, width] in [[16, 16], [17, 41], [50, 19]] {
        bench.save("clean.npy", &Array3::from_shape_fn((5, height, width), |(z, y, x)| picture[[60 + y, 100 + x + z]]));
        bench.run("simulate noise clean.npy --sigma 20 -o in.npy --truth truth.npy");
        let apart = bench.score("denoise in.npy --patch --sigma 20 --axes TYX").0;
        assert_above(apart, bench.psnr("in.npy", "truth.npy") + 2.0);
        assert_above(bench.score("denoise in.npy --patch --sigma 20 --axes ZYX").0, apart + 1.0);
    }
}

#[test]
fn colour_gains_from_what_its_channels_share() {
    let bench = Bench::new();
    bench.run("simulate noise astronaut.png --sigma 25 -o in.npy --truth truth.npy");
    bench.save("apart.npy", &bench.load("in.npy").permuted_axes(vec![2, 0, 1]));
    for prior in ["--l2", "--l1"] {
        bench.run(&format!("denoise apart.npy --axes CYX {prior} -o each.npy"));
        bench.save("each.npy", &bench.load("each.npy").permuted_axes(vec![1, 2, 0]));
        assert_above(bench.score(&format!("denoise in.npy {prior}")).0, bench.psnr("each.npy", "truth.npy") + 1.0);
    }
}

#[test]
fn channels_keep_their_own_noise_and_mean() {
    let bench = Bench::new();
    bench.run("simulate noise camera.png --sigma 10 -o a.npy");
    bench.run("simulate noise phantom --sigma 10 --seed 1 -o b.npy");
    let (a, b) = (bench.load("a.npy"), bench.load("b.npy"));
    bench.save("in.npy", &stack![Axis(2), &a * 4.0 + 1000.0, b, &a.t() * 0.5]);
    let report = bench.run("denoise in.npy --l1 -o out.npy");
    for (channel, sigma) in [40.0, 10.0, 5.0].into_iter().enumerate() {
        assert_near(number(&report["channels"][channel], "sigma"), sigma, 0.06);
        let mean = |name: &str| bench.load(name).slice(s![.., .., channel]).mapv(f64::from).mean().unwrap();
        assert_near(mean("out.npy"), mean("in.npy"), 1e-4);
    }
}

#[test]
fn detail_that_grows_with_brightness_is_not_taken_for_photons() {
    let bench = Bench::new();
    bench.save("grain.npy", &ndarray::Array2::from_elem((256, 256), 1.0));
    bench.run("simulate noise grain.npy --sigma 0.2 -o texture.npy");
    bench.save("scene.npy", &(bench.load("texture.npy") * bench.load("camera.png")));
    bench.run("simulate blur scene.npy --psf-sigma 0.8 --sigma 0.5 -o in.npy");
    assert_eq!(bench.run("deconv in.npy --psf-sigma 0.8")["noise"], "gaussian");
}
