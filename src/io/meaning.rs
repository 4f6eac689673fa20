//! What an image's values and places mean, and how much of that a format keeps.

use super::{Format, fits, tiff};
use crate::array::Header;
use crate::array::metadata::Label;
use crate::warning::Warning;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Meaning {
    VoxelSize,
    Interval,
    /// A rule from stored values to physical ones.
    Calibration,
    ChannelNames,
    ChannelColours,
    Geography,
    Sky,
    Affine,
}

fn present(header: &Header) -> impl Iterator<Item = (Meaning, &'static str)> {
    let metadata = &header.metadata;
    let is_scaled = metadata.calibration.as_ref().is_some_and(|calibration| calibration.changes_values());
    let has = |part: fn(&Label) -> bool| metadata.labels.iter().any(part);
    let has_frames = header.axes.as_ref().is_some_and(|letters| letters.contains('T'));
    let all = [
        (metadata.voxel.as_ref().is_some_and(|voxel| voxel.unit != "pixel"), Meaning::VoxelSize, "the voxel size"),
        (metadata.interval.is_some() && has_frames, Meaning::Interval, "the frame interval"),
        (is_scaled || tiff::has_curve(metadata), Meaning::Calibration, "the calibration of the values"),
        (has(|label| label.name.is_some()), Meaning::ChannelNames, "the channels' names"),
        (has(|label| label.colour.is_some()), Meaning::ChannelColours, "the channels' colours"),
        (tiff::is_on_map(metadata), Meaning::Geography, "the georeferencing"),
        (fits::has_coordinates(metadata), Meaning::Sky, "the world coordinates"),
        (metadata.affine.is_some(), Meaning::Affine, "the affine, which places the image in the patient"),
    ];
    all.into_iter().filter(|(is_present, ..)| *is_present).map(|(_, meaning, name)| (meaning, name))
}

/// Names what a file of this `format` does not say of an image with this `header`.
pub(crate) fn loss_warning(header: &Header, format: &Format) -> Option<Warning> {
    let keeps = format.writer.as_ref()?.keeps;
    let lost: Vec<(Meaning, &str)> = present(header).filter(|&(meaning, _)| !keeps(header, meaning)).collect();
    let names: Vec<&str> = lost.iter().map(|(_, name)| *name).collect();
    let keeps_all = |other: &&Format| {
        other.writer.as_ref().is_some_and(|writer| present(header).all(|(meaning, _)| (writer.keeps)(header, meaning)))
    };
    // A PNG has a place for the pixel's size, but none for stacks or fractions.
    let mut cures = Format::all().filter(|other| other.extension() != "png");
    let cure = cures.find(keeps_all).map_or(String::new(), |other| format!("; .{} keeps all", other.extension()));
    let message = format!("the output's format has no place for {}{cure}", names.join(", nor for "));
    (!lost.is_empty()).then(|| Warning::new("metadata_lost", message))
}
