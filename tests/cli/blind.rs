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
    assert_eq!(bench.run("deconv in.npy --psf auto")["psf"]["kind"], "none");
    assert_eq!(bench.run("deconv in.npy --psf auto --l1 -o out.npy")["psf"]["kind"], "none");
    for route in ["--psf auto", "--psf edges", "--psf-disk auto", "--psf-sigma auto"] {
        bench.run(&format!("deconv in.npy {route} --l1 -o out.npy"));
        assert_above(bench.psnr("out.npy", "squares.npy"), 45.0);
    }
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

#[test]
fn a_wide_shake_stays_in_one_piece() {
    let bench = Bench::new();
    let on_arc = |(y, x): (usize, usize)| {
        let off = (y as f32 - 45.0).hypot(x as f32 - 20.0) - 28.0;
        if y < 30 { (-off * off / 8.0).exp() } else { 0.0 }
    };
    let arc = Array2::from_shape_fn((41, 41), on_arc);
    bench.save("arc.npy", &arc);
    bench.run("simulate blur camera.png --psf arc.npy --sigma 1 -o in.npy");
    bench.run("deconv in.npy --psf edges --save-psf found.npy");
    // The number of taps that the light is spread over; specks have a fraction of it.
    let area = |sum: f32, squares: f32| f64::from(sum * sum / squares);
    let found = bench.load("found.npy");
    assert_near(area(found.sum(), found.pow2().sum()), area(arc.sum(), arc.pow2().sum()), 0.4);
}

#[test]
fn a_blur_of_the_light_is_undone_in_it_and_only_then_advised() {
    let bench = Bench::new();
    let camera = bench.load("camera.png");
    let decode = |v: f32| if v <= 0.04045 { v / 12.92 } else { ((v + 0.055) / 1.055).powf(2.4) };
    let encode = |l: f32| if l <= 0.003_130_8 { 12.92 * l } else { 1.055 * l.powf(1.0 / 2.4) - 0.055 };
    bench.save("truth.npy", &camera);
    bench.save("light.npy", &(&camera / 255.0).mapv(decode));
    bench.run("simulate blur light.npy --psf-disk 4 --boundary reflect -o blurred.npy");
    bench.save_picture(
        "in.png",
        &(bench.load("blurred.npy").mapv(encode) * 255.0 + bench.noise(camera.shape(), 1.0, 0.0)),
    );
    let (in_values, report) = bench.score("deconv in.png --psf-disk 4 --l1");
    assert!(report["advice"].as_str().unwrap().contains("--srgb"));
    let (in_light, report) = bench.score("deconv in.png --psf-disk 4 --l1 --srgb");
    assert_above(in_light, in_values + 3.0);
    assert_near(number(&report, "sigma"), 1.04, 0.1);
    assert!(report["srgb"] == true && report["advice"].is_null());

    bench.run("simulate blur camera.png --psf-disk 4 --sigma 1 -o coded.npy");
    bench.save_picture("coded.png", &bench.load("coded.npy"));
    assert!(bench.run("deconv coded.png --psf-disk 4")["advice"].is_null());
}

#[test]
fn the_colour_noise_that_compression_hides_is_not_amplified() {
    let bench = Bench::new();
    bench.run("simulate blur astronaut.png --psf-disk 12 --sigma 4 -o blurred.npy --truth truth.npy");
    bench.save_picture("blurred.png", &bench.load("blurred.npy"));
    bench.run("denoise blurred.png --lambda 0 --quality 75 -o in.jpg");
    let (psnr, _) = bench.score("deconv in.jpg --psf-disk 12 --noise correlated --l1");
    assert_above(psnr, bench.psnr("in.jpg", "truth.npy") + 1.5);
}
