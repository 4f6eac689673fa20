//! Speckle, and noise whose level varies over the field.

use ndarray::{ArrayD, Axis, s};

use crate::bench::*;

/// The mean of so many exponential draws at each pixel.
fn speckle(bench: &Bench, looks: usize) -> ArrayD<f32> {
    bench.noise(&[2 * looks, 256, 256], 1.0, 0.0).powi(2).mean_axis(Axis(0)).unwrap()
}

#[test]
fn speckle_is_found_with_its_looks_and_keeps_the_mean() {
    let bench = Bench::new();
    let amplitude = bench.load("camera.png") + 20.0;
    for (looks, kind) in [(1, "intensity"), (1, "amplitude"), (4, "intensity")] {
        let intensity = amplitude.powi(2) * speckle(&bench, looks);
        let to_amplitude = |values: ArrayD<f32>| if kind == "intensity" { values.abs().sqrt() } else { values };
        let data = if kind == "intensity" { intensity } else { intensity.sqrt() };
        bench.save("in.npy", &data);
        let error = |noise: &str| {
            let report = bench.run(&format!("denoise in.npy --patch --noise {noise} -o out.npy"));
            (f64::from((to_amplitude(bench.load("out.npy")) / &amplitude).std(0.0)), report)
        };
        let (of_photons, (found, report)) = (error("poisson").0, error("auto"));
        assert_eq!((report["speckle"].as_str(), warnings(&report)), (Some(kind), vec![]));
        assert_near(number(&report, "looks"), looks as f64, 0.12);
        assert_near(bench.load("out.npy").mean().unwrap().into(), data.mean().unwrap().into(), 0.005);
        assert_above(0.9 * of_photons, found);
    }
}

#[test]
fn zeros_in_speckle_are_unmeasured_and_negative_values_are_no_speckle() {
    let bench = Bench::new();
    let mut data = (bench.load("camera.png") + 20.0).powi(2) * speckle(&bench, 4);
    bench.save("whole.npy", &data);
    bench.run("denoise whole.npy --l1 -o truth.npy");
    data.slice_mut(s![3..;11, 5..;13]).fill(0.0);
    bench.save("in.npy", &data);
    bench.run("denoise in.npy --l1 -o out.npy");
    assert_above(0.03, bench.distance("out.npy", "truth.npy"));
    bench.save("signed.npy", &(bench.noise(&[64, 64], 1.0, 0.0) + 0.5));
    assert!(warnings(&bench.run("denoise signed.npy --noise speckle")).contains(&"not_speckle"));
    bench.refuses("denoise in.npy --noise speckle --sources", 2, &["--sources", "--noise speckle"]);
}

#[test]
fn noise_that_grows_towards_the_corners_is_mapped() {
    let bench = Bench::new();
    let truth = bench.load("camera.png");
    bench.save("truth.npy", &truth);
    let level = ArrayD::from_shape_fn(truth.shape(), |at| {
        5.0 + ((at[0] as f32 - 128.0).hypot(at[1] as f32 - 128.0) / 40.0).powi(2)
    });
    let noise = level * bench.noise(truth.shape(), 1.0, 0.0);
    bench.save("in.npy", &(&truth + &noise));
    for (prior, gain) in [("--l2", 1.0), ("--l1", 2.0), ("--patch", 2.5)] {
        let (psnr, report) = bench.score(&format!("denoise in.npy {prior}"));
        assert_eq!((report["noise"].as_str(), warnings(&report)), (Some("varying"), vec![]));
        assert_near(report["sigma_range"][1].as_f64().unwrap(), 21.0, 0.15);
        assert_above(psnr, bench.score(&format!("denoise in.npy {prior} --noise gaussian")).0 + gain);
    }
    bench.run("simulate blur truth.npy --psf-sigma 1.2 --boundary reflect -o blurred.npy");
    bench.save("in.npy", &(bench.load("blurred.npy") + 0.5 * noise));
    let (psnr, report) = bench.score("deconv in.npy --psf-sigma 1.2 --l1");
    assert_eq!(report["noise"], "varying");
    assert_above(psnr, bench.score("deconv in.npy --psf-sigma 1.2 --l1 --noise gaussian").0);
}

#[test]
fn texture_in_one_part_is_not_taken_for_noise() {
    let bench = Bench::new();
    let mut picture = bench.noise(&[256, 256], 25.0, 0.6);
    picture.slice_mut(s![.., ..140]).fill(0.0);
    bench.save("truth.npy", &picture);
    for sigma in [3, 8, 20] {
        bench.run(&format!("simulate noise truth.npy --sigma {sigma} --seed 1 -o in.npy"));
        assert_eq!(bench.run("denoise in.npy")["noise"], "gaussian", "{sigma}");
    }
}
