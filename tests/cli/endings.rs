//! Why iterations end, and what is said of it.

use std::sync::{Arc, Mutex};

use ndarray::Array2;

use crate::bench::*;
use crate::solve::gaussian_problem;

/// A command line for each way to a weight and each solver, with its inputs made.
fn every_iteration(bench: &Bench) -> [&'static str; 12] {
    bench.run("simulate noise phantom --size 48 --sigma 9 -o noisy.npy");
    bench.run("simulate blur camera.png --psf-motion 7,30 --sigma 3 -o moved.npy");
    bench.run("simulate fourier phantom --size 48 --sigma 9 -o k.npy");
    bench.run("simulate tomo phantom --size 48 --views 20 --sigma 150 -o sinogram.npy");
    gaussian_problem(bench, "boxcar", [60, 50], 1);
    [
        "denoise noisy.npy",
        "denoise noisy.npy --patch",
        "denoise noisy.npy --select gcv",
        "denoise noisy.npy --l1 --lambda 9",
        "deconv moved.npy --psf-motion 7,30",
        "deconv moved.npy --psf-motion 7,30 --patch",
        "deconv moved.npy --psf-motion 7,30 --select classic",
        "fourier k.npy",
        "fourier k.npy --l1",
        "tomo sinogram.npy",
        "solve b.npy --matrix a.npy",
        "solve b.npy --matrix a.npy --select upre --sigma 2",
    ]
}

#[test]
fn no_iteration_passes_its_limit_or_hides_that_it_met_it() {
    let bench = Bench::new();
    for line in every_iteration(&bench) {
        let report = bench.run(line);
        assert!(report["converged"] == true && !warnings(&report).contains(&"not_converged"), "{line}");
        let report = bench.run(&format!("{line} --max-iter 1"));
        assert!(report["converged"] == false && warnings(&report).contains(&"not_converged"), "{line}");
        assert!(report["ended"].as_object().unwrap().values().any(|ending| ending == "iteration_limit"), "{line}");
        assert!(number(&report, "iterations") <= 1.0 && number(&report, "solver_iterations") <= 1.0, "{line}");
    }
}

#[test]
fn a_smaller_tolerance_takes_more_steps() {
    let bench = Bench::new();
    for line in every_iteration(&bench) {
        let [loose, tight] =
            ["0.6", "1e-5 --max-iter 40"].map(|tolerance| bench.run(&format!("{line} --tol {tolerance}")));
        let steps = |report| number(report, "iterations") + number(report, "solver_iterations");
        // The search for the least risk reports only where it ends.
        assert!(steps(&tight) > steps(&loose) || tight["lambda"] != loose["lambda"], "{line}");
    }
}

#[test]
fn a_weight_at_a_bound_is_named() {
    let bench = Bench::new();
    bench.save("flat.npy", &Array2::zeros((40, 40)));
    bench.run("simulate noise flat.npy --sigma 1 -o noise.npy");
    gaussian_problem(&bench, "sine", [80, 50], 1);
    for (line, ending) in
        [("denoise noise.npy --sigma 2", "upper_bound"), ("solve clean.npy --matrix a.npy", "lower_bound")]
    {
        let report = bench.run(line);
        assert_eq!((warnings(&report), &report["ended"]["search"]), (vec!["lambda_at_bound"], &ending.into()));
    }
}

#[test]
fn an_exact_answer_has_converged() {
    let bench = Bench::new();
    bench.run("simulate noise sine --size 700 --sigma 0.1 -o b.npy");
    bench.save_sparse("a.mtx", 700, &(0..700).map(|row| vec![(row, 1.0)]).collect::<Vec<_>>());
    for prior in ["--l2", "--l1"] {
        let report = bench.run(&format!("solve b.npy --matrix a.mtx --lambda 0 {prior} -o out.npy"));
        assert!(
            report["converged"] == true && warnings(&report).is_empty() && bench.distance("out.npy", "b.npy") < 1e-4
        );
    }
}

#[test]
fn the_pixels_own_error_is_not_reported_as_noise() {
    let bench = Bench::new();
    bench.run("simulate tomo phantom --size 96 --views 60 --sigma 5 -o in.npy");
    for (prior, said) in [("--l2", vec!["lambda_at_bound"]), ("--l1", vec![])] {
        let report = bench.run(&format!("tomo in.npy --center 47.5 {prior}"));
        assert_near(number(&report, "sigma"), 5.0, 0.25);
        assert_above(number(&report, "model_error"), 20.0);
        assert_eq!(warnings(&report), said);
    }
}

#[test]
fn a_caller_follows_the_work_and_can_stop_it() {
    let bench = Bench::new();
    let image = || ame::read(bench.path("camera-blurred.png")).unwrap();
    let psf = ame::Psf::Gaussian(vec![1.33]);
    for prior in [ame::Prior::L1, ame::Prior::Patch] {
        let seen = Arc::new(Mutex::new(Vec::new()));
        let record = seen.clone();
        let mut options = ame::Options::default();
        options.prior = prior;
        options.control = ame::Control::default().with_progress(move |done| record.lock().unwrap().push(done));
        ame::deconv(image(), &psf, &options).unwrap();
        let seen = seen.lock().unwrap();
        assert!(seen.len() > 5 && seen.is_sorted() && seen.last() == Some(&1.0), "{seen:?}");

        let stopper = ame::Control::default();
        options.control = stopper.clone().with_progress(move |done| {
            if done > 0.55 {
                stopper.cancel();
            }
        });
        let files = ame::Files::new(bench.path("camera-blurred.png"), bench.path("out.png"));
        assert!(matches!(ame::restore_file(ame::Task::Deconv(&psf), &files, &options), Err(ame::Error::Cancelled)));
        assert!(!bench.path("out.png").exists());
    }
}
