//! Where each input's results go, and the checks that keep files safe.

use std::ffi::OsString;
use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Args;

use super::inputs::Input;
use super::parsers::one_of;
use super::usage;
use crate::io::{Format, OutputType, is_gzip, is_standard_stream};
use crate::plot::Plot;
use crate::stream::{Files, check_safe, resolved};

const OUTPUT_TYPES: &[(&str, OutputType, &str)] = &[
    ("u8", OutputType::U8, "8 bits"),
    ("u16", OutputType::U16, "16 bits, which keep a smooth sky free of bands"),
    ("f32", OutputType::F32, "floating point"),
];

#[derive(Args)]
#[command(next_help_heading = "Output")]
pub(super) struct Destinations {
    /// Where the image goes, or - for standard output [default: NAME.ame.EXT]
    ///
    /// The extension picks the format. By default the image goes beside its input.
    #[arg(short, long, value_name = "FILE", conflicts_with = "out_dir")]
    output: Option<PathBuf>,
    /// The folder that the images go to
    #[arg(long, value_name = "DIR")]
    pub(super) out_dir: Option<PathBuf>,
    /// The format, by its extension, where no name gives it: on standard output, and for default names
    #[arg(long, value_name = "EXT", hide_short_help = true)]
    output_format: Option<String>,
    /// The type of the image's samples, in the input's units; 8 bits become 16 by a factor of 257 [default: the input's]
    #[arg(long, value_name = "TYPE", value_parser = one_of(OUTPUT_TYPES), hide_short_help = true)]
    output_type: Option<OutputType>,
    /// The quality of a JPEG, from 1 to 100 [default: 95]
    #[arg(long, value_name = "Q", value_parser = clap::value_parser!(u8).range(1..=100), hide_short_help = true)]
    quality: Option<u8>,
    /// Where the report goes [default: the image's name plus .json]
    #[arg(long, value_name = "FILE", hide_short_help = true)]
    report: Option<PathBuf>,
    /// Also write diagnostics: a page (.html), or the before and after (.png)
    #[arg(long, value_name = "FILE")]
    pub(super) plot: Option<PathBuf>,
    /// Also write each pixel's standard error
    ///
    /// It takes up to five times as long. It is refused with --joint, --shard and --fbp, for fourier --l2, for a stack
    /// under --sources, and for an image that does not fit in memory.
    #[arg(long, value_name = "FILE", conflicts_with = "shard")]
    pub(super) uncertainty: Option<PathBuf>,
    /// Also print the report to standard output, one line for each input
    #[arg(long)]
    pub(super) json: bool,
    #[arg(skip)]
    pub(super) save_psf: Option<PathBuf>,
}

impl Destinations {
    pub(super) fn plan(
        &self,
        mut inputs: Vec<Input>,
        side_inputs: &[PathBuf],
        usual_format: impl Fn(&Path) -> &'static Format,
    ) -> Result<Vec<Files>> {
        // A PSF or a flat that lies among the pictures is not one of them.
        let sides: Vec<PathBuf> = side_inputs.iter().map(|side| resolved(side)).collect();
        if inputs.len() > 1 && !sides.is_empty() {
            inputs.retain(|input| !sides.contains(&resolved(&input.path)));
        }
        if inputs.len() > 1
            && [&self.output, &self.report, &self.plot, &self.uncertainty, &self.save_psf]
                .into_iter()
                .any(Option::is_some)
        {
            return Err(usage(format!(
                "-o, --report, --plot, --uncertainty and --save-psf name one file, but there are {} inputs; {}",
                inputs.len(),
                if self.output.is_some() { "use --out-dir" } else { "give one input at a time" }
            )));
        }
        self.plot.as_deref().map(Plot::check).transpose()?;
        let asked = self.output_format.as_deref().map(|extension| extension.trim_start_matches('.'));
        if let Some(extension) = asked {
            let format = Format::for_output(format!("image.{extension}").as_ref()).context("--output-format")?;
            let is_other =
                |output: &&Path| !is_standard_stream(output) && Format::from_extension(output) != Some(format);
            if let Some(output) = self.output.as_deref().filter(is_other) {
                return Err(usage(format!("--output-format {extension} contradicts the name {}", output.display())));
            }
        }
        let item = |Input { path: input, branch }: Input| {
            let name = || match asked {
                Some(extension) => name_with(&input, extension),
                None => default_name(&input, usual_format(&input)),
            };
            let output = self.output.clone().unwrap_or_else(|| match &self.out_dir {
                _ if is_standard_stream(&input) => input.clone(),
                Some(folder) => folder.join(branch).join(name()),
                None => input.with_file_name(name()),
            });
            for image in self.uncertainty.iter().chain(&self.save_psf).chain([&output]) {
                Format::for_output(image).with_context(|| image.display().to_string())?;
            }
            if is_standard_stream(&output) && (self.json || std::io::stdout().is_terminal()) {
                return Err(usage(
                    "the image would go to standard output, which is a terminal or has --json; give -o FILE",
                ));
            }
            let usual = Files::new(input, output);
            let report = self.report.clone().or(usual.report);
            let Self { output_type, quality, .. } = *self;
            let files = Files {
                report,
                output_format: asked.filter(|_| is_standard_stream(&usual.output)).map(Into::into),
                output_type,
                quality,
                plot: self.plot.clone(),
                uncertainty: self.uncertainty.clone(),
                save_psf: self.save_psf.clone(),
                ..usual
            };
            files.storing().check(files.format()?).with_context(|| files.output.display().to_string())?;
            Ok(files)
        };
        let items = inputs.into_iter().map(item).collect::<Result<Vec<_>>>()?;
        let outputs = items.iter().flat_map(|item| item.outputs().map(|path| (path, &*item.input)));
        let inputs = items.iter().map(|item| &item.input).chain(side_inputs).map(|input| &**input);
        check_safe(inputs.filter(|input| !is_standard_stream(input)), outputs)?;
        Ok(items)
    }
}

/// With the input's own extension if that is of this format, and can be written.
fn default_name(input: &Path, format: &Format) -> OsString {
    if format.stays_packed() && is_gzip(input) {
        return name_with(input, &format!("{}.gz", format.extension()));
    }
    let is_kept = !is_gzip(input) && Format::for_output(input).is_ok_and(|own| own == format);
    match input.extension().and_then(|own| own.to_str()) {
        Some(own) if is_kept => name_with(input, own),
        _ => name_with(input, format.extension()),
    }
}

/// `in.png` gives `in.ame.png`; when the extension changes, `in.jpg` gives `in.jpg.ame.png`.
fn name_with(input: &Path, extension: &str) -> OsString {
    let whole = Path::new(input.file_name().unwrap_or_default());
    let mut stem = whole;
    for part in extension.rsplit('.') {
        if stem.extension() != Some(part.as_ref()) {
            stem = whole;
            break;
        }
        stem = stem.file_stem().unwrap_or_default().as_ref();
    }
    let mut name = stem.as_os_str().to_owned();
    name.push(format!(".ame.{extension}"));
    name
}
