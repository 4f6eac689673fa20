//! The library's error type.

use std::path::{Path, PathBuf};

/// Why a restoration, a read or a write could not be done.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An option has a senseless value, or two options contradict each other.
    #[error("{0}")]
    Options(String),
    /// The data do not suit the task: shapes that disagree, or nothing measured.
    #[error("{0}")]
    Data(String),
    /// A file is damaged, or of a kind that cannot be read or written exactly.
    #[error("{0}")]
    Format(String),
    /// The image is past the size limit, or needs more memory than there is.
    #[error("{0}")]
    TooLarge(String),
    /// The operating system refused a read or a write.
    #[error(transparent)]
    Io(#[from] std::io::Error),
    /// [`Control::cancel`](crate::Control::cancel) was called.
    #[error("the work was cancelled")]
    Cancelled,
    /// From [`restore_file`](crate::restore_file): the input could not be read or used.
    #[error("{}", path.display())]
    #[non_exhaustive]
    Input {
        /// The input.
        path: PathBuf,
        /// What went wrong.
        source: Box<Error>,
    },
    /// From [`restore_file`](crate::restore_file): one of the outputs could not be written.
    #[error("cannot write {}", path.display())]
    #[non_exhaustive]
    Output {
        /// That output.
        path: PathBuf,
        /// What went wrong.
        source: Box<Error>,
    },
}

/// Says which file an error is about, unless it says so already.
pub(crate) trait AboutFile<T> {
    fn reading(self, path: &Path) -> Result<T>;
    fn writing(self, path: &Path) -> Result<T>;
}

impl<T, E: Into<Error>> AboutFile<T> for Result<T, E> {
    fn reading(self, path: &Path) -> Result<T> {
        self.map_err(|error| error.into().wrapped(|source| Error::Input { path: path.into(), source }))
    }

    fn writing(self, path: &Path) -> Result<T> {
        self.map_err(|error| error.into().wrapped(|source| Error::Output { path: path.into(), source }))
    }
}

impl Error {
    fn wrapped(self, wrap: impl FnOnce(Box<Self>) -> Self) -> Self {
        match self {
            Self::Cancelled | Self::Input { .. } | Self::Output { .. } => self,
            cause => wrap(Box::new(cause)),
        }
    }
}

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// Returns early with the named kind of [`Error`] and a formatted message.
macro_rules! refuse {
    ($kind:ident, $($message:tt)+) => {
        return Err($crate::error::Error::$kind(format!($($message)+)))
    };
}
pub(crate) use refuse;
