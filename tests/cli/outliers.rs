//! Salt and pepper, hot pixels and cosmic rays.

use ndarray::{ArrayD, Axis, IxDyn, stack};
use serde_json::json;

use crate::bench::*;

/// Adds 20 hot and cold pixels, and a track of 6.
fn struck(mut picture: ArrayD<f32>) -> ArrayD<f32> {
    for hit in 0..20 {
        picture[[1 + hit * 11, 1 + hit * 71 % 220]] += if hit % 4 == 0 { -700.0 } else { 500.0 + 90.0 * hit as f32 };
    }
    for step in 0..6 {
        picture[[30 + step / 2, 180 + step]] += 900.0 + 50.0 * step as f32;
    }
    picture
}

#[test]
fn salt_and_pepper_is_counted_and_filled_in() {
    let bench = Bench::new();
    let truth = bench.load("camera.png").mapv(|value| value.clamp(1.0, 254.0));
    bench.save("truth.npy", &truth);
    let draw = bench.noise(truth.shape(), 1.0, 0.0);
    // These leave 0.3%, 5% and 32% of a Gaussian outside.
    for (limit, least_psnr) in [(3.0, 48.0), (1.96, 38.0), (1.0, 29.0)] {
        let salted = |at: IxDyn| if draw[&at].abs() > limit { 255.0 * f32::from(draw[&at] > 0.0) } else { truth[&at] };
        bench.save_picture("in.png", &ArrayD::from_shape_fn(truth.shape(), salted));
        let (psnr, report) = bench.score("denoise in.png --l1");
        let count = draw.iter().filter(|value| value.abs() > limit).count();
        assert_near(number(&report["outliers"], "removed"), count as f64, 0.04);
        assert!(!warnings(&report).contains(&"missing_data"));
        assert_above(psnr, least_psnr);
    }
    for stated in ["--outliers keep", "--lambda 0", "--select classic"] {
        assert!(bench.score(&format!("denoise in.png {stated}")).1["outliers"].is_null());
    }
}

#[test]
fn what_is_sharper_than_the_psf_is_removed_and_never_changes_sigma() {
    let bench = Bench::new();
    bench.run("simulate blur camera.png --psf-sigma 1.5 --sigma 2 -o good.npy --truth truth.npy");
    bench.save("in.npy", &struck(bench.load("good.npy")));
    let (good, good_report) = bench.score("deconv good.npy --psf-sigma 1.5");
    assert!(good_report["outliers"].is_null());
    for more in ["1.5", "auto", "1.5 --max-memory 2M"] {
        let (psnr, report) = bench.score(&format!("deconv in.npy --psf-sigma {more}"));
        assert_eq!(report["outliers"], json!({"removed": 26, "kept": 0}), "{more}");
        assert_near(number(&report, "sigma"), number(&good_report, "sigma"), 0.03);
        // A width that is found costs a little by itself.
        assert_above(psnr, good - 0.3);
    }
    let kept = bench.score("deconv in.npy --psf-sigma 1.5 --outliers keep").1;
    assert_near(number(&kept, "sigma"), number(&good_report, "sigma"), 0.03);
}

#[test]
fn with_no_psf_a_point_is_kept_with_a_warning_until_it_is_to_be_removed() {
    let bench = Bench::new();
    bench.run("simulate blur camera.png --psf-sigma 1.5 --sigma 2 -o good.npy");
    let frame = struck(bench.load("good.npy"));
    bench.save("in.npy", &stack![Axis(0), frame, frame]);
    let sigma = number(&bench.run("denoise good.npy"), "sigma");
    let report = bench.run("denoise in.npy --axes TYX -o out.npy");
    assert_eq!((&report["outliers"], warnings(&report)), (&json!({"removed": 0, "kept": 40}), vec!["outliers_kept"]));
    assert!(report["warnings"][0]["message"].as_str().unwrap().contains("40 in all"));
    assert_near(number(&report, "sigma"), sigma, 0.02);

    for shard in ["1/2", "2/2"] {
        bench.run(&format!("denoise in.npy --axes TYX --outliers remove -o out.npy --shard {shard}"));
    }
    let report: serde_json::Value = serde_json::from_slice(&bench.bytes("out.npy.json")).unwrap();
    assert_eq!(report["outliers"], json!({"removed": 52, "kept": 0}));
    assert!(bench.load("out.npy").iter().all(|value| (-10.0..265.0).contains(value)));
}

#[test]
fn stars_single_photons_and_drawings_are_no_outliers() {
    let bench = Bench::new();
    let star = |at: IxDyn| if at[0] % 23 == 9 && at[1] % 19 == 7 { 30.0 * (at[0] * at[1]) as f32 } else { 0.0 };
    bench.save("stars.npy", &(ArrayD::from_shape_fn(IxDyn(&[128, 128]), star) + 50.0));
    for width in [0.5, 0.8, 1.5] {
        bench.run(&format!("simulate blur stars.npy --psf-sigma {width} --gain 1 -o in.npy"));
        assert!(
            bench.run(&format!("deconv in.npy --psf-sigma {width}"))["outliers"]["removed"].as_u64().unwrap_or(0) == 0
        );
    }
    bench.save("dim.npy", &(bench.load("camera.png") / 10.0));
    for read_noise in [0, 1] {
        bench.run(&format!("simulate noise dim.npy --gain 100 --sigma {read_noise} -o in.npy"));
        assert!(bench.run("deconv in.npy --psf-sigma 1.5")["outliers"].is_null(), "{read_noise}");
    }
    let dotted = |at: IxDyn| if (at[0] % 9 == 4 && at[1] % 9 == 4) || at[0] == 40 { 0.0 } else { 255.0 };
    bench.save_picture("in.png", &ArrayD::from_shape_fn(IxDyn(&[90, 90]), dotted));
    assert!(bench.run("denoise in.png")["outliers"].is_null());
}
