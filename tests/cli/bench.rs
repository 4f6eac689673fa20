//! A scratch folder to run the program in.

use std::path::{Path, PathBuf};

use assert_cmd::Command;
use ndarray::{Array, ArrayD, Dimension};
use num_complex::Complex32;
use png::ColorType;
use serde_json::Value;

pub struct Bench(tempfile::TempDir);

impl Bench {
    /// With the bundled pictures in it.
    pub fn new() -> Self {
        let bench = Self(tempfile::tempdir().unwrap());
        for name in ["camera.png", "camera-blurred.png", "astronaut.png", "astronaut-noisy.jpg"] {
            std::fs::copy(Path::new(env!("CARGO_MANIFEST_DIR")).join("assets").join(name), bench.path(name)).unwrap();
        }
        bench
    }

    /// Copies in files that scripts/make_test_scans.py made.
    pub fn with_scans(self, names: &[&str]) -> Self {
        for name in names {
            std::fs::copy(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data").join(name), self.path(name))
                .unwrap();
        }
        self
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

    /// Saves grey or colour samples in 8 bits, with opacity if there are two or four channels.
    pub fn save_picture(&self, name: &str, array: &ArrayD<f32>) {
        let channels = array.shape().get(2).copied().unwrap_or(1);
        let bytes: Vec<u8> = array.iter().map(|value| value.round() as u8).collect();
        let file = std::fs::File::create(self.path(name)).unwrap();
        let mut encoder = png::Encoder::new(file, array.shape()[1] as u32, array.shape()[0] as u32);
        let kinds = [ColorType::Grayscale, ColorType::GrayscaleAlpha, ColorType::Rgb, ColorType::Rgba];
        encoder.set_color(kinds[channels - 1]);
        encoder.write_header().unwrap().write_image_data(&bytes).unwrap();
    }

    /// Noise of this shape and standard deviation, smoothed by a Gaussian of this width.
    pub fn noise(&self, shape: &[usize], sigma: f32, width: f32) -> ArrayD<f32> {
        if let [first, second, rest @ ..] = shape
            && rest.len() == 2
        {
            return self.noise(&[first * second, rest[0], rest[1]], sigma, width).into_shape_with_order(shape).unwrap();
        }
        self.save("zeros.npy", &ArrayD::zeros(shape));
        self.run("simulate noise zeros.npy --sigma 1 -o noise.npy");
        let mut noise = self.load("noise.npy");
        if width > 0.0 {
            self.run(&format!("simulate blur noise.npy --psf-sigma {width} --boundary reflect -o smoothed.npy"));
            noise = self.load("smoothed.npy");
        }
        sigma / noise.std(0.0) * noise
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
