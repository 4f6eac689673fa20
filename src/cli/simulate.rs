//! `ame simulate`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::{Args, Subcommand};
use serde_json::json;

use super::arguments::DC;
use super::console;
use super::deconv_arguments::PsfArguments;
use super::job::{cannot_write, read_image};
use super::parsers::{self, one_of};
use super::restore_arguments::BOUNDARY;
use super::side_inputs::SideInputs;
use super::tomo_arguments::Geometry;
use super::{Status, usage};
use crate::array::{Image, SampleType};
use crate::io::{self, Format};
use crate::memory;
use crate::report::figure;
use crate::simulate::fourier::{self, Pattern, Scan};
use crate::simulate::signals::Signal;
use crate::simulate::{self, Strength, phantom, tomo};
use crate::stream::{check_safe, clipping_warning};
use crate::{Boundary, Dc};

const SIGNALS: [(&str, Signal); 4] =
    [("boxcar", Signal::Boxcar), ("hat", Signal::Hat), ("sine", Signal::Sine), ("quadratic", Signal::Quadratic)];
const PATTERNS: &[(&str, Pattern, &str)] = &[
    ("points", Pattern::Points, "random points, denser at the centre"),
    ("lines", Pattern::Lines, "random lines along the last axis, denser at the centre"),
    ("band", Pattern::Band, "a full central box, as a radar has"),
];
const PHANTOM_NAMES: [&str; 2] = ["phantom", "shepp-logan"];
const PHANTOM_SIDE: usize = 256;
/// The length in the published experiments.
const SIGNAL_LENGTH: usize = 500;

#[derive(Subcommand)]
pub(super) enum SimulateCommand {
    /// Add white Gaussian noise, or photon noise
    #[command(after_long_help = "Example:\n  ame simulate noise phantom --sigma 20 -o noisy.npy --truth truth.npy")]
    Noise {
        #[command(flatten)]
        scene: Scene,
    },
    /// Blur, then add noise
    #[command(
        after_long_help = "Example:\n  ame simulate blur photo.png --psf-sigma 1.33 --sigma 2.5 -o blurred.png --truth sharp.png"
    )]
    Blur {
        #[command(flatten)]
        scene: Scene,
        /// What lies outside the frame. By default it is cut from the source, and is smaller by the PSF
        #[arg(long, value_name = "KIND", default_value = "auto", value_parser = one_of(BOUNDARY))]
        boundary: Boundary,
        #[command(flatten)]
        psf: PsfArguments,
    },
    /// Take noisy Fourier samples, with zeros where none is taken
    #[command(
        after_long_help = "Example:\n  ame simulate fourier phantom --share 0.25 --sigma 3 -o kspace.npy --truth truth.npy"
    )]
    Fourier {
        #[command(flatten)]
        scene: Scene,
        /// Which samples are taken
        #[arg(long, default_value = "points", value_parser = one_of(PATTERNS))]
        pattern: Pattern,
        /// The share of the samples that is taken
        #[arg(long, value_name = "F", default_value_t = 0.25, value_parser = parsers::positive)]
        share: f64,
        /// Where the zero frequency goes
        #[arg(long, value_name = "WHERE", default_value = "center", value_parser = one_of(&DC[1..]))]
        dc: Dc,
    },
    /// Project a square picture to a sinogram, then add noise. The phantom's line integrals are exact
    #[command(
        after_long_help = "Example:\n  ame simulate tomo phantom --views 36 --snr 10 -o sinogram.npy --truth truth.npy"
    )]
    Tomo {
        #[command(flatten)]
        scene: Scene,
        /// How many angles a range has
        #[arg(long, value_name = "N", default_value_t = 180, value_parser = parsers::count)]
        views: usize,
        #[command(flatten)]
        geometry: Geometry,
    },
}

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub(super) struct Scene {
    /// An image file; `phantom` (Shepp-Logan, 0 to 255); `scatterers` (complex points); or a signal: `boxcar`, `hat`, `sine` or `quadratic`
    source: PathBuf,
    /// Where the data go; the extension picks the format
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// Also write the clean image, to compare restorations with
    #[arg(long, value_name = "FILE")]
    truth: Option<PathBuf>,
    /// The standard deviation of the noise [default: 0]
    #[arg(long, value_name = "S", value_parser = parsers::not_negative, conflicts_with = "snr")]
    sigma: Option<f64>,
    /// The noise as a ratio: the mean of a picture, or the standard deviation of a signal, over σ
    #[arg(long, value_name = "R", value_parser = parsers::positive)]
    snr: Option<f64>,
    /// Also add photon noise, with one photon worth this much; --sigma is then the read noise
    #[arg(long, value_name = "G", value_parser = parsers::positive)]
    gain: Option<f64>,
    /// The side of the phantom or the length of a signal [default: 256, 500]
    #[arg(long, value_name = "N", value_parser = parsers::count)]
    size: Option<usize>,
    /// Name the array's axes
    #[arg(long, value_name = "LETTERS", value_parser = parsers::axes)]
    axes: Option<String>,
    /// The seed of the noise
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Print the noise level and the shape as JSON
    #[arg(long)]
    json: bool,
    /// Print only warnings and errors
    #[arg(short, long)]
    quiet: bool,
}

impl SimulateCommand {
    pub(super) fn run(self) -> Result<Status> {
        match self {
            Self::Noise { scene } => scene.simulate(None, |truth| scene.noisy(truth.clone())),
            Self::Blur { scene, boundary, psf } => {
                let blur = psf.psf(crate::Optics::default(), &mut SideInputs::default())?;
                scene.simulate(psf.file(), |truth| scene.noisy(simulate::blur(truth, &blur, boundary)?))
            }
            Self::Fourier { scene, pattern, share, dc } => {
                if share > 1.0 {
                    return Err(usage("--share is at most 1"));
                }
                if !Format::for_output(&scene.output).is_ok_and(Format::keeps_phase) {
                    return Err(usage("complex samples need a .npy or .cfl output"));
                }
                if scene.gain.is_some() {
                    return Err(usage("Fourier samples have no photon noise, so they take no --gain"));
                }
                let scan = Scan { pattern, share, centred: dc != Dc::Corner };
                scene.simulate(None, |truth| fourier::sample(truth, scan, scene.strength(), scene.seed))
            }
            Self::Tomo { scene, views, geometry } => {
                memory::check((views as u64).saturating_mul(64), "this many --views")?;
                let scan = geometry.scan(&mut SideInputs::default())?;
                let angles = scan.radians(&Default::default(), views, &mut Vec::new())?.0;
                let project =
                    |truth: &mut Image| scene.noisy(tomo::project(truth, scene.is_phantom(), &angles, scan.center)?);
                scene.simulate(geometry.angle_file(), project)
            }
        }
    }
}

/// Data, and the level of their noise.
type Measured = crate::error::Result<(Image, f64)>;

impl Scene {
    fn strength(&self) -> Strength {
        self.snr.map_or(Strength::Sigma(self.sigma.unwrap_or(0.0)), Strength::Ratio)
    }

    fn noisy(&self, mut data: Image) -> Measured {
        self.gain.iter().try_for_each(|&gain| simulate::count_photons(&mut data, gain, self.seed))?;
        let sigma = simulate::add_noise(&mut data, self.strength(), self.seed)?;
        Ok((data, sigma))
    }

    /// Writes `measure(truth)`, which may cut the truth down to what was measured.
    fn simulate(&self, side_input: Option<&Path>, measure: impl FnOnce(&mut Image) -> Measured) -> Result<Status> {
        let outputs: Vec<&Path> = [Some(&*self.output), self.truth.as_deref()].into_iter().flatten().collect();
        check_safe(
            [&*self.source].into_iter().chain(side_input),
            outputs.iter().map(|&output| (output, &*self.source)),
        )?;
        let open = |path: &&Path| io::Output::new(path).with_context(cannot_write(path));
        let opened = outputs.iter().map(open).collect::<Result<Vec<_>>>()?;
        let mut truth = self.load()?;
        let (data, sigma) = measure(&mut truth).with_context(|| self.source.display().to_string())?;

        let mut files = Vec::new();
        for ((path, mut file), image) in outputs.iter().zip(opened).zip([&data, &truth]) {
            let storage = file.write(image).with_context(cannot_write(path))?;
            if let Some(warning) = clipping_warning(storage) {
                console::say(&format!("warning: {}: {}", path.display(), warning.message));
            }
            files.push((path, file, storage));
        }
        let storage = files[0].2;
        files.into_iter().try_for_each(|(path, file, _)| file.commit().with_context(cannot_write(path)))?;
        if self.json {
            console::print(
                &json!({"sigma": sigma, "shape": data.shape(), "seed": self.seed, "storage": storage}).to_string(),
            )?;
        }
        if !self.quiet {
            let mapped = storage
                .scale
                .map_or(String::new(), |scale| format!(", mapped to 16 bits in steps of {}", figure(scale)));
            console::say(&format!("{}: shape {:?}, σ {}{mapped}", self.output.display(), data.shape(), figure(sigma)));
        }
        Ok(Status::Done)
    }

    fn is_phantom(&self) -> bool {
        PHANTOM_NAMES.iter().any(|name| self.source.as_os_str() == *name)
    }

    fn load(&self) -> Result<Image> {
        let check_size = |shape: &[usize]| memory::check(16 * memory::sample_count(shape)? as u64, "this --size");
        if self.is_phantom() {
            let side = self.size.unwrap_or(PHANTOM_SIDE);
            check_size(&[side, side])?;
            let mut image = Image::new(vec![side, side], phantom::picture(side));
            image.header.stored = SampleType::U8;
            return Ok(image);
        }
        if self.source.as_os_str() == "scatterers" {
            let side = self.size.unwrap_or(PHANTOM_SIDE);
            check_size(&[side, side])?;
            return Ok(fourier::scatterers(side, self.seed));
        }
        if let Some((_, signal)) = SIGNALS.iter().find(|(name, _)| self.source.as_os_str() == *name) {
            let len = self.size.unwrap_or(SIGNAL_LENGTH);
            check_size(&[len])?;
            return Ok(Image::new(vec![len], signal.samples(len)));
        }
        if self.size.is_some() {
            return Err(usage("--size is for the phantom and the built-in signals; a file has its own"));
        }
        read_image(&self.source, self.axes.as_deref())
    }
}
