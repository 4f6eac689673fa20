//! Where each input's results go, and the checks that keep files safe.

use std::collections::HashMap;
use std::ffi::OsString;
use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Args;

use super::inputs::Input;
use super::usage;
use crate::io::atomic::STANDARD_STREAM;
use crate::io::{self, Format};

#[derive(Args)]
#[command(next_help_heading = "Output")]
pub(super) struct Destinations {
    /// Where the image goes; the extension picks the format, and - is standard output [default: NAME.ame.EXT beside the input]
    #[arg(short, long, value_name = "FILE", conflicts_with = "out_dir")]
    output: Option<PathBuf>,
    /// The folder that the images go to
    #[arg(long, value_name = "DIR")]
    pub(super) out_dir: Option<PathBuf>,
    /// Where the report goes [default: the image's name plus .json]
    #[arg(long, value_name = "FILE", hide_short_help = true)]
    report: Option<PathBuf>,
    /// Also write a page of diagnostics that shows why the result can be trusted
    #[arg(long, value_name = "FILE.html")]
    pub(super) plot: Option<PathBuf>,
    /// Also write each pixel's standard error, NaN where it is missing (--l2 without --nonneg)
    #[arg(long, value_name = "FILE", hide_short_help = true, conflicts_with = "shard")]
    pub(super) uncertainty: Option<PathBuf>,
    /// Also print the report to standard output, one line for each input
    #[arg(long)]
    pub(super) json: bool,
}

/// One input and the files made from it.
pub(super) struct Item {
    pub(super) input: PathBuf,
    pub(super) output: PathBuf,
    pub(super) report: Option<PathBuf>,
}

fn is_stream(path: &Path) -> bool {
    path == Path::new(STANDARD_STREAM)
}

impl Item {
    /// The report is written last, so with it there the rest is whole.
    pub(super) fn is_done(&self) -> bool {
        self.output.is_file() && self.report.as_ref().is_some_and(|report| report.is_file())
    }

    fn outputs(&self) -> impl Iterator<Item = &Path> {
        [Some(&self.output), self.report.as_ref()].into_iter().flatten().map(|path| &**path)
    }
}

impl Destinations {
    pub(super) fn plan(
        &self,
        mut inputs: Vec<Input>,
        side_inputs: &[PathBuf],
        usual_format: impl Fn(&Path) -> &'static Format,
    ) -> Result<Vec<Item>> {
        // A PSF or a flat that lies among the pictures is not one of them.
        let sides: Vec<PathBuf> = side_inputs.iter().map(|side| resolved(side)).collect();
        if inputs.len() > 1 && !sides.is_empty() {
            inputs.retain(|input| !sides.contains(&resolved(&input.path)));
        }
        if inputs.len() > 1
            && [&self.output, &self.report, &self.plot, &self.uncertainty].into_iter().any(Option::is_some)
        {
            return Err(usage(format!(
                "-o, --report, --plot and --uncertainty name one file, but there are {} inputs; use --out-dir",
                inputs.len()
            )));
        }
        let item = |Input { path: input, branch }: Input| {
            let name = || default_name(&input, usual_format(&input));
            let output = self.output.clone().unwrap_or_else(|| match &self.out_dir {
                _ if is_stream(&input) => input.clone(),
                Some(folder) => folder.join(branch).join(name()),
                None => input.with_file_name(name()),
            });
            for image in self.uncertainty.iter().chain([&output]) {
                Format::for_output(image).with_context(|| image.display().to_string())?;
            }
            if is_stream(&output) && (self.json || std::io::stdout().is_terminal()) {
                return Err(usage(
                    "the image would go to standard output, which is a terminal or has --json; give -o FILE",
                ));
            }
            let report =
                self.report.clone().or_else(|| (!is_stream(&output)).then(|| output.with_added_extension("json")));
            Ok(Item { input, output, report })
        };
        let items = inputs.into_iter().map(item).collect::<Result<Vec<_>>>()?;
        let outputs = items.iter().flat_map(|item| {
            item.outputs()
                .chain(self.plot.as_deref())
                .chain(self.uncertainty.as_deref())
                .map(|path| (path, &*item.input))
        });
        let inputs = items.iter().map(|item| &item.input).chain(side_inputs).map(|input| &**input);
        check_safe(inputs.filter(|input| !is_stream(input)), outputs)?;
        Ok(items)
    }
}

/// `in.png` gives `in.ame.png`; when the format changes, `in.jpg` gives `in.jpg.ame.png`.
fn default_name(input: &Path, format: &Format) -> OsString {
    let kept = Format::from_extension(input) == Some(format);
    let (stem, extension) = if kept { (input.file_stem(), input.extension()) } else { (input.file_name(), None) };
    let mut name = stem.unwrap_or_default().to_owned();
    name.push(".ame.");
    name.push(extension.unwrap_or(format.extension().as_ref()));
    name
}

/// Refuses an output that is an input, or that two results would share. Each output comes with its input.
pub(super) fn check_safe<'a>(
    inputs: impl Iterator<Item = &'a Path>,
    outputs: impl Iterator<Item = (&'a Path, &'a Path)>,
) -> Result<()> {
    let with_companion = |path: &Path| [Some(path.to_owned()), io::companion(path)].into_iter().flatten();
    let inputs: HashMap<PathBuf, &Path> =
        inputs.flat_map(|input| with_companion(input).map(move |path| (resolved(&path), input))).collect();
    let mut taken = HashMap::new();
    for (output, source) in outputs.flat_map(|(output, source)| with_companion(output).map(move |path| (path, source)))
    {
        let place = resolved(&output);
        // Resolving misses hard links, and names that differ in case only where the file system ignores it.
        let linked = same_file::is_same_file(&output, source).unwrap_or(false).then_some(source);
        if let Some(input) = inputs.get(&place).copied().or(linked) {
            return Err(usage(format!(
                "{} would overwrite the input {}; choose another name",
                output.display(),
                input.display()
            )));
        }
        if let Some(other) = taken.insert(place, source) {
            let (output, first, second) = (output.display(), other.display(), source.display());
            let whose =
                if other == source { "by two of the options".into() } else { format!("for {first} and for {second}") };
            return Err(usage(format!("{output} would be written twice, {whose}")));
        }
    }
    Ok(())
}

/// The path with its links and dots resolved, as far as it exists.
fn resolved(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| match (path.parent(), path.file_name()) {
        (Some(folder), Some(name)) => resolved(if folder == "" { Path::new(".") } else { folder }).join(name),
        _ => path.into(),
    })
}
