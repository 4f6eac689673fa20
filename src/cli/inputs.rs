//! From the names on the command line to a list of files.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use walkdir::{DirEntry, WalkDir};

use crate::io::{self, Format, Holds};
use crate::stream::resolved;

/// One file to restore.
pub(super) struct Input {
    pub(super) path: PathBuf,
    /// The folder that it lies in, below the one that was named.
    pub(super) branch: PathBuf,
}

/// Files as they were named, and the pictures of each folder in the order of their names, which is the same on every
/// machine; then the other files of those folders. A subfolder that cannot be listed stays among the inputs, so that its
/// failure is reported.
pub(super) fn expand(names: &[PathBuf], recursive: bool) -> Result<(Vec<Input>, Vec<PathBuf>)> {
    let mut inputs = Vec::new();
    let mut passed_over = Vec::new();
    for name in names {
        if !name.is_dir() || io::is_store(name) {
            inputs.push(Input { path: name.clone(), branch: PathBuf::new() });
            continue;
        }
        name.read_dir().with_context(|| name.display().to_string())?;
        let walk =
            WalkDir::new(name).min_depth(1).max_depth(if recursive { usize::MAX } else { 1 }).sort_by_file_name();
        let mut paths = Vec::new();
        for entry in walk.into_iter().filter_entry(|entry| !is_hidden(entry)) {
            match entry.map(DirEntry::into_path) {
                Ok(path) if path.is_dir() || is_result(&path) => {}
                Ok(path) if is_picture(&path) => paths.push(path),
                Ok(path) if io::companion(&path).is_some_and(|other| other.is_file()) => {}
                Ok(path) => passed_over.push(path),
                Err(error) => paths.extend(error.path().map(Into::into)),
            }
        }
        if paths.is_empty() {
            let hint = if recursive { "" } else { "; --recursive looks in its subfolders" };
            let others = if passed_over.is_empty() { String::new() } else { format!("; {}", in_words(&passed_over)) };
            bail!("{}: the folder holds no pictures{hint}{others}", name.display());
        }
        let branch = |path: &Path| {
            path.parent().and_then(|folder| folder.strip_prefix(name).ok()).map(Into::into).unwrap_or_default()
        };
        inputs.extend(paths.into_iter().map(|path| Input { branch: branch(&path), path }));
    }
    Ok((inputs, passed_over))
}

/// Leaves one input, which has the name of the folder or of the first view, and returns the views in natural order.
pub(super) fn as_one_scan(found: &mut Vec<Input>, names: &[PathBuf], side_inputs: &[PathBuf]) -> Vec<PathBuf> {
    let sides: Vec<PathBuf> = side_inputs.iter().map(|side| resolved(side)).collect();
    let mut views: Vec<PathBuf> = found.drain(..).map(|input| input.path).collect();
    if views.iter().any(|view| !sides.contains(&resolved(view))) {
        views.retain(|view| !sides.contains(&resolved(view)));
    }
    views.sort_by_cached_key(|view| natural_key(view));
    let name = match names {
        [folder] if folder.is_dir() && folder.file_name().is_some() => folder.components().collect(),
        [folder] if folder.is_dir() => resolved(folder),
        _ => views[0].clone(),
    };
    found.push(Input { path: name, branch: PathBuf::new() });
    views
}

/// Runs of digits count as numbers, so that `view9` comes before `view10`.
fn natural_key(path: &Path) -> Vec<(usize, Vec<u8>)> {
    let runs = path.as_os_str().as_encoded_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    let key = |run: &[u8]| {
        let digits = &run[run.iter().take_while(|&&byte| byte == b'0').count()..];
        if run[0].is_ascii_digit() { (digits.len(), digits.into()) } else { (usize::MAX, run.into()) }
    };
    runs.map(key).collect()
}

/// Names the first few of each extension, so that no kind of file goes unmentioned.
pub(super) fn in_words(passed_over: &[PathBuf]) -> String {
    const NAMED: usize = 3;
    let mut kinds: BTreeMap<_, Vec<String>> = BTreeMap::new();
    for path in passed_over {
        kinds.entry(path.extension().map(OsStr::to_ascii_lowercase)).or_default().push(path.display().to_string());
    }
    let of_kind = |names: &Vec<String>| match names.split_at(names.len().min(NAMED)) {
        (named, []) => named.join(", "),
        (named, others) => format!("{} and {} more of that kind", named.join(", "), others.len()),
    };
    let kinds: Vec<String> = kinds.values().map(of_kind).collect();
    format!("skipped, as no picture of a format that is read: {}", kinds.join("; "))
}

fn is_hidden(entry: &DirEntry) -> bool {
    entry.depth() > 0 && entry.file_name().as_encoded_bytes().starts_with(b".")
}

fn is_result(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.to_string_lossy().contains(".ame."))
}

/// Text is left out, as it is more often notes than data. Scanners give DICOM files no extension.
fn is_picture(path: &Path) -> bool {
    match Format::from_extension(path) {
        Some(format) => format.holds != Holds::Table,
        None => io::is_dicom(path),
    }
}
