//! Files whose planes are decoded one at a time.

use std::ops::Range;

use super::{Content, Opened, raw};
use crate::array::{Header, SampleType, Samples};
use crate::error::Result;

struct Planes<F> {
    decode: F,
    /// The numbers in each.
    len: usize,
    stored: SampleType,
    /// The plane that a read ended in the middle of, which the next one will want.
    last: Option<(usize, Samples)>,
}

/// An image of `count` planes, each of which is `decode(its number)`.
pub(super) fn opened(
    header: Header,
    count: usize,
    decode: impl FnMut(usize) -> Result<Samples> + Send + 'static,
) -> Opened {
    let content = Planes { decode, len: header.numbers() / count, stored: header.stored, last: None };
    Opened { header, content: Box::new(content) }
}

/// The planes of `len` numbers that a `span` touches: the number of each, and the part of it.
pub(super) fn parts_of(span: Range<usize>, len: usize) -> impl Iterator<Item = (usize, Range<usize>)> {
    let part = move |number: usize| span.start.saturating_sub(number * len)..(span.end - number * len).min(len);
    (span.start / len..span.end.div_ceil(len)).map(move |number| (number, part(number)))
}

impl<F: FnMut(usize) -> Result<Samples>> Planes<F> {
    fn plane(&mut self, number: usize) -> Result<Samples> {
        match self.last.take() {
            Some((last, plane)) if last == number => Ok(plane),
            _ => (self.decode)(number),
        }
    }
}

impl<F: FnMut(usize) -> Result<Samples> + Send> Content for Planes<F> {
    fn read(&mut self, span: Range<usize>) -> Result<Samples> {
        let len = self.len;
        raw::check_room(span.len().max(len), self.stored)?;
        if span.len() == len && span.start.is_multiple_of(len) {
            return self.plane(span.start / len);
        }
        let mut samples = Samples::with_capacity(self.stored, span.len());
        for (number, within) in parts_of(span, len) {
            let plane = self.plane(number)?;
            samples.extend(&plane, within.clone());
            self.last = (within.len() < len).then_some((number, plane));
        }
        Ok(samples)
    }
}
