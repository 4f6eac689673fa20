//! What a resumed run keeps of an earlier one.

use std::time::{Duration, SystemTime};

use ndarray::{Array2, Array3};
use serde_json::Value;

use crate::bench::*;

fn is_kept(bench: &Bench, line: &str) -> bool {
    bench.run(&format!("{line} --skip-existing"))["skipped"] == true
}

/// Takes out of a report what the first release did not write.
fn make_old(bench: &Bench, name: &str) {
    let mut report: Value = serde_json::from_slice(&bench.bytes(name)).unwrap();
    report.as_object_mut().unwrap().retain(|key, _| key != "origin" && key != "ended");
    bench.put(name, report.to_string());
}

fn touch_later(bench: &Bench, name: &str) {
    let file = std::fs::File::options().append(true).open(bench.path(name)).unwrap();
    file.set_modified(SystemTime::now() + Duration::from_secs(60)).unwrap();
}

#[test]
fn a_result_is_kept_only_for_the_same_input_and_options() {
    let bench = Bench::new();
    bench.run("simulate noise phantom --size 40 --sigma 9 -o in.npy");
    bench.save("psf.npy", &Array2::ones((3, 3)));
    for line in ["denoise", "denoise --l1", "denoise --l1 --strength 2", "deconv --psf-sigma 1", "deconv --psf psf.npy"]
    {
        let line = format!("{line} in.npy");
        assert!(!is_kept(&bench, &line) && is_kept(&bench, &format!("{line} --threads 1")), "{line}");
    }
    let line = "deconv --psf psf.npy in.npy";
    touch_later(&bench, "in.npy");
    assert!(is_kept(&bench, line));
    bench.save("psf.npy", &Array2::eye(3));
    assert!(!is_kept(&bench, line) && !is_kept(&bench, &format!("{line} --plot page.html")));
    bench.run("simulate noise phantom --size 40 --sigma 9 --seed 1 -o in.npy");
    bench.refuses(&format!("{line} --skip-existing"), 0, &["in.ame.npy was made from an earlier input"]);
}

#[test]
fn a_report_with_no_origin_is_judged_by_its_figures_and_its_age() {
    let bench = Bench::new();
    bench.run("simulate noise phantom --size 40 --sigma 9 -o in.npy");
    for (made_with, asked) in
        [("", ""), ("", "--l1"), ("--strength 2", ""), ("--lambda 0", ""), ("--l1 --sigma 9", "--l1 --sigma 9")]
    {
        bench.run(&format!("denoise in.npy {made_with}"));
        make_old(&bench, "in.ame.npy.json");
        assert_eq!(is_kept(&bench, &format!("denoise in.npy {asked}")), made_with == asked, "{made_with}; {asked}");
    }
    touch_later(&bench, "in.npy");
    assert!(!is_kept(&bench, "denoise in.npy --l1 --sigma 9"));
}

#[test]
fn only_parts_of_the_same_run_are_joined() {
    let bench = Bench::new();
    bench.save("clean.npy", &Array3::from_shape_fn((4, 24, 30), |(t, y, x)| ((t + y / 8 + x / 10) % 3) as f32));
    bench.run("simulate noise clean.npy --sigma 0.2 -o in.npy");
    let line = "denoise in.npy --axes TYX";
    bench.run(&format!("{line} -o whole.npy"));
    bench.run(&format!("{line} --l1 -o out.npy --shard 2/2"));
    bench.refuses(&format!("{line} -o out.npy --shard 1/2"), 0, &["2-of-2", "other options", "not joined"]);
    assert!(!bench.path("out.npy").exists());
    make_old(&bench, "out.npy.1-of-2.ame.npy.json");
    bench.run(&format!("{line} -o out.npy --shard 2/2 --skip-existing"));
    assert!(bench.bytes("out.npy") == bench.bytes("whole.npy"));
}

#[test]
fn the_library_streams_from_file_to_file_and_names_the_one_at_fault() {
    let bench = Bench::new();
    bench.run("denoise camera.png -o expected.png");
    let restore = |files: &ame::Files| ame::restore_file(ame::Task::Denoise, files, &ame::Options::default());
    let mut files = ame::Files::new(bench.path("camera.png"), bench.path("out.png"));
    files.skip_existing = true;
    assert!(restore(&files).unwrap().is_some() && restore(&files).unwrap().is_none());
    assert!(bench.bytes("out.png") == bench.bytes("expected.png"));
    files.input = bench.path("absent.png");
    assert!(matches!(restore(&files), Err(ame::Error::Input { path, .. }) if path == files.input));
    files.input = files.output.clone();
    assert!(restore(&files).unwrap_err().to_string().contains("overwrite"));
}
