//! A scratch folder to run the program in.

use std::path::{Path, PathBuf};

use assert_cmd::Command;
use ndarray::{Array, ArrayD, Dimension};
use num_complex::Complex32;
use serde_json::Value;

pub struct Bench(tempfile::TempDir);

impl Bench {
    /// With the bundled pictures in it.
    pub fn new() -> Self {
        let bench = Self(tempfile::tempdir().unwrap());
        for name in ["camera.png", "camera-blurred.png", "astronaut.png"] {
            std::fs::copy(Path::new(env!("CARGO_MANIFEST_DIR")).join("assets").join(name), bench.path(name)).unwrap();
        }
        bench
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_ame"));
        command.current_dir(self.0.path()).args(line.split_whitespace());
        command
    }

    /// Runs a command that must succeed, and returns its JSON.
    #[track_caller]
    pub fn run(&self, line: &str) -> Value {
        serde_json::from_slice(&self.command(line).arg("--json").assert().success().get_output().stdout).unwrap()
    }

    /// Runs a command that must end with `status` and say each of `words`.
    #[track_caller]
    pub fn refuses(&self, line: &str, status: i32, words: &[&str]) {
        let said = String::from_utf8(self.command(line).assert().code(status).get_output().stderr.clone()).unwrap();
        assert!(words.iter().all(|word| said.contains(word)), "`{line}` said: {said}");
    }

    #[track_caller]
    pub fn psnr(&self, image: &str, reference: &str) -> f64 {
        self.run(&format!("compare {image} {reference} --peak 255"))["psnr"].as_f64().unwrap()
    }

    #[track_caller]
    pub fn distance(&self, image: &str, reference: &str) -> f64 {
        self.run(&format!("compare {image} {reference}"))["relative_error"].as_f64().unwrap()
    }

    /// Restores into `out.npy`, and returns its PSNR against `truth.npy` and the report.
    #[track_caller]
    pub fn score(&self, line: &str) -> (f64, Value) {
        let report = self.run(&format!("{line} -o out.npy"));
        (self.psnr("out.npy", "truth.npy"), report)
    }

    /// The best PSNR of `line` with weights around the one in `report`: what tuning on the truth would give.
    pub fn tuned(&self, line: &str, report: &Value) -> f64 {
        let score = |factor: f64| self.score(&format!("{line} --lambda {}", factor * number(report, "lambda"))).0;
        [0.4, 0.65, 1.5, 2.5].map(score).into_iter().fold(f64::MIN, f64::max)
    }

    pub fn load(&self, name: &str) -> ArrayD<f32> {
        ame::read(self.path(name)).unwrap().to_array()
    }

    pub fn save<D: Dimension>(&self, name: &str, array: &Array<f32, D>) {
        ame::write(self.path(name), &ame::Image::from_array(array.view())).unwrap();
    }

    pub fn load_complex(&self, name: &str) -> ArrayD<Complex32> {
        ame::read(self.path(name)).unwrap().to_complex_array()
    }

    pub fn save_complex<D: Dimension>(&self, name: &str, array: &Array<Complex32, D>) {
        ame::write(self.path(name), &ame::Image::from_complex_array(array.view())).unwrap();
    }

    /// Saves a sparse matrix with this many columns, from the entries of each row.
    pub fn save_sparse(&self, name: &str, columns: usize, rows: &[Vec<(usize, f32)>]) {
        let mut entries = Vec::new();
        for (row, own) in rows.iter().enumerate() {
            entries.extend(own.iter().map(|(column, value)| format!("{} {} {value}\n", row + 1, column + 1)));
        }
        let sizes = format!("{} {columns} {}", rows.len(), entries.len());
        self.put(name, format!("%%MatrixMarket matrix coordinate real general\n{sizes}\n{}", entries.concat()));
    }

    pub fn bytes(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    pub fn put(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), bytes).unwrap();
    }
}

#[track_caller]
pub fn number(report: &Value, key: &str) -> f64 {
    report[key].as_f64().unwrap()
}

pub fn warnings(report: &Value) -> Vec<&str> {
    report["warnings"].as_array().unwrap().iter().map(|warning| warning["code"].as_str().unwrap()).collect()
}

#[track_caller]
pub fn assert_near(got: f64, expected: f64, share: f64) {
    assert!((got / expected - 1.0).abs() <= share, "{got} is not within {share} of {expected}");
}

#[track_caller]
pub fn assert_above(got: f64, least: f64) {
    assert!(got > least, "{got} is not above {least}");
}
