//! A scan's file, read some slices at a time.

use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::array::Samples;
use crate::error::Result;
use crate::io::Opened;

/// A slab takes no more than this share of the memory, and this many bytes. A compressed view is decoded once for each.
const MEMORY_SHARE: u64 = 4;
const LARGEST: u64 = 1 << 30;

/// The samples of a box of views and slices.
pub(super) struct Slab {
    samples: Samples,
    views: Range<usize>,
    slices: Range<usize>,
    /// Between neighbours in angle, slice and detector.
    strides: [usize; 3],
}

impl Slab {
    pub(super) fn row(&self, view: usize, slice: usize, width: usize) -> impl Iterator<Item = f64> + '_ {
        let start = (view - self.views.start) * self.strides[0] + (slice - self.slices.start) * self.strides[1];
        (0..width).map(move |detector| self.samples.get(start + detector * self.strides[2]))
    }
}

pub(super) struct Slabs {
    letters: String,
    /// Views, slices and detectors.
    pub(super) sides: [usize; 3],
    input: Mutex<Opened>,
    latest: Mutex<Option<Arc<Slab>>>,
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Slabs {
    pub(super) fn new(mut input: Opened, letters: &str) -> Result<Self> {
        let sides = ['A', 'Z', 'X'].map(|letter| letters.find(letter).map_or(1, |axis| input.header.shape[axis]));
        // The other orders would need a read for every sample.
        if !letters.ends_with('X') {
            input = input.load()?.into();
        }
        Ok(Self { letters: letters.into(), sides, input: Mutex::new(input), latest: Mutex::default() })
    }

    /// One of the ranges is whole.
    fn read(&self, views: Range<usize>, slices: Range<usize>) -> Result<Slab> {
        let (letter, range) = if slices.len() < self.sides[1] { ('Z', &slices) } else { ('A', &views) };
        let samples = locked(&self.input).read_along(self.letters.find(letter).unwrap_or(0), range.clone())?;
        let side = |letter: char| match letter {
            'A' => views.len(),
            'Z' => slices.len(),
            _ => self.sides[2],
        };
        let stride = |letter: char| self.letters.chars().skip_while(|&own| own != letter).skip(1).map(side).product();
        Ok(Slab { samples, strides: ['A', 'Z', 'X'].map(stride), views, slices })
    }

    pub(super) fn of_view(&self, view: usize) -> Result<Slab> {
        self.read(view..view + 1, 0..self.sides[1])
    }

    pub(super) fn with_slice(&self, slice: usize) -> Result<Arc<Slab>> {
        let latest = locked(&self.latest).clone().filter(|slab| slab.slices.contains(&slice));
        latest.map_or_else(|| self.read(0..self.sides[0], slice..slice + 1).map(Arc::new), Ok)
    }

    /// Holds the `wanted` slices, and as many of those up to `end` as suit so many `bytes` of memory.
    pub(super) fn hold(&self, wanted: Range<usize>, end: usize, bytes: u64) -> Result<()> {
        let mut latest = locked(&self.latest);
        if latest.as_ref().is_some_and(|slab| slab.slices.start <= wanted.start && wanted.end <= slab.slices.end) {
            return Ok(());
        }
        *latest = None;
        let slice_bytes = (size_of::<f64>() * self.sides[0] * self.sides[2]) as u64;
        let count = ((bytes / MEMORY_SHARE).min(LARGEST) / slice_bytes) as usize;
        let slices = wanted.start..(wanted.start + count).min(end).max(wanted.end);
        *latest = Some(Arc::new(self.read(0..self.sides[0], slices)?));
        Ok(())
    }

    pub(super) fn release(&self) {
        *locked(&self.latest) = None;
    }
}
