//! The observer that long work reports to.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

/// The whole of a job, in the ticks that the observer receives.
pub(crate) const TICKS: u64 = 1 << 24;

/// A share of a job. It reports increments, so parts may run in any order and on any thread.
#[derive(Clone, Default)]
pub(crate) struct Progress {
    observer: Option<Arc<dyn Fn(u64) + Send + Sync>>,
    ticks: u64,
    reported: Arc<AtomicU64>,
}

impl Progress {
    pub(crate) fn new(observer: impl Fn(u64) + Send + Sync + 'static) -> Self {
        Self { observer: Some(Arc::new(observer)), ticks: TICKS, reported: Arc::default() }
    }

    /// A part that counts for `share` of this one.
    pub(crate) fn part(&self, share: f64) -> Self {
        let whole = self.clone();
        let observer = move |ticks: u64| whole.advance(ticks);
        Self {
            observer: self.observer.as_ref().map(|_| Arc::new(observer) as _),
            ticks: (self.ticks as f64 * share) as u64,
            reported: Arc::default(),
        }
    }

    /// Says that `fraction` of this part is done. Going backwards is ignored.
    pub(crate) fn reach(&self, fraction: f64) {
        let Some(observer) = &self.observer else { return };
        let target = (self.ticks as f64 * fraction.clamp(0.0, 1.0)) as u64;
        observer(target.saturating_sub(self.reported.fetch_max(target, Ordering::Relaxed)));
    }

    fn advance(&self, ticks: u64) {
        let before = self.reported.fetch_add(ticks, Ordering::Relaxed);
        if let Some(observer) = &self.observer {
            observer(ticks.min(self.ticks.saturating_sub(before)));
        }
    }
}

impl fmt::Debug for Progress {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Progress")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_add_up_to_the_whole_exactly_once() {
        let total = Arc::new(AtomicU64::new(0));
        let counter = total.clone();
        let whole = Progress::new(move |ticks| _ = counter.fetch_add(ticks, Ordering::Relaxed));
        let half = whole.part(0.5);
        half.reach(0.5);
        half.reach(0.25);
        assert_eq!(total.load(Ordering::Relaxed), TICKS / 4);
        whole.reach(1.0);
        half.reach(1.0);
        assert_eq!(total.load(Ordering::Relaxed), TICKS);
    }
}
