//! The blur of a photograph: none, a Gaussian, a disk or a free kernel, whichever is the most evident.

use rayon::prelude::*;

use super::{PreparedPsf, disk, edges, shapes};
use crate::array::statistics::quantile;
use crate::array::{Grid, Planes};
use crate::error::Result;
use crate::evidence::likelihood::MaximumEvidence;
use crate::evidence::passband::{TaperedSpectrum, highest_frequency};
use crate::findings::PsfReport;
use crate::warning::Warning;

/// A crop of this side holds a kernel of 150 pixels. It is chosen from so many places along each axis.
pub(super) const CROP_SIDE: usize = 640;
const PLACES: usize = 7;
/// A picture has one crop for each time that it has this many times a crop's area, and up to so many.
const AREAS_PER_CROP: f64 = 2.5;
pub(super) const MOST_CROPS: usize = 4;
/// Edges are looked for in differences over this many pixels, which a blur leaves, at every so many pixels.
const EDGE_LAG: usize = 8;
const EDGE_STEP: usize = 5;
/// A band is searched for rings if it is that of a picture of this side.
const LEAST_BAND_SIDE: f64 = 40.0;
/// In −2 ln evidence for each coefficient: a free kernel also fits the scene.
const FREE_CHARGE: f64 = 0.02;
/// A blur whose standard deviation is under this many pixels is that of any sharp picture. A free kernel
/// takes in the softness of its edges too.
const SHARP_WIDTH: f64 = 1.0;
const SHARP_FREE_WIDTH: f64 = 1.5;
/// Edges that are this many times as wide as a Gaussian are not explained by it.
const UNEXPLAINED_WIDTH: f64 = 1.5;
/// The steps above this rank are bare if they are so many times the median one, and their neighbours have less than this
/// share of them. Real shake leaves a third or more.
const STEP_RANK: f64 = 0.99;
const STEP_CONTRAST: f64 = 12.0;
const BARE_SHARE: f64 = 0.2;
/// The size of a kernel is that of the box with this share of its light.
const SIZED_LIGHT: f64 = 0.98;

/// The most telling parts of a picture, the best first.
pub(super) struct Crops {
    crops: Vec<Crop>,
    search: MaximumEvidence,
}

struct Crop {
    values: Vec<f32>,
    grid: Grid,
    spectrum: TaperedSpectrum,
}

/// How strong the edges of a box are in the direction that has the fewest.
fn telling(Planes { values, grid }: Planes<'_>, corner: [usize; 3], shape: Grid) -> f64 {
    let mut energies = [0.0; 2];
    for y in (0..shape.0[1] - EDGE_LAG).step_by(EDGE_STEP) {
        for x in (0..shape.0[2] - EDGE_LAG).step_by(EDGE_STEP) {
            let at = grid.index([0, corner[1] + y, corner[2] + x]);
            for (energy, stride) in energies.iter_mut().zip([grid.width(), 1]) {
                *energy += f64::from((values[at + EDGE_LAG * stride] - values[at]).powi(2).max(0.0));
            }
        }
    }
    energies[0].min(energies[1])
}

impl Crop {
    fn planes(&self) -> Planes<'_> {
        Planes { values: &self.values, grid: self.grid }
    }

    /// Whether its strongest edges across this `stride` are one pixel wide, as a drawing's are. No blur leaves those, but
    /// the spectrum of a drawing has zeros that would pass for a blur's.
    fn has_bare_steps(&self, stride: usize) -> bool {
        let step = |(before, after): (&f32, &f32)| f64::from(after - before);
        let steps: Vec<f64> = self.values.iter().zip(&self.values[stride..]).map(step).collect();
        let [typical, strong] = [0.5, STEP_RANK]
            .map(|rank| quantile(steps.iter().map(|step| step.abs()).filter(|size| !size.is_nan()), rank));
        let (mut own, mut beside) = (0.0, 0.0);
        // The step from the end of a row to the start of the next is none.
        let is_inner = |at: &usize| (1..self.grid.width() - 2).contains(&(at % self.grid.width()));
        for at in (stride..steps.len() - stride).filter(|at| is_inner(at) && steps[*at].abs() >= strong) {
            let neighbours = 0.5 * (steps[at - stride] + steps[at + stride]);
            if !neighbours.is_nan() {
                own += steps[at] * steps[at];
                beside += steps[at] * neighbours;
            }
        }
        strong >= STEP_CONTRAST * typical && beside.abs() < BARE_SHARE * own
    }
}

impl Crops {
    /// Up to `most`, of at most this `side`, from single planes; `None` if they are no pictures, or too small.
    pub(super) fn of(parts: &[Planes<'_>], side: usize, most: usize, sigma: Option<f64>) -> Option<Self> {
        let pictures =
            parts.iter().filter(|part| part.grid.0[0] == 1 && part.grid.0[1].min(part.grid.0[2]) >= edges::LEAST_SIDE);
        let candidates = pictures.flat_map(|&part| {
            let shape = Grid(part.grid.0.map(|own| own.min(side)));
            let places = Grid([0, 1, 2].map(|axis| (part.grid.0[axis] - shape.0[axis] + 1).min(PLACES)));
            (0..places.len()).map(move |place| {
                let along = |axis: usize| places.position(place)[axis] * (part.grid.0[axis] - shape.0[axis]);
                let corner = [0, 1, 2].map(|axis| along(axis) / (places.0[axis] - 1).max(1));
                (telling(part, corner, shape), part, corner, shape)
            })
        });
        let mut candidates: Vec<_> = candidates.filter(|own| own.0 > 0.0).collect();
        candidates.sort_by(|a, b| a.0.total_cmp(&b.0));
        let area: usize = parts.iter().map(|part| part.grid.len()).sum();
        let wanted = ((area as f64 / (side * side) as f64 / AREAS_PER_CROP) as usize).clamp(1, most);
        let mut crops = Vec::new();
        while let Some((_, part, corner, grid)) = candidates.pop().filter(|_| crops.len() < wanted) {
            let is_apart = |other: [usize; 3]| (1..3).any(|axis| other[axis].abs_diff(corner[axis]) > side / 2);
            candidates.retain(|other| !std::ptr::eq(other.1.values, part.values) || is_apart(other.2));
            let values = part.grid.crop(part.values, corner, grid);
            crops.push(Crop { spectrum: TaperedSpectrum::of(values.clone(), grid), values, grid });
        }
        (!crops.is_empty()).then(|| Self { crops, search: MaximumEvidence::new(sigma) })
    }

    pub(super) fn planes(&self) -> Planes<'_> {
        self.crops[0].planes()
    }

    /// The most evident one in each band that has enough rings.
    fn disks(&self) -> Result<Vec<PreparedPsf>> {
        let Grid([_, height, width]) = self.crops[0].grid;
        let side = height.min(width) as f64;
        disk::BANDS.into_iter().filter(|band| band * side >= LEAST_BAND_SIDE).map(|band| self.disk_in(band)).collect()
    }

    pub(super) fn disk(&self) -> Result<PreparedPsf> {
        Ok(self.best(self.disks()?))
    }

    fn disk_in(&self, band: f64) -> Result<PreparedPsf> {
        let Crop { spectrum, grid, .. } = &self.crops[0];
        let (radius, is_at_bound) = disk::most_evident(&spectrum.values, *grid, band, self.search);
        let mut psf = PreparedPsf::found(shapes::disk(radius, 2)?, PsfReport::Disk { radius, estimated: true });
        if is_at_bound {
            let message = "the search for the disk's radius ended at a bound, so it is not to be trusted: the picture is \
                           sharp already, or its blur is no defocus; try --psf auto";
            psf.warnings.push(Warning::new("psf_width_at_bound", message));
        }
        Ok(psf)
    }

    /// The best of those that each crop gives, since the search can go astray in any one.
    pub(super) fn free_kernel(&self) -> PreparedPsf {
        let of_crop = |crop: &Crop| {
            let kernel = edges::find(crop.planes());
            let [_, height, width] = kernel.reach_of(SIZED_LIGHT).map(|reach| 2 * reach + 1);
            PreparedPsf::found(kernel, PsfReport::Edges { size: [height, width] })
        };
        self.best(self.crops.par_iter().map(of_crop).collect())
    }

    /// −2 ln evidence for each coefficient below the frequency `highest`, with the charge for a free kernel.
    fn cost(&self, psf: &PreparedPsf, highest: f64) -> f64 {
        let of_crop = |crop: &Crop| {
            let (fit, count) = crop.spectrum.fit(&psf.kernel, highest, self.search);
            fit.cost / count
        };
        let charge = if is_free(psf) { FREE_CHARGE } else { 0.0 };
        self.crops.iter().map(of_crop).sum::<f64>() / self.crops.len() as f64 + charge
    }

    /// The most evident. Each pair is compared where the wider of them passes anything.
    fn best(&self, candidates: Vec<PreparedPsf>) -> PreparedPsf {
        let better = |best: PreparedPsf, next: PreparedPsf| {
            let highest = highest_frequency(&best.kernel).min(highest_frequency(&next.kernel));
            let (of_next, of_best) = rayon::join(|| self.cost(&next, highest), || self.cost(&best, highest));
            if of_next < of_best { next } else { best }
        };
        candidates.into_iter().reduce(better).unwrap_or(PreparedPsf::NONE)
    }

    pub(super) fn is_drawing(&self) -> bool {
        self.crops.iter().all(|crop| [crop.grid.width(), 1].into_iter().all(|stride| crop.has_bare_steps(stride)))
    }

    /// Of this `gaussian`, the disks and a free kernel.
    pub(super) fn best_shape(&self, gaussian: PreparedPsf) -> Result<PreparedPsf> {
        if self.is_drawing() {
            return Ok(PreparedPsf::SHARP);
        }
        let of_formula = self.best([vec![gaussian], self.disks()?].concat());
        // A slight free kernel adds nothing to a Gaussian, and must not make a blurred picture pass for sharp.
        let free = Some(self.free_kernel()).filter(|free| !is_slight(free));
        let free_width = free.as_ref().map(|free| free.kernel.widest_deviation());
        let mut best = self.best([of_formula].into_iter().chain(free).collect());
        let is_gaussian = matches!(best.report, Some(PsfReport::Gaussian { .. }));
        let is_too_narrow = |width: f64| is_gaussian && width > UNEXPLAINED_WIDTH * best.kernel.widest_deviation();
        if free_width.is_some_and(|width| is_slight(&best) || is_too_narrow(width)) {
            let message = "the picture's edges look blurred, but no blur as wide explains its spectrum, so little or none was \
                           removed; --psf edges and --psf-disk auto take their best guess";
            best.warnings.push(Warning::new("poor_fit", message));
        }
        Ok(best)
    }
}

fn is_free(psf: &PreparedPsf) -> bool {
    matches!(psf.report, Some(PsfReport::Edges { .. }))
}

/// Whether any sharp picture has as much blur.
pub(super) fn is_slight(psf: &PreparedPsf) -> bool {
    psf.kernel.widest_deviation() < if is_free(psf) { SHARP_FREE_WIDTH } else { SHARP_WIDTH }
}
