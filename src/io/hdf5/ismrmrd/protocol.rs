//! The XML header of an ISMRMRD scan.

use roxmltree::{Document, Node};

use crate::array::metadata::Voxel;
use crate::error::{Error, Result, refuse};
use crate::io::hdf5::File;
use crate::io::hdf5::damaged;

/// Of its first encoding. Sides are along Z, Y and X, which is the readout.
pub(in crate::io::hdf5) struct Protocol {
    pub(super) encoded_sides: [usize; 3],
    pub(in crate::io::hdf5) image_sides: [usize; 3],
    /// That of the image, in millimetres.
    field: Option<[f64; 3]>,
    /// The steps along Z and Y that pass through the zero frequency.
    pub(super) centre: [Option<usize>; 2],
    /// Such as `cartesian`, `epi` or `radial`.
    pub(super) trajectory: String,
    /// Such as `embedded`, `interleaved` or `separate`.
    pub(super) calibration: String,
}

fn text<'a, 'input>(node: Node<'a, 'input>, path: &[&str]) -> Option<&'a str> {
    let child = |node: Node<'a, 'input>, name: &&str| node.children().find(|child| child.tag_name().name() == *name);
    path.iter().try_fold(node, child)?.text().map(str::trim)
}

fn sides<T: std::str::FromStr>(encoding: Node<'_, '_>, space: &str, kind: &str) -> Option<[T; 3]> {
    let [z, y, x] = ["z", "y", "x"].map(|axis| text(encoding, &[space, kind, axis])?.parse().ok());
    Some([z?, y?, x?])
}

impl Protocol {
    pub(in crate::io::hdf5) fn read(file: &File, path: &str) -> Result<Option<Self>> {
        let Some(dataset) = file.find(path)? else { return Ok(None) };
        let xml = dataset.read_strings().map_err(damaged)?.concat();
        let document = Document::parse(xml.trim_end_matches('\0'))
            .map_err(|error| Error::Format(format!("the ISMRMRD header is not XML: {error}")))?;
        let encoding = document.root_element().children().find(|node| node.tag_name().name() == "encoding");
        let Some((encoding, encoded_sides)) =
            encoding.and_then(|node| Some((node, sides(node, "encodedSpace", "matrixSize")?)))
        else {
            refuse!(Format, "the ISMRMRD header has no encodedSpace with a matrixSize");
        };
        let centre = |step: &str| text(encoding, &["encodingLimits", step, "center"])?.parse().ok();
        let at_least_one = |sides: [usize; 3]| sides.map(|side| side.max(1));
        Ok(Some(
            Self {
                encoded_sides: at_least_one(encoded_sides),
                image_sides: at_least_one(sides(encoding, "reconSpace", "matrixSize").unwrap_or(encoded_sides)),
                field: sides(encoding, "reconSpace", "fieldOfView_mm"),
                centre: [centre("kspace_encoding_step_2"), centre("kspace_encoding_step_1")],
                trajectory: text(encoding, &["trajectory"]).unwrap_or("cartesian").into(),
                calibration: text(encoding, &["parallelImaging", "calibrationMode"]).unwrap_or_default().into(),
            }
            .with_encoded_pixels(sides(encoding, "encodedSpace", "fieldOfView_mm")),
        ))
    }

    /// A scanner may interpolate its image. On a grid the result has the pixels that were encoded, over the same field.
    fn with_encoded_pixels(mut self, encoded_field: Option<[f64; 3]>) -> Self {
        if let (Some(field), Some(encoded_field), "cartesian") = (&mut self.field, encoded_field, &self.trajectory[..])
        {
            for axis in (0..3).filter(|&axis| encoded_field[axis] > 0.0) {
                let pixel = encoded_field[axis] / self.encoded_sides[axis] as f64;
                self.image_sides[axis] = ((field[axis] / pixel).round() as usize).clamp(1, self.encoded_sides[axis]);
                field[axis] = pixel * self.image_sides[axis] as f64;
            }
        }
        self
    }

    pub(in crate::io::hdf5) fn voxel(&self) -> Option<Voxel> {
        let size = |axis: usize| Some(self.field?[axis] / self.image_sides[axis] as f64).filter(|&size| size > 0.0);
        self.field.map(|_| Voxel { size: [0, 1, 2].map(size), unit: "mm".into() })
    }
}
