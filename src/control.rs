//! Progress and cancellation.

use std::fmt;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use crate::error::{Error, Result};

/// The whole of a job, in the ticks that its parts count.
const TICKS: u64 = 1 << 24;

/// What a restoration is busy with.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Stage {
    Surveying,
    Choosing,
    Fitting,
    Solving,
    Resampling,
}

type StageObserver = Arc<dyn Fn(Stage) + Send + Sync>;

/// Follows a restoration, and stops it. Clones stop together, so one can be kept by another thread.
#[derive(Clone, Default)]
pub struct Control {
    observer: Option<Arc<dyn Fn(f64) + Send + Sync>>,
    stage_observer: Option<StageObserver>,
    cancelled: Arc<AtomicBool>,
}

impl Control {
    /// Calls `observer`, from any thread, with the share of the work that is done. It rises from 0 to 1.
    pub fn with_progress(self, observer: impl Fn(f64) + Send + Sync + 'static) -> Self {
        Self { observer: Some(Arc::new(observer)), ..self }
    }

    /// Calls `observer`, from any thread, as each stage begins.
    #[cfg(feature = "cli")]
    pub(crate) fn with_stages(self, observer: impl Fn(Stage) + Send + Sync + 'static) -> Self {
        Self { stage_observer: Some(Arc::new(observer)), ..self }
    }

    /// Makes the restorations that have this control end with [`Error::Cancelled`] at their next step.
    pub fn cancel(&self) {
        self.cancelled.store(true, Ordering::Relaxed);
    }

    /// The progress of one whole job.
    pub(crate) fn begin(&self) -> Progress {
        let mut progress = Progress {
            ticks: TICKS,
            stage_observer: self.stage_observer.clone(),
            cancelled: self.cancelled.clone(),
            ..Progress::default()
        };
        if let Some(observer) = self.observer.clone() {
            let done = Mutex::new(0);
            progress.observer = Some(Arc::new(move |ticks| {
                let mut done = done.lock().unwrap_or_else(PoisonError::into_inner);
                *done += ticks;
                observer(*done as f64 / TICKS as f64);
            }));
        }
        progress
    }
}

impl fmt::Debug for Control {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Control").field("cancelled", &self.cancelled).finish_non_exhaustive()
    }
}

/// A share of a job. It reports increments, so parts may run in any order and on any thread.
#[derive(Clone, Default)]
pub(crate) struct Progress {
    observer: Option<Arc<dyn Fn(u64) + Send + Sync>>,
    stage_observer: Option<StageObserver>,
    ticks: u64,
    reported: Arc<AtomicU64>,
    cancelled: Arc<AtomicBool>,
}

impl Progress {
    /// A part that counts for `share` of this one.
    pub(crate) fn part(&self, share: f64) -> Self {
        let whole = self.clone();
        let observer = move |ticks: u64| whole.advance(ticks);
        Self {
            observer: self.observer.as_ref().map(|_| Arc::new(observer) as _),
            ticks: (self.ticks as f64 * share) as u64,
            stage_observer: self.stage_observer.clone(),
            reported: Arc::default(),
            cancelled: self.cancelled.clone(),
        }
    }

    pub(crate) fn enter(&self, stage: Stage) {
        self.stage_observer.iter().for_each(|observer| observer(stage));
    }

    /// Says that `fraction` of this part is done. Going backwards is ignored.
    pub(crate) fn reach(&self, fraction: f64) {
        let Some(observer) = &self.observer else { return };
        let target = (self.ticks as f64 * fraction.clamp(0.0, 1.0)) as u64;
        observer(target.saturating_sub(self.reported.fetch_max(target, Ordering::Relaxed)));
    }

    /// Whether an iteration is to give up. What it then returns is thrown away.
    pub(crate) fn is_cancelled(&self) -> bool {
        self.cancelled.load(Ordering::Relaxed)
    }

    pub(crate) fn refuse_if_cancelled(&self) -> Result<()> {
        if self.is_cancelled() { Err(Error::Cancelled) } else { Ok(()) }
    }

    fn advance(&self, ticks: u64) {
        let before = self.reported.fetch_add(ticks, Ordering::Relaxed);
        if let Some(observer) = &self.observer {
            observer(ticks.min(self.ticks.saturating_sub(before)));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_add_up_to_the_whole_exactly_once() {
        let latest = Arc::new(Mutex::new(0.0));
        let seen = latest.clone();
        let whole = Control::default().with_progress(move |done| *seen.lock().unwrap() = done).begin();
        let half = whole.part(0.5);
        half.reach(0.5);
        half.reach(0.25);
        assert_eq!(*latest.lock().unwrap(), 0.25);
        whole.reach(1.0);
        half.reach(1.0);
        assert_eq!(*latest.lock().unwrap(), 1.0);
    }
}
