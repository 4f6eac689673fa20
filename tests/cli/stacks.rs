//! Volumes whose slices are not as alike as their pixels.

use ndarray::{ArrayD, s};

use crate::bench::*;

/// Saves noisy blobs in 12 slices that lie `step` pixels apart, each times its `contrast`.
fn blobs(bench: &Bench, step: usize, contrast: fn(usize) -> f32) {
    let field = bench.noise(&[100, 64, 64], 1.0, 3.0);
    let slices = field.slice(s![..12 * step;step, .., ..]);
    let value = |at: ndarray::IxDyn| 100.0 + 40.0 * contrast(at[0]) * (4.0 * slices[[at[0], at[1], at[2]]]).tanh();
    bench.save("truth.npy", &ArrayD::from_shape_fn(slices.shape(), value));
    bench.run("simulate noise truth.npy --sigma 15 --seed 1 -o in.npy");
}

#[test]
fn thick_slices_lose_nothing_and_thin_ones_help_each_other() {
    let bench = Bench::new();
    for (step, least_gain, weights) in [(8, -0.1, 0.0..0.1), (1, 0.5, 0.4..2.0)] {
        blobs(&bench, step, |_| 1.0);
        for prior in ["--l2", "--l1", "--patch"] {
            let (psnr, report) = bench.score(&format!("denoise in.npy --axes ZYX {prior}"));
            assert!(weights.contains(&number(&report, "z_weight")), "{report}");
            assert_above(psnr, bench.score(&format!("denoise in.npy --axes TYX {prior}")).0 + least_gain);
        }
    }
}

#[test]
fn slices_that_differ_in_contrast_get_weights_of_their_own() {
    let bench = Bench::new();
    blobs(&bench, 8, |z| 0.7f32.powi(z as i32));
    let (psnr, report) = bench.score("denoise in.npy --axes ZYX");
    assert_eq!((number(&report, "z_weight"), psnr), (0.0, bench.score("denoise in.npy --axes TYX").0));
}

#[test]
fn the_reported_weights_repeat_the_result_and_a_stated_one_alone_takes_the_axes_as_alike() {
    let bench = Bench::new();
    blobs(&bench, 3, |_| 1.0);
    for command in ["denoise in.npy", "denoise in.npy --l1", "deconv in.npy --psf-sigma 0.7 --boundary reflect"] {
        let found = bench.run(&format!("{command} -o found.npy"));
        let stated = format!("{command} --lambda {} --order {}", found["lambda"], found["order"]);
        bench.run(&format!("{stated} --z-weight {} -o again.npy", found["z_weight"]));
        assert_above(2e-3, bench.distance("again.npy", "found.npy"));
        assert_eq!(number(&bench.run(&format!("{stated} -o alike.npy")), "z_weight"), 1.0);
    }
    assert!(bench.run("denoise camera.png")["z_weight"].is_null());
    bench.refuses("denoise in.npy --z-weight -1", 2, &["--z-weight"]);
}

#[test]
fn a_matrix_s_volume_has_its_weight_too() {
    let bench = Bench::new();
    blobs(&bench, 8, |_| 1.0);
    let truth = bench.load("truth.npy").slice(s![.., ..24, ..24]).to_owned();
    bench.save("truth.npy", &truth);
    let values: Vec<f32> = truth.iter().copied().collect();
    let row =
        |row: usize| (1..5).map(|entry| ((row * (2 * entry * entry + 5) + 977 * entry) % values.len(), 0.5)).collect();
    let rows: Vec<Vec<(usize, f32)>> = (0..values.len() / 2).map(row).collect();
    bench.save_sparse("matrix.mtx", values.len(), &rows);
    let data = rows.iter().map(|row| row.iter().map(|(column, value)| value * values[*column]).sum());
    bench.save("data.npy", &(bench.noise(&[rows.len()], 4.0, 0.0) + ndarray::Array1::<f32>::from_iter(data)));
    let line = "solve data.npy --matrix matrix.mtx --shape 12x24x24";
    assert_above(bench.score(line).0, bench.score(&format!("{line} --z-weight 1")).0 + 1.0);
}

#[test]
fn the_weight_is_that_of_z_wherever_it_stands() {
    let bench = Bench::new();
    blobs(&bench, 3, |_| 1.0);
    bench.save("last.npy", &bench.load("in.npy").permuted_axes(vec![1, 2, 0]));
    let [first, last] =
        ["in.npy --axes ZYX", "last.npy --axes YXZ"].map(|input| bench.run(&format!("denoise {input}")));
    assert_near(number(&last, "z_weight"), number(&first, "z_weight"), 0.3);
}
