//! Diagnostics: a page that needs no other file, or a picture of the before and after.

mod axis;
mod chart;
mod curves;
mod page;
mod picture;
mod sheet;
mod verdict;

use std::io::Write;
use std::path::Path;

use crate::error::{Result, refuse};
use crate::io::atomic::{Sealed, Staged};
use crate::io::{self, Format};
use crate::report::Report;
#[cfg(feature = "python")]
pub(crate) use page::before_and_after;

/// Names that promise a drawing, which a page is not.
const DRAWINGS: [&str; 5] = ["svg", "pdf", "eps", "ps", "gif"];

/// The file of the diagnostics. It is opened first, so that one that cannot be written is found before the work.
pub(crate) enum Plot {
    Page(Staged),
    Picture(Box<io::Output>),
}

impl Plot {
    /// Refuses a name that promises what cannot be written.
    pub(crate) fn check(path: &Path) -> Result<()> {
        let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        if DRAWINGS.contains(&&*extension) {
            refuse!(Options, "`plot` writes a page (.html) or a picture (.png), and no .{extension}");
        }
        Ok(())
    }

    pub(crate) fn open(path: &Path) -> Result<Self> {
        Self::check(path)?;
        Ok(match Format::from_extension(path) {
            Some(format) if format.holds != io::Holds::Table => Self::Picture(Box::new(io::Output::new(path)?)),
            _ => Self::Page(Staged::new(path)?),
        })
    }

    pub(crate) fn seal(self, report: &Report) -> Result<Vec<Sealed>> {
        match self {
            Self::Page(mut file) => {
                file.write_all(page::html(report).as_bytes())?;
                Ok(vec![file.seal()?])
            }
            Self::Picture(mut file) => {
                file.write(&sheet::image(report))?;
                file.seal()
            }
        }
    }
}
