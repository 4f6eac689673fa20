//! The outputs of one input, which appear together when all are written, the report last.

use std::io::Write;
use std::path::Path;

use super::Files;
use crate::error::{AboutFile, Result};
use crate::io::atomic::{Sealed, Staged};
use crate::io::{self, Storing};
use crate::plot::Plot;
use crate::report::Report;

/// They are opened first, so that one that cannot be written is found before the work.
pub(super) struct Outputs<'a> {
    pub(super) image: (&'a Path, io::Output),
    pub(super) errors: Option<(&'a Path, io::Output)>,
    pub(super) psf: Option<(&'a Path, io::Output)>,
    page: Option<(&'a Path, Plot)>,
    report: Option<(&'a Path, Staged)>,
}

impl<'a> Outputs<'a> {
    pub(super) fn open(files: &'a Files) -> Result<Self> {
        let image = |path: &'a Path, storing| Result::<_>::Ok((path, io::Output::with(path, storing).writing(path)?));
        let text = |path: &'a Path| Result::<_>::Ok((path, Staged::new(path).writing(path)?));
        let page = |path: &'a Path| Result::<_>::Ok((path, Plot::open(path).writing(path)?));
        Ok(Self {
            image: image(&files.output, files.storing())?,
            errors: files.uncertainty.as_deref().map(|path| image(path, Storing::default())).transpose()?,
            psf: files.save_psf.as_deref().map(|path| image(path, Storing::default())).transpose()?,
            page: files.plot.as_deref().map(page).transpose()?,
            report: files.report.as_deref().map(text).transpose()?,
        })
    }

    pub(super) fn commit(self, report: &Report) -> Result<()> {
        let mut sealed: Vec<(&Path, Vec<Sealed>)> = Vec::new();
        for (path, file) in [self.image].into_iter().chain(self.errors).chain(self.psf) {
            sealed.push((path, file.seal().writing(path)?));
        }
        if let Some((path, page)) = self.page {
            sealed.push((path, page.seal(report).writing(path)?));
        }
        if let Some((path, mut file)) = self.report {
            file.write_all(report.to_json().as_bytes()).writing(path)?;
            sealed.push((path, vec![file.seal().writing(path)?]));
        }
        for (path, files) in sealed {
            files.into_iter().try_for_each(Sealed::commit).writing(path)?;
        }
        Ok(())
    }
}
