//! Lengths that transform quickly.

/// The least length of at least `length` that is a product of 2, 3, 5 and 7, and even if it is to be more than 1.
pub(crate) fn fast_length(length: usize) -> usize {
    (length..)
        .find(|&candidate| candidate == 1 || (candidate % 2 == 0 && has_only_factors(candidate, &[2, 3, 5, 7])))
        .unwrap_or(length)
}

/// One that is a little longer, and faster still: it has a butterfly of 8, the cheapest, and none of 7, the dearest.
pub(crate) fn fastest_length(length: usize) -> usize {
    const VECTOR: usize = 8;
    let is_fastest = |candidate: &usize| candidate.is_multiple_of(VECTOR) && has_only_factors(*candidate, &[2, 3, 5]);
    if length < 4 * VECTOR { fast_length(length) } else { (length..).find(is_fastest).unwrap_or(length) }
}

fn has_only_factors(mut length: usize, primes: &[usize]) -> bool {
    for prime in primes {
        while length > 1 && length.is_multiple_of(*prime) {
            length /= prime;
        }
    }
    length == 1
}

/// Whether a length has a large prime factor, which makes its transform several times slower.
pub(crate) fn is_slow(length: usize) -> bool {
    !has_only_factors(length, &[2, 3, 5, 7, 11, 13])
}
