//! Folders, pipes and tables.

use ndarray::Array1;

use crate::bench::*;

fn lines(bench: &Bench, line: &str, status: i32) -> Vec<serde_json::Value> {
    let output = bench.command(line).arg("--json").assert().code(status).get_output().stdout.clone();
    serde_json::Deserializer::from_slice(&output).into_iter().map(Result::unwrap).collect()
}

fn folder() -> Bench {
    let bench = Bench::new();
    bench.run("simulate noise phantom --size 40 --sigma 9 -o one.png");
    bench.run("simulate noise phantom --size 40 --sigma 9 -o one.tif");
    for name in ["a.png", "B.PNG", "é=ü.png", "sub/a.png", ".hidden.png"] {
        bench.put(&format!("in/{name}"), bench.bytes("one.png"));
    }
    bench.put("in/a.tif", bench.bytes("one.tif"));
    bench.put("in/notes.txt", "1\n2\n3\n");
    bench
}

#[test]
fn a_folder_is_mirrored_survives_a_bad_file_and_resumes() {
    let bench = folder();
    bench.put("in/broken.png", b"\x89PNG");
    let first = lines(&bench, "denoise in --recursive --out-dir out", 1);
    assert_eq!((first.len(), first.iter().filter(|line| line["error"].is_string()).count()), (6, 1));
    assert!(
        ["a.ame.png", "B.ame.PNG", "é=ü.ame.png.json", "sub/a.ame.png", "a.ame.tif"]
            .iter()
            .all(|name| bench.path("out").join(name).exists())
    );
    std::fs::remove_file(bench.path("in/broken.png")).unwrap();
    std::fs::remove_file(bench.path("out/a.ame.png.json")).unwrap();
    let second = lines(&bench, "denoise in --recursive --out-dir out --skip-existing", 0);
    assert_eq!(second.iter().filter(|line| line["skipped"] == true).count(), 4);
    // Results beside their inputs are not taken for inputs the next time.
    assert_eq!([(); 2].map(|()| lines(&bench, "denoise in", 0).len()), [4, 4]);
}

#[test]
fn shards_of_a_folder_cover_it_once() {
    let bench = folder();
    let paths = |shard: &str| {
        lines(&bench, &format!("denoise in -r --out-dir out {shard}"), 0)
            .into_iter()
            .map(|line| line["input"]["path"].to_string())
    };
    let mut parts: Vec<String> =
        ["1/3", "2/3", "3/3"].iter().flat_map(|shard| paths(&format!("--shard {shard}"))).collect();
    let mut whole: Vec<String> = paths("").collect();
    parts.sort();
    whole.sort();
    assert_eq!(parts, whole);
    bench.refuses("denoise in --shard 0/3", 2, &["K/N"]);
}

#[test]
fn pipes_carry_a_png_and_nothing_else() {
    let bench = Bench::new();
    bench.run("denoise camera-blurred.png -o file.png");
    let piped = bench
        .command("denoise - -o - --report report.json")
        .write_stdin(bench.bytes("camera-blurred.png"))
        .assert()
        .success();
    assert!(piped.get_output().stdout == bench.bytes("file.png") && bench.path("report.json").exists());
    bench.refuses("denoise camera.png -o - --json", 2, &["--json"]);

    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let mut closed = std::process::Command::new(env!("CARGO_BIN_EXE_ame"));
    assert!(
        closed
            .arg("denoise")
            .arg(bench.path("camera.png"))
            .args(["-o", "-", "-q"])
            .stdout(writer)
            .status()
            .unwrap()
            .success()
    );
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_is_an_error_and_leaves_no_image() {
    let bench = Bench::new();
    bench.refuses("denoise camera.png --report /dev/full", 1, &["cannot write /dev/full"]);
    assert!(!bench.path("camera.ame.png").exists());
}

#[test]
fn a_table_keeps_its_dialect_titles_and_time_and_its_text_stays_text() {
    let bench = Bench::new();
    bench.run("simulate noise sine --size 80 --sigma 0.1 -o signal.npy");
    let values = bench.load("signal.npy");
    let rows: String = values
        .iter()
        .enumerate()
        .map(|(row, value)| format!("{};{value}\r\n", row as f32 / 4.0).replace('.', ","))
        .collect();
    bench.put("in.csv", [&b"Run 7\r\n\r\nZeit;=H\xf6he\r\n"[..], rows.as_bytes()].concat());
    bench.run("denoise in.csv");
    bench.run("denoise signal.npy -o expected.npy");
    assert!(bench.distance("in.ame.csv", "expected.npy") < 1e-5);
    let written = String::from_utf8(bench.bytes("in.ame.csv")).unwrap();
    assert!(written.starts_with("\u{feff}Zeit;'=Höhe\n0;") && written.contains("\n0,25;"), "{written}");
}

#[test]
fn psfs_and_angles_can_be_text() {
    let bench = Bench::new();
    bench.put("psf.txt", "1 4 1\n2 9 2\n3 4 1\n");
    bench.save("psf.npy", &ndarray::arr2(&[[1.0, 4.0, 1.0], [2.0, 9.0, 2.0], [3.0, 4.0, 1.0]]));
    bench.run("simulate tomo phantom --size 32 --views 12 -o sinogram.npy");
    bench.put(
        "angles.txt",
        (0..12).map(|row| format!("{row},{}.0\n", 15 * row)).fold("view,angle\n".to_owned(), |text, row| text + &row),
    );
    bench.save("angles.npy", &Array1::range(0.0, 180.0, 15.0));
    for line in ["deconv camera-blurred.png --psf psf", "tomo sinogram.npy --fbp --angles angles"] {
        bench.run(&format!("{line}.txt -o text.npy"));
        bench.run(&format!("{line}.npy -o array.npy"));
        assert_eq!(bench.distance("text.npy", "array.npy"), 0.0);
    }
}

/// A library that, when preloaded, makes one call fail for every file that is being written, as a quota on NFS does.
#[cfg(target_os = "linux")]
const QUOTA: &str = r#"
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>
int CALL(int file) {
    struct stat status;
    int is_output = file > 2 && !fstat(file, &status) && S_ISREG(status.st_mode) && fcntl(file, F_GETFL) & O_ACCMODE;
    int result = syscall(NUMBER, file);
    if (!is_output) return result;
    errno = EDQUOT;
    return -1;
}
"#;

#[cfg(target_os = "linux")]
#[test]
fn an_error_that_shows_only_at_sync_or_close_fails_the_run() {
    let bench = Bench::new();
    bench.put("quota.c", QUOTA);
    bench.put("kept.png", "earlier result");
    for call in ["fdatasync", "close"] {
        let mut compile = assert_cmd::Command::new("cc");
        compile.args([format!("-DCALL={call}"), format!("-DNUMBER=SYS_{call}")]).current_dir(bench.path(""));
        compile.args(["-shared", "-fPIC", "quota.c", "-o", "quota.so"]).assert().success();
        let files = || std::fs::read_dir(bench.path("")).unwrap().count();
        let before = files();
        for line in ["denoise camera.png -o kept.png", "simulate noise phantom -o kept.png"] {
            let failed = bench.command(line).env("LD_PRELOAD", bench.path("quota.so")).assert().code(1);
            assert!(String::from_utf8_lossy(&failed.get_output().stderr).contains("quota"));
            assert_eq!((bench.bytes("kept.png"), files()), (b"earlier result".to_vec(), before));
        }
    }
}
