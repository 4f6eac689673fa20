//! Outputs that appear whole or not at all.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

/// A file that is written under a temporary name beside its own. Dropping it leaves nothing behind.
pub(crate) struct Staged {
    file: BufWriter<File>,
    /// `None` for a device or a pipe, which cannot be replaced and is written directly.
    temporary: Option<TempPath>,
    destination: PathBuf,
}

impl Staged {
    pub(crate) fn new(path: &Path) -> io::Result<Self> {
        let existing = fs::metadata(path).ok();
        if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
            return Ok(Self { file: BufWriter::new(File::create(path)?), temporary: None, destination: path.into() });
        }
        // Through a symbolic link, its target is replaced and not the link.
        let destination = fs::canonicalize(path).unwrap_or_else(|_| path.into());
        let folder = destination.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        // Opening the file here gives it the permissions of any new file, and errors without the temporary name.
        let create = |path: &Path| File::options().write(true).create_new(true).open(path);
        let (file, temporary) =
            tempfile::Builder::new().prefix(".ame.").suffix(".part").make_in(folder, create)?.into_parts();
        if let Some(existing) = existing {
            // Some file systems have no permissions to keep.
            _ = file.set_permissions(existing.permissions());
        }
        Ok(Self { file: BufWriter::new(file), temporary: Some(temporary), destination })
    }

    /// Gives the file its name.
    pub(crate) fn commit(mut self) -> io::Result<()> {
        self.file.flush()?;
        drop(self.file);
        self.temporary.map_or(Ok(()), |temporary| temporary.persist(&self.destination).map_err(|error| error.error))
    }
}

impl Write for Staged {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}
