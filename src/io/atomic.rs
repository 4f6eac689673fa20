//! Outputs that appear whole or not at all.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::{Builder, TempPath};

use super::writeback::Writeback;

/// The name that stands for standard input or output.
pub(crate) const STANDARD_STREAM: &str = "-";

/// A file that has no name, or a temporary one, until it is committed. Dropping it leaves nothing behind.
pub(crate) struct Staged(Kind);

enum Kind {
    /// Standard output, a device or a pipe, which cannot be replaced and is written directly.
    Stream(BufWriter<Box<dyn Write + Send>>),
    File {
        file: BufWriter<Writeback>,
        temporary: Option<TempPath>,
        destination: PathBuf,
    },
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Makes something under a new temporary name beside `destination`.
fn under_temporary_name<T>(destination: &Path, make: impl FnMut(&Path) -> io::Result<T>) -> io::Result<(T, TempPath)> {
    Ok(Builder::new().prefix(".ame.").suffix(".part").make_in(folder_of(destination), make)?.into_parts())
}

/// Linux has files with no name, which not even a kill leaves behind. Some file systems lack them.
#[cfg(target_os = "linux")]
mod nameless {
    use std::os::fd::AsRawFd;

    use rustix::fs::{AtFlags, CWD, Mode, OFlags};

    use super::*;

    fn link_of(file: &File) -> PathBuf {
        format!("/proc/self/fd/{}", file.as_raw_fd()).into()
    }

    pub(super) fn create(folder: &Path) -> Option<File> {
        let file =
            rustix::fs::open(folder, OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC, Mode::from_raw_mode(0o666));
        file.ok().map(File::from).filter(|file| link_of(file).exists())
    }

    pub(super) fn name(file: &File, path: &Path) -> io::Result<()> {
        Ok(rustix::fs::linkat(CWD, link_of(file), CWD, path, AtFlags::SYMLINK_FOLLOW)?)
    }
}

#[cfg(not(target_os = "linux"))]
mod nameless {
    use super::*;

    pub(super) fn create(_folder: &Path) -> Option<File> {
        None
    }

    pub(super) fn name(_file: &File, _path: &Path) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

impl Staged {
    pub(crate) fn new(path: &Path) -> io::Result<Self> {
        if path == Path::new(STANDARD_STREAM) {
            return Ok(Self(Kind::Stream(BufWriter::new(Box::new(io::stdout())))));
        }
        let existing = fs::metadata(path).ok();
        if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
            return Ok(Self(Kind::Stream(BufWriter::new(Box::new(File::create(path)?)))));
        }
        // Through a symbolic link, its target is replaced and not the link.
        let destination = fs::canonicalize(path).unwrap_or_else(|_| path.into());
        let (file, temporary) = match nameless::create(folder_of(&destination)) {
            Some(file) => (file, None),
            None => under_temporary_name(&destination, |path| File::create_new(path))
                .map(|(file, name)| (file, Some(name)))?,
        };
        if let Some(existing) = existing {
            // Some file systems have no permissions to keep.
            _ = file.set_permissions(existing.permissions());
        }
        Ok(Self(Kind::File { file: BufWriter::new(Writeback::new(file)), temporary, destination }))
    }

    /// Has the system store what was written. A full quota on a network disk shows only here.
    pub(crate) fn seal(mut self) -> io::Result<Sealed> {
        self.flush()?;
        let Kind::File { file, temporary, destination } = self.0 else { return Ok(Sealed(None)) };
        let file = file.into_inner().map_err(io::IntoInnerError::into_error)?.file;
        match file.sync_data() {
            // Some file systems cannot be asked to.
            Err(error) if matches!(error.kind(), io::ErrorKind::Unsupported | io::ErrorKind::InvalidInput) => {}
            result => result?,
        }
        let temporary = match temporary {
            Some(temporary) => temporary,
            None => under_temporary_name(&destination, |path| nameless::name(&file, path))?.1,
        };
        close(file)?;
        Ok(Sealed(Some((temporary, destination))))
    }
}

/// A file that is stored whole, under a temporary name. Dropping it leaves nothing behind.
pub(crate) struct Sealed(Option<(TempPath, PathBuf)>);

impl Sealed {
    /// Gives the file its name. Files that belong together are all sealed before the first gets its own.
    pub(crate) fn commit(self) -> io::Result<()> {
        match self.0 {
            Some((temporary, destination)) => temporary.persist(destination).map_err(|error| error.error),
            None => Ok(()),
        }
    }
}

/// Dropping a file would ignore an error.
fn close(file: File) -> io::Result<()> {
    #[cfg(unix)]
    nix::unistd::close(file)?;
    #[cfg(not(unix))]
    drop(file);
    Ok(())
}

/// A closed pipe means that the reader has seen enough, and is no error.
fn unless_closed<T>(result: io::Result<T>, otherwise: T) -> io::Result<T> {
    result.or_else(|error| if error.kind() == io::ErrorKind::BrokenPipe { Ok(otherwise) } else { Err(error) })
}

impl Write for Staged {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match &mut self.0 {
            Kind::Stream(stream) => unless_closed(stream.write(bytes), bytes.len()),
            Kind::File { file, .. } => file.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        match &mut self.0 {
            Kind::Stream(stream) => unless_closed(stream.flush(), ()),
            Kind::File { file, .. } => file.flush(),
        }
    }
}
