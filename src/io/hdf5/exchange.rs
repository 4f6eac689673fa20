//! Data Exchange, the layout of synchrotrons: projections, flats, darks and angles.

use hdf5_reader::Hdf5File;

use super::array;
use crate::array::Image;
use crate::array::metadata::Recorded;
use crate::error::Result;

pub(super) fn read(file: &Hdf5File) -> Result<Option<Image>> {
    let part = |name: &str| array(file, &format!("/exchange/{name}"));
    let Some(mut image) = part("data")? else { return Ok(None) };
    let angles = part("theta")?.map(|angles| angles.samples.iter().collect());
    let recorded = Recorded { flat: part("data_white")?, dark: part("data_dark")?, angles };
    image.header.axes = (image.shape().len() == 3).then(|| "AZX".into());
    image.header.metadata.scan = Some(Box::new(recorded));
    Ok(Some(image))
}
