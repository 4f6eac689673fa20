//! `ame fourier`.

use nalgebra::{DMatrix, DVector};
use ndarray::{Array1, Array2, Array3, Axis};
use num_complex::Complex32;

use crate::bench::*;

#[test]
fn total_variation_fills_in_what_zero_filling_cannot() {
    let bench = Bench::new();
    for pattern in ["--pattern points", "--pattern lines --share 0.4 --dc corner"] {
        bench.run(&format!("simulate fourier phantom --size 127 {pattern} --sigma 4 -o k.npy --truth truth.npy"));
        let (smooth, report) = bench.score("fourier k.npy");
        assert!(report["advice"].as_str().unwrap().contains("--l1"));
        assert_eq!(report["dc"], if pattern.contains("corner") { "corner" } else { "center" });
        let (sharp, report) = bench.score("fourier k.npy --l1");
        assert_above(sharp, (smooth + 5.0).max(bench.tuned("fourier k.npy --l1", &report) - 0.5));
        assert_near(number(&report, "sigma"), 4.0, 0.2);
    }
}

#[test]
fn scale_mask_and_format_change_nothing() {
    let bench = Bench::new();
    bench.run("simulate fourier phantom --size 65 --sigma 4 -o k.npy");
    bench.run("fourier k.npy -o expected.npy");
    let samples = bench.load_complex("k.npy");
    for scale in [1e-9, 1e12] {
        bench.save_complex("scaled.cfl", &(&samples * scale));
        bench.run("fourier scaled.cfl -o out.cfl");
        bench.save_complex("back.npy", &(bench.load_complex("out.cfl") / scale));
        assert!(bench.distance("back.npy", "expected.npy") < 1e-4);
    }
    bench.save("mask.npy", &samples.mapv(|value| f32::from(value.norm() > 0.0)));
    bench.save_complex("filled.npy", &samples.mapv(|value| if value.norm() > 0.0 { value } else { 99.0.into() }));
    bench.run("fourier filled.npy --mask mask.npy -o out.npy");
    assert!(bench.distance("out.npy", "expected.npy") < 1e-6);
    assert!(
        bench.run("fourier k.npy")["output"]["scale"].is_number() && bench.load("k.npy.ame.png").shape() == [65, 65]
    );
}

#[test]
fn classic_on_a_real_signal_equals_dense_linear_algebra() {
    let (bench, len) = (Bench::new(), 40);
    bench.run("simulate fourier boxcar --size 40 --share 1 --dc corner --sigma 0.2 -o full.npy");
    let measured = [0, 1, 2, 3, 4, 5, 7, 9, 12, 15, 20, 31, 34, 36, 37, 38, 39];
    let full = bench.load_complex("full.npy");
    bench.save_complex("k.npy", &Array1::from_shape_fn(len, |k| full[k] * f32::from(measured.contains(&k))));
    let wave = |row: usize, x: usize| {
        let phase = -std::f64::consts::TAU * (measured[row / 2] * x) as f64 / len as f64;
        [phase.cos(), phase.sin()][row % 2] / (len as f64).sqrt()
    };
    let a = DMatrix::from_fn(2 * measured.len(), len, wave);
    let b =
        DVector::from_fn(a.nrows(), |row, _| [full[measured[row / 2]].re, full[measured[row / 2]].im][row % 2].into());
    let (sigma, lambda, u) = crate::solve::dense_fixed_point(&a, &b);
    let report = bench.run("fourier k.npy --real --dc corner --select classic --tol 1e-7 -o out.npy");
    assert_near(number(&report, "sigma"), sigma, 1e-3);
    assert_near(number(&report, "lambda"), lambda, 1e-3);
    assert!(bench.load("out.npy").iter().zip(&u).all(|(&got, expected)| (f64::from(got) - expected).abs() < 1e-4));
}

#[test]
fn order_zero_finds_point_scatterers_in_a_band() {
    let bench = Bench::new();
    bench.run("simulate fourier scatterers --size 96 --pattern band --share 0.3 --sigma 3 -o k.npy --truth truth.npy");
    assert_near(number(&bench.run("fourier k.npy --l1 --order 0 -o out.npy"), "sigma"), 3.0, 0.1);
    assert!(bench.distance("out.npy", "truth.npy") < 0.2);
}

/// The phantom through four coils, one at each corner, as `k.npy`, with their `maps.npy`.
fn four_coils(bench: &Bench) {
    bench.run("simulate noise phantom --size 64 -o truth.npy");
    let maps = Array3::from_shape_fn((4, 64, 64), |(coil, y, x)| {
        let (y, x) = (y as f32 / 64.0 - (coil / 2) as f32, x as f32 / 64.0 - (coil % 2) as f32);
        Complex32::from_polar((-2.0 * (x * x + y * y)).exp(), 2.0 * x + coil as f32 * y)
    });
    let lengths = maps.mapv(|value| value.norm_sqr()).sum_axis(Axis(0)).mapv(f32::sqrt);
    bench.save_complex("maps.npy", &(&maps / &lengths.mapv(Complex32::from)));
    let mut samples = Array3::zeros((4, 64, 64));
    for (coil, mut samples) in samples.outer_iter_mut().enumerate() {
        bench.save_complex(
            "seen.npy",
            &(&maps.index_axis(Axis(0), coil) * &(bench.load("truth.npy") / &lengths).mapv(Complex32::from)),
        );
        bench.run(&format!("simulate fourier seen.npy --share 1 --sigma 2 --seed {coil} -o one.npy"));
        samples.assign(&bench.load_complex("one.npy"));
    }
    samples
        .indexed_iter_mut()
        .filter(|((_, y, _), _)| y % 2 == 1 && y.abs_diff(32) > 7)
        .for_each(|(_, value)| *value = 0.0.into());
    bench.save_complex("k.npy", &samples);
}

#[test]
fn coils_are_combined_with_given_or_estimated_maps() {
    let bench = Bench::new();
    four_coils(&bench);
    for (options, least) in [("--coil-maps maps.npy", 27.0), ("--coil-maps maps.npy --l1", 37.0), ("--l1", 28.0)] {
        let (psnr, report) = bench.score(&format!("fourier k.npy --axes CYX {options}"));
        assert_above(psnr, least);
        assert_eq!((&report["coils"], &report["converged"]), (&4.into(), &true.into()));
    }
    let mut samples = bench.load_complex("k.npy");
    samples.index_axis_mut(Axis(1), 33).fill(0.0.into());
    bench.save_complex("k.npy", &samples);
    bench.refuses("fourier k.npy --axes CYX", 1, &["centre", "--coil-maps"]);
}

#[test]
fn given_maps_keep_their_shading_and_their_scale() {
    let bench = Bench::new();
    bench.run("simulate noise phantom --size 64 -o truth.npy");
    let shading =
        Array2::from_shape_fn((64, 64), |(_, x)| Complex32::from_polar(0.3 + x as f32 / 64.0, 0.02 * x as f32));
    bench.save_complex("seen.npy", &(bench.load_complex("truth.npy") * &shading));
    bench.run("simulate fourier seen.npy --share 1 --sigma 0.5 -o k.npy");
    for scale in [1.0, 1e-20, 1e15] {
        bench.save_complex("maps.npy", &(&shading * scale));
        bench.run("fourier k.npy --coil-maps maps.npy -o out.npy");
        bench.save_complex("back.npy", &(bench.load_complex("out.npy") * scale));
        assert_above(bench.psnr("back.npy", "truth.npy"), 45.0);
    }
}

#[test]
fn bad_samples_are_refused_or_named() {
    let bench = Bench::new();
    bench.run("simulate fourier phantom --size 32 --sigma 2 -o k.cfl");
    bench.save("mask.npy", &Array2::ones((32, 31)));
    bench.refuses("fourier k.cfl --mask mask.npy", 1, &["[32, 31]", "[32, 32]"]);
    bench.refuses("fourier k.cfl -o k.cfl", 2, &["overwrite"]);
    bench.save("zeros.npy", &Array2::zeros((8, 8)));
    bench.refuses("fourier zeros.npy", 1, &["no samples"]);
    let mut samples = bench.load_complex("k.cfl");
    samples[[16, 16]] = 0.0.into();
    bench.save_complex("no-dc.npy", &samples);
    for (input, code) in [("no-dc.npy", "dc_unmeasured"), ("camera.png", "real_kspace")] {
        assert!(warnings(&bench.run(&format!("fourier {input} --l1 -o out.npy"))).contains(&code));
        assert!(bench.load("out.npy").iter().all(|value| value.is_finite()));
    }
    bench.put("k.hdr", "# Dimensions\n32 33\n");
    bench.refuses("fourier k.cfl", 1, &["32 33", "8192"]);
}
