//! `ame tomo`.

use ndarray::{Array1, Array2, Axis, s, stack};

use crate::bench::*;

fn scanned(options: &str) -> Bench {
    let bench = Bench::new();
    bench.run(&format!("simulate tomo phantom --size 96 {options} -o in.npy --truth truth.npy"));
    bench
}

#[test]
fn few_noisy_views_need_the_prior_and_get_the_right_weight() {
    let bench = scanned("--views 24 --sigma 150");
    let [fbp, smooth] = ["--fbp", "--l2"].map(|method| bench.score(&format!("tomo in.npy --center 47.5 {method}")).0);
    let (sharp, report) = bench.score("tomo in.npy --center 47.5 --l1");
    assert_above(smooth, fbp + 3.0);
    assert_above(sharp, (smooth + 2.0).max(bench.tuned("tomo in.npy --center 47.5 --l1", &report) - 0.4));
    assert_near(number(&report, "sigma"), 150.0, 0.2);
    assert_above(bench.score("tomo in.npy --center 47.5 --nonneg").0, smooth + 0.3);
    assert_above(bench.score("tomo in.npy --center 47.5 --select classic").0, smooth - 0.4);
}

#[test]
fn the_axis_is_found_on_half_and_full_turns() {
    for (angles, views, centre) in
        [("0:180", 90, 49.3), ("0:180", 20, 46.1), ("-90:270", 120, 44.6), ("0:181", 181, 50.0), ("0:360", 45, 48.8)]
    {
        let bench = scanned(&format!("--angles {angles} --views {views} --center {centre} --sigma 20"));
        let (psnr, report) = bench.score(&format!("tomo in.npy --angles {angles} --fbp"));
        assert!(
            (number(&report, "center") - centre).abs() < 0.25 && warnings(&report).is_empty(),
            "{angles}: {report}"
        );
        assert!(views < 90 || psnr > 24.0, "{angles}: {psnr}");
    }
}

#[test]
fn order_layout_and_unit_of_the_angles_do_not_matter() {
    let bench = scanned("--views 31 --sigma 50");
    bench.run("tomo in.npy --center 47.5 --lambda 10 -o expected.npy");
    let order: Vec<usize> = (0..31).map(|row| row * 12 % 31).collect();
    bench.save("shuffled.npy", &bench.load("in.npy").select(Axis(0), &order).reversed_axes());
    bench.save("angles.npy", &Array1::from_iter(order.iter().map(|&row| row as f32 * std::f32::consts::PI / 31.0)));
    let report = bench.run("tomo shuffled.npy --axes XA --angles angles.npy --center 47.5 --lambda 10 -o out.npy");
    assert_eq!(warnings(&report), ["angles_in_radians"]);
    assert!(bench.distance("out.npy", "expected.npy") < 0.01);
    bench.refuses("tomo shuffled.npy --angles angles.npy", 1, &["31", "96", "--axes XA"]);
    assert!(warnings(&bench.run("tomo shuffled.npy --fbp")).contains(&"looks_transposed"));
}

#[test]
fn a_raw_stack_with_dead_pixels_becomes_slices() {
    let bench = scanned("--views 90 --sigma 10");
    let beam = Array2::from_shape_fn(
        (2, 96),
        |(slice, t)| if (slice, t) == (0, 30) { 0.0 } else { 900.0 + (t * 7 % 50) as f32 },
    );
    let slices = [0.0, 1.0].map(|slice| bench.load("in.npy").mapv(|integral| (-integral * (1.0 + slice) * 1e-4).exp()));
    let mut counts = stack![Axis(1), slices[0], slices[1]] * &beam + 100.0;
    counts[[5, 1, 40]] = 0.0;
    bench.save("counts.tif", &counts);
    bench.save("flat.npy", &(beam + 100.0));
    bench.save("dark.npy", &Array2::from_elem((2, 96), 100.0));
    assert!(warnings(&bench.run("tomo counts.tif --fbp")).contains(&"looks_like_transmission"));
    assert!(warnings(&bench.run("tomo counts.tif --flat flat.npy --dark dark.npy")).contains(&"missing_data"));
    for (slice, factor) in [(0, 1e4), (1, 5e3)] {
        bench.save("slice.npy", &(&bench.load("counts.ame.tif").index_axis(Axis(0), slice) * factor));
        assert_above(bench.psnr("slice.npy", "truth.npy"), 26.0);
    }
    bench.save("narrow.npy", &Array2::ones((2, 90)));
    bench.refuses("tomo counts.tif --flat narrow.npy", 1, &["90", "96"]);
}

#[test]
fn rings_are_removed() {
    let bench = scanned("--views 90 --sigma 10");
    bench.run("tomo in.npy --center 47.5 --fbp -o clean.npy");
    bench.save(
        "striped.npy",
        &(bench.load("in.npy") + Array1::from_shape_fn(96, |t| 400.0 * f32::from(t == 40 || t == 57))),
    );
    let [kept, removed] = ["", "--rings"].map(|option| {
        bench.run(&format!("tomo striped.npy --center 47.5 --fbp {option} -o out.npy"));
        bench.distance("out.npy", "clean.npy")
    });
    // The ratio is 2.6. Removal also takes what is steady in a column from the phantom and its noise, stripes or none.
    assert_above(kept, 2.4 * removed);
}

#[test]
fn a_sample_wider_than_the_detector_gets_no_bright_rim() {
    let bench = Bench::new();
    bench.save(
        "disc.npy",
        &Array2::from_shape_fn((128, 128), |(y, x)| f32::from((y as f32 - 63.5).hypot(x as f32 - 63.5) < 60.0)),
    );
    bench.run("simulate tomo disc.npy --views 60 --sigma 0.3 -o wide.npy");
    bench.save("in.npy", &bench.load("wide.npy").slice(s![.., 16..112]).to_owned());
    for method in ["--fbp", "--l2", "--l1"] {
        assert!(warnings(&bench.run(&format!("tomo in.npy --center 47.5 {method} -o out.npy"))).contains(&"truncated"));
        let mean = |columns: std::ops::Range<usize>| bench.load("out.npy").slice(s![42..54, columns]).mean().unwrap();
        assert_near((mean(1..5) / mean(42..54)).into(), 1.0, 0.3);
    }
}

#[test]
fn a_nearly_round_sample_on_a_narrow_detector_has_no_rings() {
    let bench = Bench::new();
    let value = |(y, x): (usize, usize)| {
        let (y, x) = (y as f32 - 64.0, x as f32 - 64.0);
        100.0 * f32::from((y + 5.0).hypot(x - 8.0) < 45.0) + 80.0 * f32::from((y - 9.0).abs() + x.abs() < 18.0)
    };
    bench.save("disc.npy", &ndarray::Array2::from_shape_fn((128, 128), value));
    for seed in 0..20 {
        bench.run(&format!("simulate tomo disc.npy --views 45 --sigma 100 --seed {seed} -o in.npy"));
        assert_eq!(warnings(&bench.run("tomo in.npy --fbp")), [""; 0], "{seed}");
    }
}

#[test]
fn patches_keep_up_with_total_variation_on_a_scan_of_many_views() {
    let bench = Bench::new();
    bench.run("simulate tomo phantom --size 96 --views 96 --snr 20 -o in.npy --truth truth.npy");
    // The flat phantom is what total variation is made for, so patches stay 0.8 dB behind on it.
    assert_above(bench.score("tomo in.npy --patch").0, bench.score("tomo in.npy --l1").0 - 1.0);
}
