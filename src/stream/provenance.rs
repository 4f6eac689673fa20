//! What a result was made from, so that a resumed run keeps only results that it would have made itself.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::Path;

use crc32fast::Hasher;

use super::{Files, Task};
use crate::array::{Header, Image};
use crate::ct::{Angles, Scan};
use crate::mri::Sampling;
use crate::options::Options;
use crate::psf::{Optics, Psf};
use crate::report::{Origin, StoredReport};
use crate::{io, memory, random};

/// A file of more chunks than this is known by so many, evenly spread, as a shard must not read all of it.
const CHUNK: u64 = 1 << 16;
const MOST_CHUNKS: u64 = 1 << 10;

/// Whether a result that is on disk can stand for the one that is asked for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Standing {
    Absent,
    Current,
    /// With the reason, in words that follow "it was".
    Stale(&'static str),
}

const OTHER_OPTIONS: Standing = Standing::Stale("made with other options");
const OTHER_INPUT: Standing = Standing::Stale("made from an earlier input");

pub(super) fn origin(task: Task<'_>, files: &Files, options: &Options) -> Origin {
    let input = if files.projections.is_empty() { fingerprint(&files.input, MOST_CHUNKS) } else { of_views(files) };
    Origin { input, settings: settings(task, files, options) }
}

/// Notes the run in the `header` of its result, if the format has a place for that.
pub(super) fn record(header: &mut Header, task: Task<'_>, files: &Files, options: &Options) {
    if io::fits::is_named(&files.output) {
        let settings = settings(task, files, options).join(" ");
        io::fits::add_history(header, &format!("ame {} {} {settings}", env!("CARGO_PKG_VERSION"), task.name()));
    }
}

/// Of the finished result in `files`, if this is the `origin` that it should have.
pub(super) fn standing(task: Task<'_>, files: &Files, options: &Options, origin: &Origin) -> Standing {
    let Some(path) = &files.report else { return Standing::Absent };
    let Ok(report) = StoredReport::read(path) else { return Standing::Stale("left with a damaged report") };
    let is_known_whole = match report.origin() {
        _ if report.command() != task.name() => return OTHER_OPTIONS,
        Some(stored) if stored.settings != origin.settings => return OTHER_OPTIONS,
        Some(stored) if stored.input != origin.input => return OTHER_INPUT,
        Some(_) => std::fs::metadata(&files.input)
            .is_ok_and(|input| files.projections.is_empty() && input.len() <= CHUNK * MOST_CHUNKS),
        None if !report.agrees_with(options) || files.output_type.is_some() || files.dataset.is_some() => {
            return OTHER_OPTIONS;
        }
        None => false,
    };
    // Nothing shows that a pipe brings the same as before, but parts must still be joined.
    if origin.input.is_none() {
        return if files.shard.is_some() { Standing::Current } else { OTHER_INPUT };
    }
    let modified = |path: &Path| std::fs::metadata(path).and_then(|file| file.modified()).ok();
    let latest = files.projections.iter().map(|view| modified(view)).max().unwrap_or_else(|| modified(&files.input));
    if !is_known_whole && latest > modified(path) { OTHER_INPUT } else { Standing::Current }
}

/// The views share the chunks that one file would have.
fn of_views(files: &Files) -> Option<String> {
    let each = (MOST_CHUNKS / files.projections.len() as u64).max(1);
    let all: Option<String> = files.projections.iter().map(|path| fingerprint(path, each)).collect();
    Some(format!("{:08x}", crc32fast::hash(all?.as_bytes())))
}

/// A checksum of a file and its companion; `None` for a pipe, which can only be read once.
fn fingerprint(path: &Path, most_chunks: u64) -> Option<String> {
    let mut hasher = Hasher::new();
    let mut chunk = Vec::new();
    for path in [path.into()].into_iter().chain(io::companion(path)) {
        if !path.is_file() || io::is_standard_stream(&path) {
            return None;
        }
        let mut file = File::open(path).ok()?;
        let len = file.metadata().ok()?.len();
        hasher.update(&len.to_le_bytes());
        let chunks = len.div_ceil(CHUNK);
        let taken = chunks.min(most_chunks);
        for number in 0..taken {
            file.seek(SeekFrom::Start(number * chunks / taken * CHUNK)).ok()?;
            chunk.clear();
            (&mut file).take(CHUNK).read_to_end(&mut chunk).ok()?;
            hasher.update(&chunk);
        }
    }
    Some(format!("{:08x}", hasher.finalize()))
}

fn checksum(values: impl Iterator<Item = f64>) -> String {
    let mut hasher = Hasher::new();
    let mut values = values.peekable();
    let mut bytes = Vec::new();
    while values.peek().is_some() {
        bytes.clear();
        bytes.extend(values.by_ref().take(CHUNK as usize).flat_map(f64::to_le_bytes));
        hasher.update(&bytes);
    }
    format!("{:08x}", hasher.finalize())
}

fn of_image(image: &Image) -> String {
    format!("{:?} {}", image.shape(), checksum(image.samples.iter()))
}

/// Those that differ from their defaults, so that a release with more of them still knows the results of this one.
#[derive(Default)]
struct Settings(Vec<String>);

impl Settings {
    fn state(&mut self, name: &str, value: Option<impl std::fmt::Display>) {
        self.0.extend(value.map(|value| format!("{name}={value}").to_lowercase()));
    }

    fn change<T: PartialEq + std::fmt::Debug>(&mut self, name: &str, value: &T, usual: T) {
        self.state(name, (*value != usual).then(|| format!("{value:?}")));
    }

    fn choose<T: PartialEq + std::fmt::Debug + Default>(&mut self, name: &str, value: &T) {
        self.change(name, value, T::default());
    }
}

/// All that changes the image. The patterns name every field, so that a new one cannot be forgotten.
pub(super) fn settings(task: Task<'_>, files: &Files, options: &Options) -> Vec<String> {
    let Options {
        prior,
        auto_sources,
        best,
        select,
        noise,
        outliers,
        sigma,
        lambda,
        strength,
        nonneg,
        order,
        levels,
        z_weight,
        joint,
        boundary,
        psf_error,
        psf_recenter,
        psf_oversampling,
        srgb,
        lambda0,
        tolerance,
        max_iterations,
        probes,
        seed,
        uncertainty: _,
        control: _,
        diagnose: _,
        expects_sources: _,
    } = options;
    let usual = Options::default();
    let mut settings = Settings::default();
    settings.choose("prior", prior);
    settings.choose("auto_sources", auto_sources);
    settings.choose("best", best);
    settings.choose("select", select);
    settings.choose("noise", noise);
    settings.choose("outliers", outliers);
    settings.state("sigma", *sigma);
    settings.state("lambda", *lambda);
    settings.change("strength", strength, usual.strength);
    settings.choose("nonneg", nonneg);
    settings.state("order", *order);
    settings.change("levels", levels, usual.levels);
    settings.state("z_weight", *z_weight);
    settings.choose("joint", joint);
    settings.choose("boundary", boundary);
    settings.state("psf_error", *psf_error);
    settings.choose("psf_recenter", psf_recenter);
    settings.state("psf_oversampling", *psf_oversampling);
    settings.choose("srgb", srgb);
    settings.change("lambda0", lambda0, usual.lambda0);
    settings.state("tolerance", *tolerance);
    settings.state("max_iterations", *max_iterations);
    settings.state("probes", *probes);
    settings.choose("seed", seed);
    settings.state("axes", files.axes.as_ref());
    settings.state("dataset", files.dataset.as_ref());
    settings.state("output_type", files.output_type.map(|asked| format!("{asked:?}")));
    settings.state("quality", files.quality);
    add_task(&mut settings, task);
    settings.0
}

fn add_optics(settings: &mut Settings, optics: &Optics) {
    let Optics { na, wavelength, immersion, sample_index, voxel, pinhole } = optics;
    settings.state("na", *na);
    settings.choose("wavelength", wavelength);
    settings.state("immersion", *immersion);
    settings.state("sample_index", *sample_index);
    settings.choose("voxel", voxel);
    settings.state("pinhole", *pinhole);
}

fn add_task(settings: &mut Settings, task: Task<'_>) {
    match task {
        Task::Denoise => {}
        Task::Deconv(psf) => {
            let psf = match psf {
                Psf::Gaussian(widths) => format!("gaussian {widths:?}"),
                Psf::UnknownGaussian => "gaussian".into(),
                Psf::Disk { radius } => format!("disk {radius}"),
                Psf::Motion { length, degrees } => format!("motion {length} {degrees}"),
                Psf::Measured(image) => of_image(image),
                Psf::UnknownDisk => "disk".into(),
                Psf::Edges => "edges".into(),
                Psf::Stars => "stars".into(),
                Psf::Optics(optics) | Psf::Auto(optics) => {
                    add_optics(settings, optics);
                    if matches!(psf, Psf::Auto(_)) { "auto" } else { "optics" }.into()
                }
            };
            settings.state("psf", Some(psf));
        }
        Task::Fourier(Sampling { mask, dc, real, coil_maps, trajectory, size }) => {
            settings.state("trajectory", trajectory.as_ref().map(of_image));
            settings.choose("size", size);
            settings.state("mask", mask.as_ref().map(of_image));
            settings.choose("dc", dc);
            settings.choose("real", real);
            settings.state("coil_maps", coil_maps.as_ref().map(of_image));
        }
        Task::Tomo(Scan {
            angles,
            angle_unit,
            center,
            size,
            flat,
            dark,
            transmission,
            rings,
            fbp,
            source_axis,
            source_detector,
            pitch,
        }) => {
            settings.state("source_axis", *source_axis);
            settings.state("source_detector", *source_detector);
            settings.state("pitch", *pitch);
            let angles = match angles {
                Angles::Auto => None,
                Angles::Range { start, stop } => Some(format!("{start}:{stop}")),
                Angles::List(list) => Some(checksum(list.iter().copied())),
            };
            settings.state("angles", angles);
            settings.choose("angle_unit", angle_unit);
            settings.state("center", *center);
            settings.state("size", *size);
            settings.state("flat", flat.as_ref().map(of_image));
            settings.state("dark", dark.as_ref().map(of_image));
            settings.choose("transmission", transmission);
            settings.choose("rings", rings);
            settings.choose("fbp", fbp);
        }
        Task::Solve(operator, shape) => {
            // An operator is known by what it makes of one random image.
            let mut data = vec![0.0; operator.data_len()];
            if let Ok(unknowns) = memory::sample_count(shape) {
                operator.forward(&random::normal(unknowns, 0), &mut data);
            }
            settings.state("matrix", Some(format!("{shape:?} {}", checksum(data.into_iter().map(f64::from)))));
        }
    }
}
