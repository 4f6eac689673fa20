//! The cells of a map that have no data. They are filled in for the restoration, and marked again in a TIFF.

use super::{Format, Opened, OutputType, Storing, tiff};
use crate::array::{Header, Samples};
use crate::error::Result;

/// The input, read a second time beside the result.
pub(crate) struct NoData {
    input: Opened,
    mark: f64,
    is_rounded: bool,
    done: usize,
}

impl NoData {
    /// If a result with this `header` has the mark. Otherwise `header` loses it.
    pub(crate) fn of(
        header: &mut Header,
        format: &Format,
        storing: Storing,
        reopen: impl FnOnce() -> Option<Opened>,
    ) -> Option<Self> {
        let mark = header.metadata.tiff.as_mut()?.no_data.take()?;
        if *format != tiff::FORMAT || storing.output_type.is_some_and(|asked| asked != OutputType::F32) {
            return None;
        }
        let input = reopen().filter(|input| input.header.shape == header.shape)?;
        header.metadata.tiff.as_mut()?.no_data = Some(mark);
        let is_rounded =
            header.stored.range().is_some() && storing.output_type.is_none() && !header.metadata.prefers_float;
        Some(Self { input, mark, is_rounded, done: 0 })
    }

    /// Takes the result's samples in order.
    pub(crate) fn mark(&mut self, samples: &mut Samples) -> Result<()> {
        let given = self.input.read(self.done..self.done + samples.len())?;
        self.done += samples.len();
        let (low, high) = self.input.header.stored.range().unwrap_or((f64::MIN, f64::MAX));
        for (index, datum) in given.iter().enumerate() {
            if datum.is_nan() {
                samples.set(index, self.mark);
            } else if self.is_rounded && samples.get(index).round_ties_even().clamp(low, high) == self.mark {
                // A measured cell must not pass for an empty one.
                samples.set(index, self.mark + (datum - self.mark).signum());
            }
        }
        Ok(())
    }
}
