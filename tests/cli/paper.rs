//! Small versions of the published experiments.

use crate::bench::*;
use crate::solve::gaussian_problem;

#[test]
fn every_start_ends_at_one_weight_in_a_few_iterations() {
    let bench = Bench::new();
    gaussian_problem(&bench, "quadratic", [150, 150], 3);
    let reports = ["1e-2", "1", "1e3", "1e5"]
        .map(|start| bench.run(&format!("solve b.npy --matrix a.npy --select classic --lambda0 {start}")));
    // Each run stops when its image, not λ, has settled to 1e-4, and they come from opposite sides: 1.03e-3 apart.
    for report in &reports {
        assert_near(number(report, "lambda"), number(&reports[0], "lambda"), 2e-3);
        assert_above(20.0, number(report, "iterations"));
    }
}

#[test]
fn the_evidence_finds_sigma_and_rivals_upre_without_it() {
    let bench = Bench::new();
    let mut errors = [0.0; 3];
    let signals =
        [("boxcar", ""), ("hat", "--order 2 --levels 3"), ("sine", "--order 2 --levels 3"), ("quadratic", "")];
    for ((signal, operator), seed) in signals.into_iter().cycle().zip(10..18) {
        gaussian_problem(&bench, signal, [100, 100], seed);
        for (error, method) in errors.iter_mut().zip(["classic", "upre --sigma 2", "classic --l1"]) {
            let report = bench.run(&format!(
                "solve b.npy --matrix a.npy --boundary periodic {operator} --select {method} -o out.npy"
            ));
            assert_near(number(&report, "sigma"), 2.0, 0.3);
            *error += bench.distance("out.npy", "truth.npy");
        }
    }
    let [evidence, upre, sharp] = errors;
    assert!(evidence < 1.1 * upre && sharp < 1.2 * evidence, "{errors:?}");
}

#[test]
fn the_tomographic_weight_falls_as_the_signal_rises() {
    let bench = Bench::new();
    let weights = [5, 10, 30].map(|snr| {
        bench.run(&format!("simulate tomo phantom --size 48 --views 12 --snr {snr} -o in.npy"));
        number(&bench.run("tomo in.npy --center 23.5 --select classic --tol 1e-3"), "lambda")
    });
    assert!(weights[0] > weights[1] && weights[1] > weights[2], "{weights:?}");
}

#[test]
fn the_classic_weight_for_a_blur_is_near_the_best() {
    let bench = Bench::new();
    bench.run("simulate blur camera.png --psf-sigma 2 --boundary periodic --snr 25 -o in.npy --truth truth.npy");
    for prior in ["--l2", "--l1"] {
        let line = format!("deconv in.npy --psf-sigma 2 --select classic {prior}");
        let (psnr, report) = bench.score(&line);
        assert_above(psnr, bench.tuned(&line, &report) - 0.3);
    }
}
