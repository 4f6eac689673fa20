//! NeXus's NXtomo: all frames in one stack, with a key that says what each is.

use hdf5_reader::group::Group;

use super::frames::Frames;
use super::{angle_unit, array, attribute, damaged};
use crate::array::metadata::{Recorded, Voxel, microns_in};
use crate::error::{Result, refuse};
use crate::io::Opened;
use crate::io::hdf5::File;

const PROJECTION: f64 = 0.0;
const FLAT: f64 = 1.0;
const DARK: f64 = 2.0;
const DETECTOR: &str = "instrument/detector";

/// The entries with an image key. Some beamlines put theirs inside an entry of their own.
fn entries(file: &File) -> Result<Vec<String>> {
    let names = |group: Group| group.member_names().map(|(groups, _)| groups).map_err(damaged);
    let mut entries = Vec::new();
    for outer in names(file.main.root_group().map_err(damaged)?)? {
        let inner = names(file.main.group(&outer).map_err(damaged)?)?;
        let mut paths = [format!("/{outer}")].into_iter().chain(inner.iter().map(|inner| format!("/{outer}/{inner}")));
        entries.extend(paths.find(|path| file.main.dataset(&format!("{path}/{DETECTOR}/image_key")).is_ok()));
    }
    Ok(entries)
}

/// The entry that is `wanted`, by its name or its data's; or else the first.
pub(super) fn open(file: &File, wanted: Option<&str>) -> Result<Option<Opened>> {
    let mut entries = entries(file)?;
    if let Some(wanted) = wanted {
        entries.retain(|entry| [entry.clone(), format!("{entry}/{DETECTOR}/data")].contains(&format!("/{wanted}")));
    }
    let Some((entry, others)) = entries.split_first() else { return Ok(None) };
    let Some(mut frames) = file.find(&format!("{entry}/{DETECTOR}/data"))?.map(Frames::of).transpose()?.flatten()
    else {
        refuse!(Format, "{entry}/{DETECTOR}/data is missing, or is not a stack of frames");
    };
    let count = frames.numbers.len();
    let for_each_frame = |path: &str| -> Result<Vec<f64>> {
        match array(file, path)? {
            Some(list) if list.samples.len() == count => Ok(list.samples.iter().collect()),
            _ => refuse!(Format, "{path} does not have a value for each of the {count} frames"),
        }
    };
    let angle_path = format!("{entry}/sample/rotation_angle");
    let (keys, angles) = (for_each_frame(&format!("{entry}/{DETECTOR}/image_key"))?, for_each_frame(&angle_path)?);
    let with_key = |key: f64| (0..count).filter(|&frame| keys[frame] == key).collect::<Vec<_>>();
    frames.numbers = with_key(PROJECTION);
    if frames.numbers.is_empty() {
        refuse!(Format, "the image key of {entry} marks no frame as a projection");
    }
    let recorded = Recorded {
        flat: frames.mean(&with_key(FLAT))?,
        dark: frames.mean(&with_key(DARK))?,
        angles: Some(frames.numbers.iter().map(|&frame| angles[frame]).collect()),
        angle_unit: file.find(&angle_path)?.as_ref().map(angle_unit).unwrap_or_default(),
    };
    let microns = |axis: char| {
        let path = format!("{entry}/{DETECTOR}/{axis}_pixel_size");
        let unit = microns_in(&attribute(&file.find(&path).ok()??, "units")?)?;
        Some(array(file, &path).ok()??.samples.iter().next()? * unit).filter(|&size| size > 0.0)
    };
    let mut opened = frames.opened();
    opened.header.axes = Some("AZX".into());
    opened.header.metadata.other_images = others.into();
    opened.header.metadata.scan = Some(Box::new(recorded));
    opened.header.metadata.voxel = microns('x').map(|width| Voxel::of_microns([None, microns('y'), Some(width)]));
    Ok(Some(opened))
}
