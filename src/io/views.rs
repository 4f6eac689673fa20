//! Files of one projection each, as one scan.

use std::ops::Range;
use std::path::PathBuf;

use super::{Content, Opened, planes};
use crate::array::{Header, Samples};
use crate::error::{AboutFile, Result, refuse};

struct Views {
    paths: Vec<PathBuf>,
    /// That of each.
    header: Header,
}

/// Refuses views that differ in size, before any is used.
pub(crate) fn open(paths: &[PathBuf]) -> Result<Opened> {
    let header_of = |path: &PathBuf| super::open(path).map(|opened| opened.header).reading(path);
    let Some((first, others @ [_, ..])) = paths.split_first() else {
        refuse!(Data, "`projections` needs a file for each view, and there is only one");
    };
    let mut header = header_of(first)?;
    if !(1..=2).contains(&header.shape.len()) || header.complex {
        refuse!(Data, "{} has the shape {:?}, and a view is one grey picture", first.display(), header.shape);
    }
    for path in others {
        let own = header_of(path)?;
        if (&own.shape, own.complex) != (&header.shape, false) {
            let (path, first) = (path.display(), first.display());
            refuse!(Data, "the views differ in size: {path} is {:?}, and {first} is {:?}", own.shape, header.shape);
        }
        header.stored = if own.stored.is_wide() { own.stored } else { header.stored };
    }
    let whole = Header {
        shape: [&[paths.len()], &header.shape[..]].concat(),
        axes: Some(if header.shape.len() == 2 { "AZX" } else { "AX" }.into()),
        ..header.clone()
    };
    Ok(Opened { header: whole, content: Box::new(Views { paths: paths.into(), header }) })
}

impl Content for Views {
    fn read(&mut self, span: Range<usize>) -> Result<Samples> {
        let len = self.header.numbers();
        let mut samples = Samples::with_capacity(self.header.stored, span.len());
        for (number, within) in planes::parts_of(span, len) {
            let path = &self.paths[number];
            let mut view = super::open(path).reading(path)?;
            if view.header.shape != self.header.shape || view.header.complex {
                refuse!(Data, "{} changed while it was being read", path.display());
            }
            let part = view.read(within).reading(path)?;
            samples.extend(&part, 0..part.len());
        }
        Ok(samples)
    }
}
