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
