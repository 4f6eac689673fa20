//! Bad input gets a clear error, and damages nothing.

use crate::bench::*;

#[test]
fn unreadable_files_are_named_and_earlier_results_survive() {
    let bench = Bench::new();
    bench.put("kept.png", "earlier result");
    bench.put("empty.png", "");
    bench.put("text.png", "not a picture");
    bench.put("cut.png", &bench.bytes("camera.png")[..3000]);
    let files = || std::fs::read_dir(bench.path("")).unwrap().count();
    let before = files();
    for (name, cause) in
        [("empty.png", "empty"), ("text.png", "not an image"), ("cut.png", "truncated"), ("absent.png", "os error")]
    {
        bench.refuses(&format!("denoise {name} -o kept.png"), 1, &[name, cause]);
    }
    bench.refuses("deconv camera.png --psf-sigma 1e12 -o kept.png", 1, &["--psf-sigma", "wider"]);
    bench.refuses("denoise camera.png -o kept.png --report nowhere/report.json", 1, &["nowhere"]);
    assert_eq!((bench.bytes("kept.png"), files()), (b"earlier result".to_vec(), before));
}

#[test]
fn senseless_options_are_wrong_usage() {
    let bench = Bench::new();
    for (options, word) in [
        ("--sigma -1", "--sigma"),
        ("--lambda nan", "--lambda"),
        ("--strength 0", "--strength"),
        ("--l1 --l2", "--l1"),
        ("--l1 --order 1.5", "whole number"),
        ("--order 40", "--order"),
        ("--levels 0", "--levels"),
        ("--select upre", "--sigma"),
        ("--axes YQ", "'Q'"),
        ("-o out.xyz", "xyz"),
        ("astronaut.png -o one.png", "--out-dir"),
    ] {
        bench.refuses(&format!("denoise camera.png {options}"), 2, &[word]);
    }
    bench.refuses("deconv camera.png", 2, &["--psf"]);
}

#[test]
fn an_input_is_never_overwritten() {
    let bench = Bench::new();
    let original = bench.bytes("camera.png");
    std::fs::hard_link(bench.path("camera.png"), bench.path("link.png")).unwrap();
    for options in ["-o ./camera.png", "-o link.png", "--report camera.png"] {
        bench.refuses(&format!("denoise camera.png {options}"), 2, &["overwrite"]);
    }
    bench.refuses("simulate noise camera.png --sigma 5 -o camera.png", 2, &["overwrite"]);
    bench.put("other/camera.png", &original);
    bench.refuses("denoise camera.png other/camera.png --out-dir out", 2, &["twice"]);
    assert_eq!(bench.bytes("camera.png"), original);
}

#[test]
fn one_bad_input_does_not_stop_the_others() {
    let bench = Bench::new();
    let output = bench.command("denoise absent.png camera.png --json").assert().code(1).get_output().stdout.clone();
    let lines: Vec<serde_json::Value> =
        serde_json::Deserializer::from_slice(&output).into_iter().map(Result::unwrap).collect();
    assert!(lines[0]["error"].is_string() && lines[0]["input"]["path"] == "absent.png");
    assert!(lines[1]["sigma"].is_number() && bench.path("camera.ame.png").exists());
}
