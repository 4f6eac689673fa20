//! The layout of the fastMRI collection: slices, coils if there are several, readout and lines.

use super::array;
use super::ismrmrd::Protocol;
use crate::array::Image;
use crate::array::metadata::Acquisition;
use crate::error::{Result, refuse};
use crate::io::hdf5::File;

pub(super) fn read(file: &File) -> Result<Option<Image>> {
    let Some(mut image) = array(file, "/kspace")? else { return Ok(None) };
    let letters = match image.shape().len() {
        2 => "YX",
        3 => "TYX",
        4 => "TCYX",
        _ => refuse!(
            Format,
            "kspace has the shape {:?}, and fastMRI's has slices, coils, rows and columns",
            image.shape()
        ),
    };
    image.header.axes = Some(letters.into());
    if let Some(protocol) = Protocol::read(file, "/ismrmrd_header")? {
        // The rows run along the readout, which the protocol calls x.
        let [_, y, x] = protocol.image_sides;
        image.header.metadata.acquisition =
            Some(Box::new(Acquisition { image_sides: vec![x, y], ..Acquisition::default() }));
        image.header.metadata.voxel = protocol.voxel().map(|mut voxel| {
            voxel.size.swap(1, 2);
            voxel
        });
    }
    Ok(Some(image))
}
