//! The choice of the prior from the data.

use ndarray::{Array2, Array3, Axis, s};
use serde_json::Value;

use crate::bench::*;

/// The flags of the candidate that was chosen.
fn chosen(report: &Value) -> String {
    let mut all = report["best"]["candidates"].as_array().unwrap().iter().filter(|own| own["chosen"] == true);
    let own = all.next().unwrap();
    assert!(all.next().is_none() && own["prior"] == report["prior"] && own["nonneg"] == report["nonneg"]);
    let order =
        own["order"].as_u64().filter(|&order| order > 1).map_or(String::new(), |order| format!(" --order {order}"));
    format!("--{}{order}{}", own["prior"].as_str().unwrap(), if own["nonneg"] == true { " --nonneg" } else { "" })
}

#[test]
fn it_is_level_with_the_prior_that_the_truth_would_choose() {
    let bench = Bench::new();
    bench.save("portrait.npy", &bench.load("astronaut.png").slice(s![.., .., 1]).to_owned());
    bench.save("clouds.npy", &(bench.noise(&[128, 128], 40.0, 3.0) + 128.0));
    for (simulation, restoration, usual_wins) in [
        ("noise portrait.npy --sigma 20", "denoise in.npy", true),
        ("noise clouds.npy --sigma 20", "denoise in.npy", false),
        ("blur portrait.npy --psf-sigma 1 --sigma 5", "deconv in.npy --psf-sigma 1", true),
        ("blur clouds.npy --psf-sigma 1 --sigma 5", "deconv in.npy --psf-sigma 1", false),
        ("fourier portrait.npy --share 0.4 --sigma 8", "fourier in.npy --real", true),
        ("tomo phantom --size 64 --views 32 --snr 20", "tomo in.npy", true),
    ] {
        bench.run(&format!("simulate {simulation} -o in.npy --truth truth.npy"));
        let stated = ["--l2", "--l1", "--patch"].map(|prior| bench.score(&format!("{restoration} {prior}")).0);
        let (score, report) = bench.score(&format!("{restoration} --best"));
        assert!(stated.iter().all(|other| score > other - 0.5), "{simulation}: {score} {stated:?}");
        assert_eq!(report["best"]["scored_by"], if restoration.starts_with("denoise") { "sure" } else { "held_out" });
        assert!(usual_wins || report["prior"] != "patch", "{simulation}");
    }
}

#[test]
fn sure_is_the_error_and_the_result_is_that_of_the_flags() {
    let bench = Bench::new();
    bench.save("clouds.npy", &(bench.noise(&[192, 192], 40.0, 1.5) + 300.0));
    bench.run("simulate noise clouds.npy --sigma 20 --seed 1 -o in.npy --truth truth.npy");
    let report = bench.run("denoise in.npy --sigma 20 --best -o best.npy");
    let (psnr, _) = bench.score(&format!("denoise in.npy --sigma 20 {}", chosen(&report)));
    assert_eq!(bench.bytes("best.npy"), bench.bytes("out.npy"));
    let own = report["best"]["candidates"].as_array().unwrap().iter().find(|own| own["chosen"] == true).unwrap();
    assert_near(number(own, "score"), (255.0f64 / 20.0).powi(2) / 10f64.powf(psnr / 10.0), 0.1);
}

#[test]
fn patches_are_kept_for_a_camera_and_search_more_finely() {
    let bench = Bench::new();
    assert_eq!(chosen(&bench.run("denoise astronaut-noisy.jpg --best")), "--patch");
    bench.run("simulate noise camera.png --sigma 25 -o in.npy --truth truth.npy");
    // The finer search gains 0.02 dB on this small picture, and 0.1 on Set12.
    assert_above(bench.score("denoise in.npy --best").0, bench.score("denoise in.npy --patch").0 + 0.01);
}

#[test]
fn stars_of_a_few_photons_are_not_flattened() {
    let bench = Bench::new();
    let star = |y: usize, x: usize| 3.0 * (-((y % 25) as f32 - 12.0).hypot((x % 25) as f32 - 12.0).powi(2) / 4.5).exp();
    bench.save("scene.npy", &Array2::from_shape_fn((128, 128), |(y, x)| 0.05 + star(y, x)));
    bench.run("simulate noise scene.npy --gain 1 -o in.npy --truth truth.npy");
    assert_above(bench.score("denoise in.npy --best").0, bench.score("denoise in.npy --patch").0 - 0.5);
}

#[test]
fn the_bound_is_taken_for_an_empty_field_and_not_if_anything_is_negative() {
    let bench = Bench::new();
    let spots = |y: usize, x: usize| 200.0 * f32::from(y % 37 < 2 && x % 29 < 2);
    let mut scene = Array2::from_shape_fn((400, 400), |(y, x)| spots(y + 9, x + 9));
    bench.save("scene.npy", &scene);
    bench.run("simulate blur scene.npy --psf-sigma 1.2 --sigma 3 --boundary reflect -o in.npy");
    assert_eq!(bench.run("deconv in.npy --psf-sigma 1.2 --order 1 --best")["nonneg"], true);

    scene.slice_mut(s![3..11, 380..388]).fill(-80.0);
    bench.save("scene.npy", &scene);
    bench.run("simulate blur scene.npy --psf-sigma 1.2 --sigma 3 --boundary reflect -o in.npy");
    bench.run("deconv in.npy --psf-sigma 1.2 --order 1 --best -o out.npy");
    assert_near(bench.load("out.npy")[[7, 384]].into(), -80.0, 0.2);
}

#[test]
fn each_frame_has_its_own_choice_in_shards_too() {
    let bench = Bench::new();
    let mut film = Array3::zeros((2, 128, 128));
    film.index_axis_mut(Axis(0), 0).assign(&bench.load("camera.png").slice(s![32..160, 64..192]));
    film.index_axis_mut(Axis(0), 1).assign(&(bench.noise(&[128, 128], 40.0, 2.0) + 300.0));
    bench.save("film.npy", &film);
    bench.run("simulate noise film.npy --axes TYX --sigma 15 --seed 1 -o in.npy");
    let whole = bench.run("denoise in.npy --axes TYX --best -o whole.npy");
    assert!(whole["channels"][0]["prior"] == "patch" && whole["channels"][1]["prior"] != "patch");
    for part in [1, 2] {
        bench.run(&format!("denoise in.npy --axes TYX --best -o joined.npy --shard {part}/2"));
    }
    let joined: Value = serde_json::from_slice(&bench.bytes("joined.npy.json")).unwrap();
    assert_eq!((&joined["channels"], &joined["best"]), (&whole["channels"], &whole["best"]));
}

#[test]
fn small_and_clean_inputs_pass_and_contradictions_do_not() {
    let bench = Bench::new();
    for shape in [&[1, 1][..], &[3, 3], &[17, 20], &[200]] {
        bench.save(
            "in.npy",
            &bench
                .noise(&[shape.iter().product::<usize>().max(2)], 1.0, 0.0)
                .slice(s![..shape.iter().product::<usize>()])
                .to_shape(shape)
                .unwrap()
                .to_owned(),
        );
        for task in ["denoise", "deconv --psf-sigma 0.4"] {
            bench.run(&format!("{task} in.npy --best -o out.npy --plot page.html --uncertainty sd.npy"));
            assert!(
                bench.load("out.npy").iter().chain(&bench.load("sd.npy")).all(|value| value.is_finite()),
                "{task} {shape:?}"
            );
        }
    }
    bench.refuses("denoise camera.png --best --l1", 2, &["--best", "--l1"]);
    bench.refuses("denoise camera.png --best --lambda 1", 2, &["--best", "--lambda"]);
    bench.run("simulate fourier phantom --size 32 --sigma 3 -o k.npy");
    bench.refuses("fourier k.npy --best --order 1.5 --uncertainty sd.npy", 1, &["whole order"]);
    bench.refuses("tomo camera.png --best --fbp", 2, &["--best", "--fbp"]);
}
