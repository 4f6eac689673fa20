//! NumPy's `.npz`: a zip archive of `.npy` files.

use std::io::Read;

use zip::ZipArchive;

use super::datasets::{self, Listed};
use super::format::{Format, Holds, Reader};
use super::{Opened, Source, foreign, npy, raw};
use crate::error::{Error, Result};

pub(super) static FORMAT: Format = Format {
    name: ".npz",
    extensions: &["npz"],
    holds: Holds::Arrays,
    recognises: |start| start.is_archive(),
    reader: Reader::Stream(open),
    writer: None,
};

fn damaged(error: impl std::fmt::Display) -> Error {
    Error::Format(format!("the zip archive is damaged or of an unsupported kind: {error}"))
}

fn open(source: Source) -> Result<Opened> {
    let mut archive = ZipArchive::new(source.bytes).map_err(damaged)?;
    let (mut arrays, mut members, mut others) = (Vec::new(), Vec::new(), Vec::new());
    for member in 0..archive.len() {
        let file = archive.by_index(member).map_err(damaged)?;
        let name = file.name().map_err(damaged)?.into_owned();
        let mut start = Vec::new();
        file.take(npy::LONGEST_START).read_to_end(&mut start).map_err(damaged)?;
        match (name.strip_suffix(".npy"), npy::Start::parse(&start)) {
            (Some(name), Ok(start)) => {
                arrays.push(Listed {
                    name: name.into(),
                    shape: if start.header.shape.is_empty() { vec![1] } else { start.header.shape.clone() },
                });
                members.push((member, start));
            }
            (Some(name), Err(error)) if source.dataset.as_deref() == Some(name) || archive.len() == 1 => {
                return Err(error);
            }
            _ => others.push(name),
        }
    }
    if arrays.is_empty() {
        return Err(foreign::archive(others.iter().map(String::as_str)));
    }
    let (member, start) = &members[datasets::choose(&arrays, source.dataset.as_deref())?];
    raw::check_room(start.header.numbers(), start.header.stored)?;
    let len = start.len + (start.header.numbers() * start.header.stored.bytes()) as u64;
    npy::open(Source::unpacked(archive.by_index(*member).map_err(damaged)?, len)?)
}
