//! What an ND2 file says of its loops and its optics.

use super::tree::Value;
use crate::array::metadata::{Fluorescence, Label, Metadata, Microscope, Mode, Voxel, positive};

const TIME: usize = 1;
const POSITIONS: usize = 2;
const SLICES: usize = 4;
const SPECTRUM: usize = 6;
const PHASES: usize = 8;

/// One loop of the acquisition.
pub(super) struct Loop {
    /// `P` for positions of the stage.
    pub(super) letter: char,
    pub(super) count: usize,
    /// In microns or seconds.
    step: Option<f64>,
}

/// Outermost first. Channels are no loop, as each frame holds all.
pub(super) fn loops(mut experiment: &Value) -> Vec<Loop> {
    let mut loops = Vec::new();
    loop {
        let settings = experiment.get("uLoopPars");
        let count = settings.count("uiCount");
        let seconds = |phase: &Value| {
            phase.number("dAvgPeriodDiff").and_then(positive).or(phase.number("dPeriod")).map(|ms| ms / 1e3)
        };
        let (letter, count, step) = match experiment.count("eType") {
            TIME => ('T', count, seconds(settings)),
            PHASES => {
                let phases = settings.get("pPeriod").items().enumerate();
                let used: Vec<&Value> = phases
                    .filter(|(number, _)| settings.get("pPeriodValid").is_set(*number))
                    .map(|(_, phase)| phase)
                    .collect();
                let count = used.iter().fold(0usize, |sum, phase| sum.saturating_add(phase.count("uiCount")));
                ('T', count, if let [only] = used[..] { seconds(only) } else { None })
            }
            POSITIONS => {
                let points = 0..settings.get("Points").items().count();
                ('P', points.filter(|&number| experiment.get("pItemValid").is_set(number)).count(), None)
            }
            SLICES => {
                let span =
                    || Some((settings.number("dZHigh")? - settings.number("dZLow")?).abs() / (count as f64 - 1.0));
                ('Z', count, settings.number("dZStep").and_then(positive).or_else(span))
            }
            SPECTRUM => ('C', 1, None),
            _ => ('T', count, None),
        };
        if count > 1 {
            loops.push(Loop { letter, count, step: step.and_then(positive) });
        }
        let Some(next) = experiment.get("ppNextLevelEx").items().next() else { return loops };
        experiment = next;
    }
}

/// From the notes of the first `picture`.
pub(super) fn metadata(picture: &Value, loops: &[Loop]) -> Metadata {
    let step = |letter: char| loops.iter().find(|own| own.letter == letter)?.step;
    let measure = |name: &str| picture.number(name).and_then(positive);
    let width = measure("dCalibration").filter(|_| picture.count("bCalibrated") != 0);
    let height = width.map(|width| width * measure("dAspect").unwrap_or(1.0));
    let planes = picture.get("sPicturePlanes");
    let planes = || planes.get("sPlaneNew").items().chain(planes.get("sPlane").items()).take(planes.count("uiCount"));
    let label = |plane: &Value| Label {
        name: plane.text("sDescription").map(Into::into),
        colour: plane.number("uiColor").map(|colour| [0, 8, 16].map(|shift| (colour as u32 >> shift) as u8)),
    };
    let immersion = measure("dRefractIndex1").or(measure("dRefractIndex2"));
    Metadata {
        voxel: width.map(|_| Voxel::of_microns([step('Z'), height, width])),
        interval: step('T'),
        labels: planes().map(label).collect(),
        microscope: Some(Box::new(Microscope {
            na: measure("dObjectiveNA"),
            immersion,
            channels: planes().map(light).collect(),
        })),
        ..Metadata::default()
    }
}

fn light(plane: &Value) -> Fluorescence {
    const FLUORESCENCE: usize = 1;
    /// Scanning, spinning and swept.
    const CONFOCAL: usize = 0x3E00;
    /// Structured light, super-resolution, two photons and total reflection.
    const OTHER: usize = 0x4007_C0C0;
    let wavelength = |spectrum: &str| {
        let filter = plane.get("pFilterPath").get("m_pFilter").items().next();
        peak(plane.get("pFluorescentProbe").get(spectrum)).or_else(|| peak(filter?.get(spectrum)))
    };
    let mode = match plane.count("uiModalityMask") {
        0 => Mode::Widefield,
        mask if mask & FLUORESCENCE == 0 || mask & OTHER != 0 => Mode::Other,
        mask if mask & CONFOCAL != 0 => Mode::Confocal,
        _ => Mode::Widefield,
    };
    Fluorescence { emission: wavelength("m_EmissionSpectrum"), excitation: wavelength("m_ExcitationSpectrum"), mode }
}

/// The middle of a spectrum's highest points, which for a filter are the edges of its band.
fn peak(spectrum: &Value) -> Option<f64> {
    let point = |point: &Value| Some((point.number("dTValue").unwrap_or(0.0), positive(point.number("dWavelength")?)?));
    let points: Vec<(f64, f64)> = spectrum.get("pPoint").items().filter_map(point).collect();
    let top = points.iter().map(|point| point.0).fold(f64::MIN, f64::max);
    let highest: Vec<f64> = points.iter().filter(|point| point.0 == top).map(|point| point.1).take(2).collect();
    positive(highest.iter().sum::<f64>() / highest.len() as f64)
}
