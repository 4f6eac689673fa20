//! The blur of a photograph: none, a Gaussian, a disk or a free kernel, whichever is the most evident.

use super::{PreparedPsf, disk, edges, shapes};
use crate::array::gaps::{self, Ends};
use crate::array::smoothing::taper;
use crate::array::statistics::quantile;
use crate::array::units::Survey;
use crate::array::{Grid, Planes, vector};
use crate::error::Result;
use crate::evidence::likelihood::MaximumEvidence;
use crate::evidence::terms::{self, Detail, Pool};
use crate::findings::PsfReport;
use crate::operator::blur::Blur;
use crate::operator::kernel::Kernel;
use crate::operator::penalty::Roughness;
use crate::transform::{Basis, Edge};
use crate::warning::Warning;

/// A crop of this side holds a kernel of 150 pixels. It is chosen from so many places along each axis.
pub(super) const CROP_SIDE: usize = 640;
const PLACES: usize = 7;
/// Edges are looked for in differences over this many pixels, which a blur leaves, at every so many pixels.
const EDGE_LAG: usize = 8;
const EDGE_STEP: usize = 5;
/// The share of each side that is faded out, so that the frame's edge is not taken for detail.
const TAPER: f64 = 0.2;
/// A band is searched for rings if it is that of a picture of this side.
const LEAST_BAND_SIDE: f64 = 40.0;
/// A kernel passes next to nothing beyond this frequency times its standard deviation.
const PASSED_PHASE: f64 = 6.0;
/// In −2 ln evidence for each coefficient: a free kernel also fits the scene.
const FREE_CHARGE: f64 = 0.02;
/// A blur whose standard deviation is under this many pixels is that of any sharp picture. A free kernel
/// takes in the softness of its edges too.
const SHARP_WIDTH: f64 = 1.0;
const SHARP_FREE_WIDTH: f64 = 1.5;
/// The steps above this rank are bare if they are so many times the median one, and their neighbours have less than this
/// share of them. Real shake leaves a third or more.
const STEP_RANK: f64 = 0.99;
const STEP_CONTRAST: f64 = 12.0;
const BARE_SHARE: f64 = 0.2;
/// The size of a kernel is that of the box with this share of its light.
const SIZED_LIGHT: f64 = 0.98;

/// The most telling part of a picture.
pub(super) struct Crop {
    values: Vec<f32>,
    grid: Grid,
    /// Of the tapered values.
    spectrum: Vec<f32>,
    search: MaximumEvidence,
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
    /// Of at most this `side`, from single planes; `None` if they are no pictures, or too small.
    pub(super) fn of(parts: &[Planes<'_>], side: usize, sigma: Option<f64>) -> Option<Self> {
        let pictures =
            parts.iter().filter(|part| part.grid.0[0] == 1 && part.grid.0[1].min(part.grid.0[2]) >= edges::LEAST_SIDE);
        let candidates = pictures.flat_map(|&part| {
            let shape = Grid(part.grid.0.map(|own| own.min(side)));
            (0..PLACES * PLACES).map(move |place| {
                let along = |axis: usize, step: usize| step * (part.grid.0[axis] - shape.0[axis]) / (PLACES - 1);
                let corner = [0, along(1, place / PLACES), along(2, place % PLACES)];
                (telling(part, corner, shape), part, corner, shape)
            })
        });
        let (_, part, corner, grid) = candidates.filter(|own| own.0 > 0.0).max_by(|a, b| a.0.total_cmp(&b.0))?;
        let values = part.grid.crop(part.values, corner, grid);
        let mut tapered = values.clone();
        gaps::bridge(&mut tapered, grid, Ends::Free);
        let mean = Survey::of_values(&tapered).mean() as f32;
        vector::map(&mut tapered, move |value| value - mean);
        taper(&mut tapered, grid, TAPER);
        let spectrum = Basis::new(grid, Edge::Wrap).spectrum_of(tapered);
        Some(Self { values, grid, spectrum, search: MaximumEvidence::new(sigma) })
    }

    pub(super) fn planes(&self) -> Planes<'_> {
        Planes { values: &self.values, grid: self.grid }
    }

    /// The most evident one in each band that has enough rings.
    fn disks(&self) -> Result<Vec<PreparedPsf>> {
        let side = self.grid.0[1].min(self.grid.0[2]) as f64;
        disk::BANDS.into_iter().filter(|band| band * side >= LEAST_BAND_SIDE).map(|band| self.disk_in(band)).collect()
    }

    pub(super) fn disk(&self) -> Result<PreparedPsf> {
        Ok(self.best(self.disks()?))
    }

    fn disk_in(&self, band: f64) -> Result<PreparedPsf> {
        let (radius, is_at_bound) = disk::most_evident(&self.spectrum, self.grid, band, self.search);
        let mut psf = PreparedPsf::found(shapes::disk(radius, 2)?, PsfReport::Disk { radius, estimated: true });
        if is_at_bound {
            let message = "the search for the disk's radius ended at a bound, so it is not to be trusted: the picture is \
                           sharp already, or its blur is no defocus; try --psf auto";
            psf.warnings.push(Warning::new("psf_width_at_bound", message));
        }
        Ok(psf)
    }

    pub(super) fn free_kernel(&self) -> PreparedPsf {
        let kernel = edges::find(self.planes());
        let [_, height, width] = kernel.reach_of(SIZED_LIGHT).map(|reach| 2 * reach + 1);
        PreparedPsf::found(kernel, PsfReport::Edges { size: [height, width] })
    }

    /// −2 ln evidence for each coefficient below the frequency `highest`, with the charge for a free kernel.
    fn cost(&self, psf: &PreparedPsf, highest: f64) -> f64 {
        let blur = Blur::new(&psf.kernel, self.grid, Edge::Wrap).diagonal;
        let symbol = Roughness::Isotropic(1.0).symbol(blur.basis());
        let mut pool = Pool::default();
        let all = terms::list(&blur, &self.spectrum, &symbol, Detail::Exact);
        all.into_iter().filter(|term| f64::from(term.roughness) < highest * highest).for_each(|term| pool.add(term));
        let terms = pool.into_terms();
        let charge = if is_free(psf) { FREE_CHARGE } else { 0.0 };
        self.search.with_exponent(&terms).cost / terms.iter().map(|term| f64::from(term.count)).sum::<f64>() + charge
    }

    /// The most evident. Each pair is compared where the wider of them passes anything: beyond that there is only
    /// noise, and a camera's is not white.
    fn best(&self, candidates: Vec<PreparedPsf>) -> PreparedPsf {
        let better = |best: PreparedPsf, next: PreparedPsf| {
            let highest = PASSED_PHASE / widest_deviation(&best.kernel).max(widest_deviation(&next.kernel));
            let (of_next, of_best) = rayon::join(|| self.cost(&next, highest), || self.cost(&best, highest));
            if of_next < of_best { next } else { best }
        };
        candidates.into_iter().reduce(better).unwrap_or(PreparedPsf::NONE)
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

    /// Of this `gaussian`, the disks and a free kernel.
    pub(super) fn best_shape(&self, gaussian: PreparedPsf) -> Result<PreparedPsf> {
        if [self.grid.width(), 1].into_iter().all(|stride| self.has_bare_steps(stride)) {
            return Ok(PreparedPsf::SHARP);
        }
        let of_formula = self.best([vec![gaussian], self.disks()?].concat());
        // A slight free kernel adds nothing to a Gaussian, and must not make a blurred picture pass for sharp.
        let free = Some(self.free_kernel()).filter(|free| !is_slight(free));
        let has_wide_edges = free.is_some();
        let mut best = self.best([of_formula].into_iter().chain(free).collect());
        if has_wide_edges && is_slight(&best) {
            let message = "the picture's edges look blurred, but no blur that was found explains its spectrum, so none was \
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
    widest_deviation(&psf.kernel) < if is_free(psf) { SHARP_FREE_WIDTH } else { SHARP_WIDTH }
}

/// The standard deviation of a kernel's light, along the direction in which that is greatest.
fn widest_deviation(kernel: &Kernel) -> f64 {
    let points = kernel.points();
    let moment = |rule: fn(f64, f64) -> f64| {
        points.iter().map(|&([_, y, x], light)| light * rule(y as f64, x as f64)).sum::<f64>()
    };
    let [y, x] = [moment(|y, _| y), moment(|_, x| x)];
    let [yy, xy, xx] = [moment(|y, _| y * y) - y * y, moment(|y, x| y * x) - y * x, moment(|_, x| x * x) - x * x];
    (0.5 * (yy + xx) + (0.5 * (yy - xx)).hypot(xy)).sqrt()
}
