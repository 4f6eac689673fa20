//! The checks that keep files safe.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use crate::error::{Result, refuse};
use crate::io;

/// Refuses an output that is an input, or that two results would share. Each output comes with its input.
pub(crate) fn check_safe<'a>(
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
            refuse!(Options, "{} would overwrite the input {}; choose another name", output.display(), input.display());
        }
        if let Some(other) = taken.insert(place, source) {
            let output = output.display();
            let first = other.display();
            let second = source.display();
            let whose =
                if other == source { "by two of the options".into() } else { format!("for {first} and for {second}") };
            refuse!(Options, "{output} would be written twice, {whose}");
        }
    }
    Ok(())
}

/// The path with its links and dots resolved, as far as it exists.
pub(crate) fn resolved(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| match (path.parent(), path.file_name()) {
        (Some(folder), Some(name)) => resolved(if folder == "" { Path::new(".") } else { folder }).join(name),
        _ => path.into(),
    })
}
