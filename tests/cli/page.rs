//! What the page and the summary say.

use crate::bench::*;

fn page(bench: &Bench, line: &str) -> String {
    bench.run(&format!("{line} -o out.npy --plot page.html"));
    String::from_utf8(bench.bytes("page.html")).unwrap()
}

#[test]
fn the_verdict_follows_the_tests_of_the_fit() {
    let bench = Bench::new();
    bench.run("simulate noise camera.png --sigma 20 -o white.npy");
    bench.run("simulate blur camera.png --psf-motion 9,30 --sigma 2 -o moved.npy");
    bench.run("simulate tomo phantom --size 64 --views 60 --snr 20 -o sinogram.npy");
    bench.save("blotched.npy", &(bench.load("camera.png") + bench.noise(&[256, 256], 12.0, 1.3)));
    for (line, verdict) in [
        ("denoise white.npy", "holds"),
        ("denoise white.npy --patch", "holds"),
        ("denoise blotched.npy --l1 --noise correlated", "holds"),
        ("deconv moved.npy --psf-motion 9,30 --l1", "holds"),
        ("tomo sinogram.npy --l1", "holds"),
        ("denoise white.npy --sigma 1", "unsure"),
        ("denoise white.npy --sigma 80", "unsure"),
        ("denoise white.npy --lambda 0", "unsure"),
        ("denoise white.npy --l1 --strength 0.02", "unsure"),
        ("denoise blotched.npy --noise gaussian", "unsure"),
        ("deconv moved.npy --psf-motion 9,30 --lambda 100", "unsure"),
        ("tomo sinogram.npy --fbp", "unsure"),
        ("deconv moved.npy --psf-motion 9,120", "fails"),
    ] {
        let page = page(&bench, line);
        assert!(
            page.contains(&format!("class=\"verdict {verdict}\"")),
            "{line}: {:?}",
            page.lines().find(|own| own.contains("<ul>"))
        );
    }
}

#[test]
fn it_shows_the_psf_the_noise_the_candidates_and_one_sigma() {
    let bench = Bench::new();
    let page = page(&bench, "deconv camera-blurred.png --psf-sigma 1.33 --order 1 --best");
    for part in ["<h2>PSF", "<h2>Spectrum of the noise", "<h2>Priors that were tried", ">Before<", ">After<"] {
        assert!(page.contains(part), "{part}");
    }
    assert_eq!((page.matches('σ').count(), page.matches("<tr").count()), (1, 2));
}

#[test]
fn a_plot_with_the_name_of_a_picture_is_one() {
    let bench = Bench::new();
    bench.run("deconv camera-blurred.png --psf-sigma 1.33 -o out.png --plot plot.png");
    let plot = bench.load("plot.png");
    let after = plot.slice(ndarray::s![56..312, 272..528, 0]);
    let (after, result) = (&after - after.mean().unwrap(), bench.load("out.png"));
    let result = &result - result.mean().unwrap();
    assert_above(((&after * &result).mean().unwrap() / after.std(0.0) / result.std(0.0)).into(), 0.99);
    bench.refuses("denoise camera.png --plot plot.pdf", 2, &[".html", ".png"]);
}

#[test]
fn the_summary_fits_the_console_and_a_second_name_gets_a_hint() {
    let bench = Bench::new();
    let done = bench.command("deconv camera-blurred.png --psf-sigma auto --l1 --nonneg").assert().success();
    let summary = String::from_utf8(done.get_output().stderr.clone()).unwrap();
    assert!(summary.lines().all(|line| line.chars().count() <= 80) && summary.contains("sharp edges"), "{summary}");
    bench.refuses("denoise camera.png clean.png", 1, &["give -o clean.png"]);
}
