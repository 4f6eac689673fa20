//! The PSFs that were used, as an image that is read back as the same PSFs.

use std::collections::BTreeMap;

use crate::array::{Grid, Header, Image};
use crate::operator::kernel::Kernel;

/// From the kernel of each channel of the image that `restored` describes, with its axes named.
pub(crate) fn as_image(kernels: &BTreeMap<usize, Kernel>, restored: &Header) -> Image {
    let none = Kernel::IDENTITY;
    // Red, green and blue have one kernel between them.
    let of_channel = |channel: usize| kernels.get(&channel).or(kernels.values().next()).unwrap_or(&none).samples();
    let mut channels: Vec<(Grid, Vec<f64>)> = (0..restored.channels()).map(of_channel).collect();
    if channels.iter().all(|own| *own == channels[0]) {
        channels.truncate(1);
    }
    let letters = restored.axes.as_deref().unwrap_or_default();
    let widest = [0, 1, 2].map(|axis| channels.iter().map(|(own, _)| own.0[axis]).max().unwrap_or(1));
    let dimensions = if widest[0] > 1 { 3 } else { letters.matches(['Z', 'Y', 'X']).count().clamp(1, 2) };
    // With a border of zeros, a faint rim is not taken for a background.
    let grid = Grid([0, 1, 2].map(|axis| widest[axis] + if axis > 0 && axis >= 3 - dimensions { 2 } else { 0 }));
    let mut values = vec![0.0; channels.len() * grid.len()];
    for (plane, (own, samples)) in values.chunks_mut(grid.len()).zip(&channels) {
        let corner = grid.middle(*own);
        for (index, &sample) in samples.iter().enumerate() {
            plane[grid.index([0, 1, 2].map(|axis| corner[axis] + own.position(index)[axis]))] = sample as f32;
        }
    }
    let (mut shape, mut axes) = (grid.0[3 - dimensions..].to_vec(), "ZYX"[3 - dimensions..].to_owned());
    if channels.len() > 1 {
        shape.insert(0, channels.len());
        axes.insert(0, 'C');
    }
    let mut image = Image::new(shape, values);
    image.header.axes = Some(axes);
    image.header.metadata.voxel = restored.metadata.voxel.clone();
    image
}
