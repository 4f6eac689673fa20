//! Blur that nobody measured.

use ndarray::Array2;

use crate::bench::*;

#[test]
fn a_shake_is_found_from_the_edges_and_is_no_gaussian() {
    let bench = Bench::new();
    // An S, whose centroid is its middle, so that the result is not shifted.
    let mut trail = Array2::<f32>::zeros((15, 15));
    for step in -60..=60 {
        let along = step as f32 / 10.0;
        trail[[(7.0 + 3.0 * (0.5 * along).sin()).round() as usize, (7.0 + along).round() as usize]] += 1.0;
    }
    bench.save("trail.npy", &trail);
    bench.run("simulate blur camera.png --psf trail.npy --sigma 1 -o in.npy --truth truth.npy");
    let (psnr, report) = bench.score("deconv in.npy --psf auto --l1 --save-psf found.npy");
    assert_eq!(report["psf"]["kind"], "edges");
    assert_near(report["psf"]["size"][1].as_f64().unwrap(), 13.0, 0.2);
    assert_above(psnr, bench.psnr("in.npy", "truth.npy") + 3.0);
    bench.run(&format!("deconv in.npy --psf found.npy --psf-error {} --l1 -o again.npy", report["psf_error"]));
    assert_above(bench.psnr("again.npy", "out.npy"), 45.0);
    assert!(warnings(&bench.run("deconv in.npy --psf-sigma auto")).contains(&"poor_fit"));
}

#[test]
fn a_defocus_has_its_radius() {
    let bench = Bench::new();
    for radius in [2.5, 6.0, 14.0] {
        bench.run(&format!("simulate blur camera.png --psf-disk {radius} --sigma 1 -o in.npy"));
        assert_near(number(&bench.run("deconv in.npy --psf-disk auto")["psf"], "radius"), radius, 0.03);
        // The rings of the widest are too close for so small a picture to vouch for them.
        let any = bench.run("deconv in.npy --psf auto");
        assert!(any["psf"]["kind"] == "disk" || (radius > 10.0 && warnings(&any).contains(&"poor_fit")), "{any}");
    }
}

#[test]
fn a_sharp_picture_is_left_and_a_gaussian_is_named() {
    let bench = Bench::new();
    assert_eq!(bench.run("deconv camera.png --psf auto -o out.npy")["psf"]["kind"], "none");
    assert_above(bench.psnr("out.npy", "camera.png"), 45.0);
    // The spectrum of equal squares has the zeros of a blur.
    let shades = bench.noise(&[24, 24], 50.0, 0.0);
    bench.save("squares.npy", &Array2::from_shape_fn((192, 192), |(y, x)| shades[[y / 8, x / 8]]));
    bench.run("simulate noise squares.npy --sigma 1 -o in.npy");
    assert_eq!(bench.run("deconv in.npy --psf auto --l1 -o out.npy")["psf"]["kind"], "none");
    assert_above(bench.psnr("out.npy", "squares.npy"), 45.0);
    assert_eq!(bench.run("deconv camera-blurred.png --psf auto")["psf"]["kind"], "gaussian");
}

#[test]
fn newcomers_are_shown_the_way() {
    let bench = Bench::new();
    bench.refuses("deconv camera.png", 2, &["--psf auto"]);
    for command in ["deblur", "sharpen"] {
        bench.refuses(&format!("{command} camera.png --l1"), 2, &["ame deconv"]);
    }
    bench.save("tiny.npy", &bench.noise(&[20, 20], 1.0, 1.0));
    bench.refuses("deconv tiny.npy --psf edges", 1, &["40 × 40"]);
}
