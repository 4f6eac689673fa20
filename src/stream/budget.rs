//! The memory that the files in flight share.

use std::sync::{Condvar, Mutex, PoisonError};

use crate::memory;

/// The share of the machine's memory that is used unless the caller says otherwise.
const USUAL_MEMORY_SHARE: f64 = 0.75;

pub(crate) struct Budget {
    pub(super) total: u64,
    free: Mutex<u64>,
    freed: Condvar,
}

/// Bytes that are given back when this is dropped.
pub(super) struct Loan<'a> {
    budget: &'a Budget,
    bytes: u64,
}

impl Budget {
    pub(crate) fn new(stated: Option<u64>) -> Self {
        let total = stated.unwrap_or((USUAL_MEMORY_SHARE * memory::available() as f64) as u64);
        Self { total, free: Mutex::new(total), freed: Condvar::new() }
    }

    /// Waits until `bytes` are free, or all there are.
    pub(super) fn borrow(&self, bytes: u64) -> Loan<'_> {
        let bytes = bytes.min(self.total);
        let free = self.free.lock().unwrap_or_else(PoisonError::into_inner);
        *self.freed.wait_while(free, |free| *free < bytes).unwrap_or_else(PoisonError::into_inner) -= bytes;
        Loan { budget: self, bytes }
    }
}

impl Drop for Loan<'_> {
    fn drop(&mut self) {
        *self.budget.free.lock().unwrap_or_else(PoisonError::into_inner) += self.bytes;
        self.budget.freed.notify_all();
    }
}
