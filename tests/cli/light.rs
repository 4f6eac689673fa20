//! Stars, beads and spectra: light above a background, and PSFs that nobody brought.

use ndarray::{Array1, Array2, ArrayD, Axis, IxDyn, s, stack};
use serde_json::json;

use crate::bench::*;

const WIDTH: f32 = 1.6;

/// The place and the flux of 16 stars, none of them on a pixel's centre.
fn stars() -> impl Iterator<Item = ([f32; 2], f32)> + Clone {
    (0..16u8).map(|star| {
        let place = [star / 4, star % 4].map(|cell| 20.0 + 29.0 * f32::from(cell) + f32::from(star * 7 % 10) / 2.3);
        (place, 4000.0 * 1.4f32.powi(star.into()))
    })
}

fn sky(y: usize, x: usize) -> f32 {
    200.0 + 0.8 * x as f32 + 0.3 * y as f32
}

/// Saves `stars.npy`, with two units to a photon.
fn star_field(bench: &Bench) -> ArrayD<f32> {
    let light = |(y, x): (usize, usize)| {
        let of_star = |([star_y, star_x], flux): ([f32; 2], f32)| {
            let distance = (y as f32 - star_y).hypot(x as f32 - star_x) / WIDTH;
            flux * (-0.5 * distance * distance).exp() / (std::f32::consts::TAU * WIDTH * WIDTH)
        };
        sky(y, x) + stars().map(of_star).sum::<f32>()
    };
    bench.save("clean.npy", &Array2::from_shape_fn((128, 128), light));
    bench.run("simulate noise clean.npy --gain 2 -o stars.npy");
    bench.load("stars.npy")
}

#[track_caller]
fn assert_stars_are_restored(image: &ArrayD<f32>) {
    let above = Array2::from_shape_fn((128, 128), |(y, x)| image[[y, x]] - sky(y, x));
    for ([y, x], flux) in stars().skip(8) {
        let [y, x] = [y, x].map(|place| place.round() as usize);
        let near = above.slice(s![y - 7..y + 8, x - 7..x + 8]);
        assert_near(near.sum().into(), flux.into(), 0.02);
        // The data's peak is a sixteenth of the flux, and the sky's noise 22.
        assert_above(near.fold(0.0, |most, &value| value.max(most)).into(), f64::from(flux) / 7.0);
        assert_above(near.fold(0.0, |least, &value| value.min(least)).into(), -15.0);
    }
    assert_above(8.0, above.slice(s![..10, ..]).std(0.0).into());
}

#[test]
fn stars_on_a_sloping_sky_keep_their_flux_and_get_no_moats() {
    let bench = Bench::new();
    star_field(&bench);
    let report = bench.run("deconv stars.npy --psf-sigma 1.6 -o out.npy");
    assert_eq!((&report["prior"], &report["prior_reason"]), (&json!("sources"), &json!("point_sources")));
    assert!(warnings(&report).is_empty(), "{report}");
    assert_near(number(&report, "gain"), 2.0, 0.15);
    assert_near(number(&report, "background"), sky(64, 64).into(), 0.03);
    assert_stars_are_restored(&bench.load("out.npy"));

    let stated = bench.run("deconv stars.npy --psf-sigma 1.6 --l2 -o out.npy");
    assert!(stated["prior"] == "l2" && warnings(&stated).contains(&"needs_sources"));
    assert_eq!(bench.run("deconv stars.npy --psf-sigma 1.6 --sigma 20 -o out.npy")["prior"], "l2");
    assert_eq!(bench.run("deconv camera-blurred.png --psf auto")["prior"], "l2");
}

#[test]
fn the_stars_give_the_psf_and_a_saved_one_repeats_the_result() {
    let bench = Bench::new();
    // The brightest are saturated, and must not widen it.
    bench.save("clipped.npy", &star_field(&bench).mapv(|value| value.min(16383.0)));
    let report = bench.run("deconv clipped.npy --psf stars -o out.npy");
    assert!(warnings(&report).contains(&"saturated"));
    assert_near(report["psf"]["fwhm"][0].as_f64().unwrap(), 2.355 * f64::from(WIDTH), 0.04);

    assert_eq!(bench.run("deconv stars.npy --psf auto --save-psf psf.fits -o found.npy")["psf"]["kind"], "stars");
    assert_stars_are_restored(&bench.load("found.npy"));
    // At the usual tolerance, rounding alone moves where the solve stops, and with it the stars' peaks by up to 1.5%.
    bench.run("deconv stars.npy --psf auto --tol 1e-7 -o found.npy");
    bench.run("deconv stars.npy --psf psf.fits --tol 1e-7 -o again.npy");
    assert_above(0.01, bench.distance("again.npy", "found.npy"));
    bench.save("empty.npy", &bench.noise(&[64, 64], 1.0, 0.0));
    bench.refuses("deconv empty.npy --psf stars", 1, &["no star or bead"]);
}

#[test]
fn tiles_of_a_star_field_agree_with_the_whole() {
    let bench = Bench::new();
    let field = star_field(&bench);
    bench.save("long.npy", &ndarray::concatenate(Axis(0), &vec![field.view(); 6]).unwrap());
    bench.run("deconv long.npy --psf-sigma 1.6 -o whole.npy");
    assert_above(number(&bench.run("deconv long.npy --psf-sigma 1.6 --max-memory 6M -o tiled.npy"), "tiles"), 1.0);
    assert_above(0.05, bench.distance("tiled.npy", "whole.npy"));
}

#[test]
fn the_lines_of_a_spectrum_are_parted() {
    let bench = Bench::new();
    let line = |at: usize, place: f32| 1500.0 * (-0.5 * ((at as f32 - place) / 2.5).powi(2)).exp();
    let truth = Array1::from_shape_fn(900, |at| 30.0 + line(at, 200.0) + line(at, 212.0) + line(at, 600.0));
    bench.save("truth.npy", &truth);
    bench.run("simulate blur truth.npy --psf-sigma 5 --boundary reflect -o blurred.npy");
    bench.run("simulate noise blurred.npy --gain 1 -o in.npy");
    let (psnr, _) = bench.score("deconv in.npy --psf-sigma 5 --sources");
    assert_above(psnr, bench.psnr("in.npy", "truth.npy") + 7.0);
}

#[test]
fn a_thick_specimen_does_not_collapse_onto_the_middle_slices() {
    let bench = Bench::new();
    let optics = "--psf optics --na 1.3 --wavelength 500 --voxel 0.3,0.15,0.15";
    let is_inside = |at: IxDyn| (6..18).contains(&at[0]) && (at[1] as f32 - 24.0).hypot(at[2] as f32 - 24.0) < 9.0;
    bench.save("truth.npy", &ArrayD::from_shape_fn(vec![24, 48, 48], |at| 3000.0 * f32::from(is_inside(at))));
    // The microscope's PSF spans twice the stack's depth, and that of the stack alone only the stack.
    bench.save("deep.npy", &bench.noise(&[49, 48, 48], 1.0, 0.0));
    let report = bench.run(&format!("deconv deep.npy {optics} --l2 --max-iter 1 --save-psf psf.npy -o out.npy"));
    assert_eq!((&report["psf"]["kind"], &report["boundary"]), (&json!("optics"), &json!("open")));
    let mut scene = ArrayD::zeros(vec![72, 96, 96]);
    scene.slice_mut(s![24..48, 24..72, 24..72]).assign(&bench.load("truth.npy"));
    bench.save("scene.npy", &scene);
    bench.run("simulate blur scene.npy --psf psf.npy --boundary periodic -o blurred.npy");
    bench.save("seen.npy", &(&bench.load("blurred.npy").slice(s![24..48, 24..72, 24..72]) + 20.0));
    bench.run("simulate noise seen.npy --gain 1 -o in.npy");

    assert_eq!(bench.run(&format!("deconv in.npy {optics} -o out.npy"))["prior_reason"], "widefield_haze");
    let result = bench.load("out.npy");
    let level = |z: usize| f64::from(result.slice(s![z, 20..28, 20..28]).mean().unwrap());
    for z in 7..17 {
        assert_near(level(z), level(12), 0.5);
    }
    assert_above(level(12), 4.0 * level(2));
}

#[test]
fn missing_optics_are_named_at_once() {
    let bench = Bench::new();
    bench.save("stack.npy", &bench.noise(&[8, 32, 32], 1.0, 0.0));
    bench.refuses("deconv stack.npy --psf optics", 1, &["--na", "--wavelength", "--voxel"]);
    bench.refuses("deconv stack.npy --psf optics --wavelength 0.52", 2, &["--wavelength", "nanometres"]);
    let optics = "--psf optics --na 1.4 --immersion 1.33 --wavelength 520 --voxel 0.2,0.1,0.1";
    bench.refuses(&format!("deconv stack.npy {optics}"), 1, &["impossible"]);
}

#[test]
fn each_channel_has_its_own_psf_at_the_image_s_sampling() {
    let bench = Bench::new();
    let gaussian = |width: f32| {
        Array2::from_shape_fn((41, 41), |(y, x)| {
            (-0.5 * ((y as f32 - 20.0).hypot(x as f32 - 20.0) / width).powi(2)).exp()
        })
    };
    let blurred = [1.0, 2.0].map(|width| {
        bench.run(&format!("simulate blur camera.png --psf-sigma {width} --sigma 2 --boundary reflect -o {width}.npy"));
        bench.load(&format!("{width}.npy"))
    });
    bench.save("both.npy", &stack![Axis(0), blurred[0], blurred[1]]);
    // Twice as fine, and narrower by the width of a pixel.
    let fine = [1.0f32, 2.0].map(|width| gaussian(2.0 * (width * width - 1.0 / 16.0).sqrt()));
    bench.save("psf.npy", &stack![Axis(0), fine[0], fine[1]]);
    let report = bench.run("deconv both.npy --axes CYX --psf psf.npy --psf-oversampling 2 --psf-error 0 -o out.npy");
    assert_eq!(report["channels"][1]["psf"]["oversampling"], json!([2.0, 2.0]));
    for (channel, width) in bench.load("out.npy").outer_iter().zip([1, 2]) {
        bench.save("channel.npy", &channel.to_owned());
        bench.run(&format!("deconv {width}.npy --psf-sigma {width} -o alone.npy"));
        assert_above(bench.psnr("channel.npy", "alone.npy"), 42.0);
    }
}

#[test]
fn a_raw_bayer_frame_keeps_its_colours() {
    let bench = Bench::new();
    let filter = |at: &IxDyn| [[0.5, 1.0], [1.0, 0.3]][at[0] % 2][at[1] % 2];
    let scene = bench.load("camera-blurred.png");
    bench.save("truth.npy", &ArrayD::from_shape_fn(scene.shape(), |at| filter(&at) * scene[&at]));
    bench.run("simulate noise truth.npy --sigma 10 -o in.npy");
    let (psnr, report) = bench.score("denoise in.npy --l1");
    assert_eq!(report["bayer"], true);
    assert_above(psnr, bench.psnr("in.npy", "truth.npy") + 4.0);
}

#[test]
fn flux_that_integers_cannot_hold_is_named() {
    let bench = Bench::new();
    star_field(&bench);
    let report = bench.run("deconv stars.npy --psf-sigma 1.6 --output-type u16 -o out.tif");
    assert!(report["warnings"][0]["message"].as_str().unwrap().contains("--output-type f32"));
    assert_above(number(&report["output"], "lost_flux"), 0.1);
    assert!(warnings(&bench.run("deconv stars.npy --psf-sigma 1.6 -o out.tif")).is_empty());
}

#[test]
fn a_crowd_of_undersampled_stars_keeps_the_frame_s_flux() {
    let bench = Bench::new();
    // Their detail passes for photon noise, which puts the camera's zero above the darker half of the sky.
    let crowd =
        bench.noise(&[160, 160], 1.0, 0.0).mapv(|draw| if draw > 2.0 { (4.0 * (draw - 1.6)).exp() } else { 0.0 });
    bench.save("crowd.npy", &(crowd + Array1::linspace(2.0, 5.0, 160)));
    bench.run("simulate blur crowd.npy --psf-sigma 0.7 --sigma 0.1 --boundary reflect -o in.npy");
    bench.run("deconv in.npy --psf-sigma 0.7 --sources -o out.npy");
    assert_near(bench.load("out.npy").sum().into(), bench.load("in.npy").sum().into(), 0.005);
}

#[test]
fn an_object_below_the_background_is_not_erased_in_silence() {
    let bench = Bench::new();
    let mut scene = ndarray::Array2::from_shape_fn((128, 128), |(y, x)| 900.0 * f32::from(y % 25 == 9 && x % 25 == 9));
    for (depth, expected) in [(0.0, vec![]), (-12.0, vec!["below_background"])] {
        scene.slice_mut(ndarray::s![70..74, 70..74]).fill(depth);
        bench.save("scene.npy", &scene);
        bench.run("simulate blur scene.npy --psf-sigma 1.5 --sigma 1 -o in.npy");
        assert_eq!(warnings(&bench.run("deconv in.npy --psf-sigma 1.5 --sources")), expected);
    }
}
