//! Data Exchange, the layout of synchrotrons: projections, flats, darks and angles.

use super::frames::Frames;
use super::{angle_unit, array, attribute};
use crate::array::Image;
use crate::array::metadata::Recorded;
use crate::error::Result;
use crate::io::Opened;
use crate::io::hdf5::File;

pub(super) fn open(file: &File) -> Result<Option<Opened>> {
    const DATA: &str = "/exchange/data";
    const ANGLES: &str = "/exchange/theta";
    let Some(data) = file.find(DATA)? else { return Ok(None) };
    let is_of_sinograms = has_rows_first(attribute(&data, "axes"));
    let mut opened = match Frames::of(data)? {
        Some(frames) => frames.opened(),
        None => match array(file, DATA)? {
            Some(image) => image.into(),
            None => return Ok(None),
        },
    };
    let recorded = Recorded {
        flat: mean_frame(file, "/exchange/data_white")?,
        dark: mean_frame(file, "/exchange/data_dark")?,
        angles: array(file, ANGLES)?.map(|angles| angles.samples.iter().collect()),
        angle_unit: file.find(ANGLES)?.as_ref().map(angle_unit).unwrap_or_default(),
    };
    opened.header.axes = (opened.header.shape.len() == 3).then(|| if is_of_sinograms { "ZAX" } else { "AZX" }.into());
    opened.header.metadata.scan = Some(Box::new(recorded));
    Ok(Some(opened))
}

/// The attribute `axes` is `theta:y:x`, or `y:theta:x` for sinograms.
fn has_rows_first(axes: Option<String>) -> bool {
    axes.is_some_and(|axes| axes.starts_with("y:"))
}

/// Or all frames, where they cannot be read one at a time.
fn mean_frame(file: &File, path: &str) -> Result<Option<Image>> {
    let Some(dataset) = file.find(path)? else { return Ok(None) };
    if has_rows_first(attribute(&dataset, "axes")) {
        let swapped = |image: Image| match *image.shape() {
            [rows, count, width] => {
                let samples = image.samples.permuted(image.shape(), &[1, 0, 2]);
                Image { samples, header: crate::array::Header { shape: vec![count, rows, width], ..image.header } }
            }
            _ => image,
        };
        return Ok(array(file, path)?.map(swapped));
    }
    match Frames::of(dataset)? {
        Some(frames) => frames.mean(&frames.numbers),
        None => array(file, path),
    }
}
