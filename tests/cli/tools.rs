//! `simulate` and `compare`.

use ndarray::Array2;

use crate::bench::*;

#[test]
fn compare_gives_closed_form_figures() {
    let bench = Bench::new();
    bench.save("a.npy", &Array2::from_elem((9, 9), 100.0));
    bench.save("b.npy", &Array2::from_elem((9, 9), 110.0));
    let figures = bench.run("compare b.npy a.npy");
    // With no variance only SSIM's term for the means is left; its stabiliser is (0.01·peak)² = 1.
    for (key, expected) in [("psnr", 20.0), ("relative_error", 0.1), ("max_error", 10.0), ("ssim", 22001.0 / 22101.0)] {
        assert_near(number(&figures, key), expected, 1e-9);
    }
    assert_eq!(bench.run("compare camera.png camera.png --min-psnr 2000")["psnr"], 999.0);
}

#[test]
fn compare_gates_on_each_threshold() {
    let bench = Bench::new();
    for (option, holds, fails) in [
        ("--min-psnr", 20.0, 40.0),
        ("--min-ssim", 0.5, 0.99),
        ("--max-relative-error", 0.5, 0.01),
        ("--max-error", 200.0, 5.0),
    ] {
        assert_eq!(bench.run(&format!("compare camera-blurred.png camera.png {option} {holds}"))["passed"], true);
        bench.refuses(&format!("compare camera-blurred.png camera.png {option} {fails}"), 3, &[option]);
    }
    bench.refuses("compare astronaut.png camera.png", 1, &["shapes differ"]);
}

#[test]
fn simulated_noise_is_seeded_and_has_the_level_asked_for() {
    let bench = Bench::new();
    let told = bench.run("simulate noise phantom --snr 4 -o a.npy --truth truth.npy");
    let (noisy, truth) = (bench.load("a.npy"), bench.load("truth.npy"));
    assert_near(number(&told, "sigma"), f64::from(truth.mean().unwrap()) / 4.0, 1e-3);
    assert_near((noisy - truth).std(0.0).into(), number(&told, "sigma"), 0.02);
    bench.run("simulate noise phantom --snr 4 -o b.npy");
    bench.run("simulate noise phantom --snr 4 -o c.npy --seed 1");
    assert!(bench.bytes("a.npy") == bench.bytes("b.npy") && bench.bytes("a.npy") != bench.bytes("c.npy"));
}
