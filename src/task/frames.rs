//! Restores an image frame by frame.

use rayon::prelude::*;

use super::psf::Blur;
use super::{Estimate, Options, Psf, Restored, deblur};
use crate::array::frame::Frame;
use crate::array::{Image, Samples, axes};
use crate::error::{Result, refuse};
use crate::{Prior, memory};

/// A frame this large keeps all threads busy by itself.
const LARGE_FRAME: usize = 1 << 20;

pub(super) fn restore(image: Image, psf: Option<&Psf>, options: &Options) -> Result<Restored> {
    options.check()?;
    let Image { mut header, mut samples } = image;
    memory::sample_count(&header.shape)?;
    if header.complex {
        refuse!(Data, "the samples are complex; denoise and deconv take real images");
    }
    let letters = axes::of_image(&header)?;
    let frames = Frame::all(&header, &letters, if psf.is_some_and(Psf::is_flat) { "YX" } else { "ZYX" })?;
    let blur = psf.map_or(Ok(Some(Blur::NONE)), |psf| psf.prepare(&frames[0], options.psf_recenter))?;
    if options.prior == Prior::Patch && !crate::solver::patch::suits(frames[0].grid) {
        refuse!(Data, "--patch needs a picture of at least 16 × 16 pixels; use --l1");
    }
    if !samples.iter().any(f64::is_finite) {
        refuse!(Data, "every sample is NaN or infinite");
    }
    memory::check(working_bytes(&frames[0], options) + 4 * samples.len() as u64, "restoring this image")?;

    let restore = |samples: Samples, frame: &Frame| {
        let options = Options { progress: options.progress.part(1.0 / frames.len() as f64), ..options.clone() };
        let started = std::time::Instant::now();
        let (samples, mut estimate) = deblur::restore(samples, frame, header.stored, blur.as_ref(), &options)?;
        estimate.timing.total = started.elapsed();
        options.progress.reach(1.0);
        Result::<_>::Ok((samples, estimate))
    };
    let mut estimates = Vec::new();
    if frames[0].is_whole(samples.len()) {
        let estimate;
        (samples, estimate) = restore(samples, &frames[0])?;
        estimates.push(estimate);
    } else {
        let at_once = if frames[0].len() < LARGE_FRAME { rayon::current_num_threads() } else { 1 };
        for batch in frames.chunks(at_once) {
            let results: Result<Vec<_>> =
                batch.par_iter().map(|frame| restore(frame.gather(&samples), frame)).collect();
            for (frame, (restored, estimate)) in batch.iter().zip(results?) {
                frame.scatter(&restored, &mut samples);
                estimates.push(estimate);
            }
        }
    }
    let estimate = Estimate::of_frames(estimates);
    header.axes = Some(letters.clone());
    Ok(Restored { image: Image { header, samples }, estimate, input_axes: letters })
}

/// About how much memory restoring one frame takes, beyond the frame itself.
fn working_bytes(frame: &Frame, options: &Options) -> u64 {
    let bands = frame.grid.axes().count() + 1;
    let arrays = match options.prior {
        Prior::L2 => 1,
        Prior::Patch => 9,
        Prior::L1 => 4 + bands * options.levels as usize,
    } + if options.nonneg { 6 } else { 0 };
    (4 * arrays * frame.len()) as u64
}
