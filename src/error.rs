//! The library's error type.

/// Why a restoration, a read or a write could not be done. The message names the cause but not the file.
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
}

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// Returns early with the named kind of [`Error`] and a formatted message.
macro_rules! refuse {
    ($kind:ident, $($message:tt)+) => {
        return Err($crate::error::Error::$kind(format!($($message)+)))
    };
}
pub(crate) use refuse;
