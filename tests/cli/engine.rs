//! What holds of every command, because one engine serves them all.

use ndarray::{Array1, Array2};

use crate::bench::*;
use crate::solve::gaussian_problem;

const SIDE: usize = 64;

/// A corner of a photograph as `truth.npy`.
fn small_picture() -> Bench {
    let bench = Bench::new();
    let picture = bench.load("camera.png");
    bench.save("truth.npy", &Array2::from_shape_fn((SIDE, SIDE), |(y, x)| picture[[30 + y, 80 + x]]));
    bench
}

/// Saves `rows` as `a.mtx`, and their product with the truth as `clean.npy`.
fn measure(bench: &Bench, rows: &[Vec<(usize, f32)>]) {
    let truth: Vec<f32> = bench.load("truth.npy").into_iter().collect();
    let product = |row: &Vec<(usize, f32)>| row.iter().map(|&(pixel, entry)| entry * truth[pixel]).sum();
    bench.save_sparse("a.mtx", SIDE * SIDE, rows);
    bench.save("clean.npy", &Array1::from_iter(rows.iter().map(product)));
}

/// Each pixel with a share of its right neighbour.
fn smear() -> Vec<Vec<(usize, f32)>> {
    (0..SIDE * SIDE - 1).map(|pixel| vec![(pixel, 0.8), (pixel + 1, 0.2)]).collect()
}

#[test]
fn the_identity_matrix_denoises() {
    let bench = small_picture();
    measure(&bench, &(0..SIDE * SIDE).map(|pixel| vec![(pixel, 1.0)]).collect::<Vec<_>>());
    bench.run("simulate noise truth.npy --sigma 12 -o noisy.npy");
    bench.save("b.npy", &Array1::from_iter(bench.load("noisy.npy")));
    for prior in ["--l2", "--l1", "--patch"] {
        bench.run(&format!("denoise noisy.npy {prior} -o expected.npy"));
        bench.run(&format!("solve b.npy --matrix a.mtx --shape 64x64 {prior} -o out.npy"));
        assert_above(1e-3, bench.distance("out.npy", "expected.npy"));
    }
}

#[test]
fn matrices_that_leave_no_datum_to_spare_still_find_the_noise() {
    let bench = small_picture();
    let inpainting = (0..SIDE * SIDE).filter(|pixel| pixel * 7 % 11 > 2).map(|pixel| vec![(pixel, 1.0)]).collect();
    let gains = (0..SIDE * SIDE).map(|pixel| vec![(pixel, 0.6 + (pixel / SIDE) as f32 / 80.0)]).collect();
    for rows in [inpainting, gains, smear()] {
        measure(&bench, &rows);
        bench.run("simulate noise clean.npy --sigma 10 -o b.npy");
        let line = "solve b.npy --matrix a.mtx --shape 64x64 --l1";
        let (psnr, report) = bench.score(line);
        assert_near(number(&report, "sigma"), 10.0, 0.15);
        assert!(warnings(&report).is_empty());
        assert_above(psnr, bench.score(&format!("{line} --sigma 10")).0 - 0.2);
    }
}

#[test]
fn held_out_data_show_a_prior_that_the_data_are_too_few_for() {
    let bench = Bench::new();
    gaussian_problem(&bench, "boxcar", [200, 1600], 1);
    assert!(warnings(&bench.run("solve b.npy --matrix a.npy")).is_empty());
    let report = bench.run("solve b.npy --matrix a.npy --order 0 -o out.npy");
    assert!(warnings(&report).contains(&"poor_fit") && bench.distance("out.npy", "truth.npy") > 0.8);
}

#[test]
fn a_flat_result_from_the_wrong_matrix_is_not_silent() {
    let bench = Bench::new();
    gaussian_problem(&bench, "sine", [700, 700], 1);
    bench.save("other.npy", &bench.load("a.npy").t().as_standard_layout().to_owned());
    for prior in ["--l2", "--l1"] {
        assert_eq!(warnings(&bench.run(&format!("solve b.npy --matrix other.npy {prior}"))), ["lambda_at_bound"]);
    }
}

#[test]
fn a_psf_file_is_doubted_only_if_it_is_wrong() {
    let bench = Bench::new();
    let streak = |bend: f32| {
        Array2::from_shape_fn((9, 9), |(y, x)| {
            let along = x as f32 - 4.0;
            (-2.0 * (y as f32 - 4.0 - bend * along * along / 8.0).powi(2)).exp()
        })
    };
    bench.save("exact.npy", &streak(0.0));
    bench.save("wrong.npy", &streak(0.7));
    bench.run("simulate blur camera.png --psf exact.npy --sigma 0.3 -o in.npy --truth truth.npy");
    let score = |options: &str| bench.score(&format!("deconv in.npy --l1 --psf {options}"));
    let (psnr, report) = score("exact.npy");
    assert!(report["psf_error"].is_null() && psnr == score("exact.npy --psf-error 0").0);
    let (psnr, report) = score("wrong.npy");
    assert_near(number(&report, "psf_error"), 0.025, 1e-6);
    assert_above(psnr, score("wrong.npy --psf-error 0").0 + 0.5);
}

#[test]
fn every_prior_and_the_bound_work_with_every_operator() {
    let bench = small_picture();
    measure(&bench, &smear());
    bench.run("simulate noise clean.npy --sigma 10 -o b.npy");
    bench.run("simulate noise truth.npy --sigma 10 -o noisy.npy");
    bench.run("simulate blur truth.npy --psf-sigma 0.9 --sigma 4 -o blurred.npy --truth inner.npy");
    bench.run("simulate fourier truth.npy --sigma 6 -o k.npy");
    bench.run("simulate tomo phantom --size 64 --views 30 --sigma 100 -o sinogram.npy --truth phantom.npy");
    for (line, truth) in [
        ("denoise noisy.npy", "truth.npy"),
        ("deconv blurred.npy --psf-sigma 0.9", "inner.npy"),
        ("fourier k.npy --real", "truth.npy"),
        ("tomo sinogram.npy --center 31.5", "phantom.npy"),
        ("solve b.npy --matrix a.mtx --shape 64x64", "truth.npy"),
    ] {
        bench.run(&format!("{line} -o out.npy"));
        let smooth = bench.psnr("out.npy", truth);
        let [bounded_smooth, _, bounded_variation, _, bounded_patches] =
            ["--l2 --nonneg", "--l1", "--l1 --nonneg", "--patch", "--patch --nonneg"].map(|options| {
                let report = bench.run(&format!("{line} {options} -o out.npy"));
                let psnr = bench.psnr("out.npy", truth);
                let least_gain = if options.contains("--l2") { -0.05 } else { 0.3 };
                assert!(report["converged"] == true, "{line} {options}");
                assert!(psnr > smooth + least_gain, "{line} {options}");
                assert!(!options.contains("--nonneg") || bench.load("out.npy").iter().all(|&value| value >= 0.0));
                psnr
            });
        assert!(bounded_variation > bounded_smooth, "{line}");
        // The phantom has no texture, and with the bound patches are only level with the smooth prior there.
        let allowance = if truth == "phantom.npy" { 0.1 } else { 0.0 };
        assert!(bounded_patches > bounded_smooth - allowance, "{line}");
    }
}

#[test]
fn photon_noise_works_with_any_operator_that_counts() {
    let bench = small_picture();
    bench.save("truth.npy", &bench.load("truth.npy").mapv(|value| value * value / 255.0));
    measure(&bench, &smear());
    bench.run("simulate noise clean.npy --gain 1 -o b.npy");
    let score = |noise: &str| bench.score(&format!("solve b.npy --matrix a.mtx --shape 64x64 --l1 --noise {noise}"));
    let (psnr, report) = score("poisson");
    assert_eq!(report["noise"], "poisson");
    assert_near(number(&report, "gain"), 1.0, 0.3);
    assert_above(psnr, score("gaussian").0 + 1.0);
    bench.run("simulate fourier truth.npy -o k.npy");
    bench.refuses("fourier k.npy --noise poisson", 2, &["poisson"]);
}
