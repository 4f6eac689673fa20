//! Stacks that stream, images in tiles, and work in shards.

use ndarray::{Array2, Array3, Axis, stack};

use crate::bench::*;

#[test]
fn tiles_give_what_the_whole_solve_gives() {
    let bench = Bench::new();
    let picture = bench.load("camera.png");
    let mirrored = |index: usize| (index % 512).min(511 - index % 512);
    bench.save("scene.npy", &Array2::from_shape_fn((700, 600), |(y, x)| picture[[mirrored(y), mirrored(x)]]));
    for (simulation, restoration, memory) in [
        ("noise scene.npy --sigma 20", "denoise --l1", "6M"),
        ("noise scene.npy --gain 5", "denoise", "4M"),
        ("blur scene.npy --psf-motion 9,30 --sigma 3", "deconv --psf-motion 9,30", "9M"),
    ] {
        bench.run(&format!("simulate {simulation} -o in.npy --truth truth.npy"));
        let whole = bench.score(&format!("{restoration} in.npy")).0;
        let (tiled, report) = bench.score(&format!("{restoration} in.npy --max-memory {memory}"));
        assert_above(number(&report, "tiles"), 2.0);
        assert_above(tiled, whole - 0.05);
    }
    // With the same weight, any difference is a seam.
    bench.run("denoise in.npy --l1 --lambda 20 --tol 1e-3 -o whole.npy");
    bench.run("denoise in.npy --l1 --lambda 20 --tol 1e-3 --max-memory 6M -o tiled.npy");
    bench.run("compare tiled.npy whole.npy --min-psnr 78");
    bench.refuses("denoise in.npy --max-memory 10K", 1, &["--max-memory"]);
}

#[test]
fn a_flat_psf_restores_each_plane_of_a_stack_by_itself() {
    let bench = Bench::new();
    let plane = bench.load("camera-blurred.png");
    bench.save("stack.tif", &stack![Axis(0), &plane * 3.0, plane, plane.t()]);
    let report = bench.run("deconv stack.tif --psf-sigma 1.33,1.33");
    assert_near(number(&report["channels"][0], "sigma"), 3.0 * number(&report["channels"][1], "sigma"), 1e-3);
    bench.run("deconv camera-blurred.png --psf-sigma 1.33 -o expected.npy");
    bench.save("middle.npy", &bench.load("stack.ame.tif").index_axis(Axis(0), 1).to_owned());
    assert!(bench.distance("middle.npy", "expected.npy") < 1e-6);
}

#[test]
fn shards_of_a_stack_join_into_the_bytes_of_a_single_run() {
    let bench = Bench::new();
    bench.save(
        "clean.npy",
        &Array3::from_shape_fn((24, 5, 30), |(angle, slice, t)| {
            (slice + 1) as f32 * (1.0 - ((t as f32 - 14.5 - (angle as f32 / 7.6).cos()) / 9.0).powi(2)).max(0.0)
        }),
    );
    bench.run("simulate noise clean.npy --sigma 0.05 -o in.tif");
    for command in ["denoise in.tif --axes TYX --l1", "tomo in.tif"] {
        let whole = bench.run(&format!("{command} -o whole.tif"));
        for shard in [2, 3, 1] {
            assert!(!bench.path("joined.tif").exists());
            bench.run(&format!("{command} -o joined.tif --shard {shard}/3"));
        }
        let joined: serde_json::Value = serde_json::from_slice(&bench.bytes("joined.tif.json")).unwrap();
        assert!(
            bench.bytes("joined.tif") == bench.bytes("whole.tif") && !bench.path("joined.tif.1-of-3.ame.npy").exists()
        );
        assert_eq!((&joined["sigma"], &joined["channels"]), (&whole["sigma"], &whole["channels"]));
        std::fs::remove_file(bench.path("joined.tif")).unwrap();
    }
    bench.refuses("denoise in.tif --shard 1/2", 1, &["--axes"]);
}

#[test]
fn a_channel_with_signal_in_one_corner_survives_tiling() {
    let bench = Bench::new();
    let picture = bench.load("camera.png");
    let mirrored = |index: usize| (index % 512).min(511 - index % 512);
    for (channels, corner) in [(2, 0), (2, 500), (3, 500)] {
        let is_lit = |y: usize, x: usize, channel: usize| {
            channel != 1 || [y, x].iter().all(|place| (corner..corner + 100).contains(place))
        };
        bench.save(
            "scene.npy",
            &Array3::from_shape_fn((600, 600, channels), |(y, x, _)| picture[[mirrored(y), mirrored(x)]]),
        );
        bench.run("simulate noise scene.npy --sigma 10 -o noisy.npy");
        let noisy = bench.load("noisy.npy");
        let sparse =
            Array3::from_shape_fn((600, 600, channels), |(y, x, c)| noisy[[y, x, c]] * f32::from(is_lit(y, x, c)));
        bench.save("in.npy", &sparse);
        for (name, limit) in [("whole.npy", ""), ("tiled.npy", "--max-memory 8M")] {
            assert_eq!(
                bench.run(&format!("denoise in.npy --axes YXC {limit} -o out.npy"))["tiles"].is_null(),
                limit.is_empty()
            );
            bench.save(name, &bench.load("out.npy").index_axis(Axis(2), 1).to_owned());
        }
        assert_above(0.03, bench.distance("tiled.npy", "whole.npy"));
    }
}

#[test]
fn a_stack_s_model_and_axis_come_from_the_slices_that_hold_the_sample() {
    let bench = Bench::new();
    bench.run("simulate tomo phantom --size 64 --views 48 --center 33.2 -o clean.npy --truth truth.npy");
    let clean = bench.load("clean.npy");
    for filled in [0, 5] {
        bench.save(
            "scene.npy",
            &Array3::from_shape_fn((48, 6, 64), |(view, slice, t)| clean[[view, t]] * f32::from(slice == filled)),
        );
        bench.run("simulate noise scene.npy --sigma 40 -o stack.npy");
        bench.save("alone.npy", &bench.load("stack.npy").index_axis(Axis(1), filled).to_owned());
        for prior in ["--l2", "--l1"] {
            let (alone, own) = bench.score(&format!("tomo alone.npy {prior}"));
            assert_eq!(bench.run(&format!("tomo stack.npy {prior} -o all.npy"))["center"], own["center"]);
            bench.save("slice.npy", &bench.load("all.npy").index_axis(Axis(0), filled).to_owned());
            assert_above(bench.psnr("slice.npy", "truth.npy"), alone - 0.01);
        }
    }
}
