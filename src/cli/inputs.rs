//! From the names on the command line to a list of files.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use walkdir::{DirEntry, WalkDir};

use crate::io::{Format, Holds};

/// One file to restore.
pub(super) struct Input {
    pub(super) path: PathBuf,
    /// The folder that it lies in, below the one that was named.
    pub(super) branch: PathBuf,
}

/// Files as they were named, and the pictures of each folder in the order of their names, which is the same on every
/// machine. A subfolder that cannot be listed stays in the list, so that its failure is reported.
pub(super) fn expand(names: &[PathBuf], recursive: bool) -> Result<Vec<Input>> {
    let mut inputs = Vec::new();
    for name in names {
        if !name.is_dir() {
            inputs.push(Input { path: name.clone(), branch: PathBuf::new() });
            continue;
        }
        name.read_dir().with_context(|| name.display().to_string())?;
        let walk =
            WalkDir::new(name).min_depth(1).max_depth(if recursive { usize::MAX } else { 1 }).sort_by_file_name();
        let paths = walk.into_iter().filter_entry(|entry| !is_hidden(entry)).filter_map(|entry| match entry {
            Ok(entry) => Some(entry.into_path()).filter(|path| is_picture(path) && !path.is_dir()),
            Err(error) => error.path().map(Into::into),
        });
        let branch = |path: &Path| {
            path.parent().and_then(|folder| folder.strip_prefix(name).ok()).map(Into::into).unwrap_or_default()
        };
        let before = inputs.len();
        inputs.extend(paths.map(|path| Input { branch: branch(&path), path }));
        if inputs.len() == before {
            bail!(
                "{}: the folder holds no pictures{}",
                name.display(),
                if recursive { "" } else { "; --recursive looks in its subfolders" }
            );
        }
    }
    Ok(inputs)
}

fn is_hidden(entry: &DirEntry) -> bool {
    entry.depth() > 0 && entry.file_name().as_encoded_bytes().starts_with(b".")
}

/// Text is left out, as it is more often notes than data; so are earlier results.
fn is_picture(path: &Path) -> bool {
    let is_result = path.file_name().is_some_and(|name| name.to_string_lossy().contains(".ame."));
    !is_result && Format::from_extension(path).is_some_and(|format| format.holds != Holds::Table)
}
