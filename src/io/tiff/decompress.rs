//! From the bytes of a strip or tile to rows of samples.

use weezl::BitOrder;

use crate::error::{Result, refuse};
use crate::io::codecs;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Compression {
    None,
    Lzw,
    Deflate,
    PackBits,
    Jpeg,
    #[cfg(feature = "zstd")]
    Zstandard,
}

impl Compression {
    pub(super) fn from_tag(tag: usize) -> Result<Self> {
        let name = match tag {
            1 => return Ok(Self::None),
            5 => return Ok(Self::Lzw),
            8 | 32946 => return Ok(Self::Deflate),
            32773 => return Ok(Self::PackBits),
            2..=4 => "fax".into(),
            7 => return Ok(Self::Jpeg),
            #[cfg(feature = "zstd")]
            34926 | 50000 => return Ok(Self::Zstandard),
            6 => "the JPEG of TIFF 6.0".into(),
            _ => format!("number {tag}"),
        };
        refuse!(Format, "the TIFF's compression ({name}) is not read; libtiff converts it: tiffcp -c zip IN out.tif")
    }

    /// The most that it can shrink data by.
    pub(super) fn largest_ratio(self) -> u64 {
        match self {
            Self::None => 1,
            Self::Lzw => 2731,
            Self::Deflate => 1032,
            Self::PackBits => 64,
            Self::Jpeg => 1024,
            #[cfg(feature = "zstd")]
            Self::Zstandard => 1 << 15,
        }
    }
}

/// Puts the first `len` bytes that `packed` holds into `out`. `packed` is used up. JPEG has been decoded already.
pub(super) fn expand(compression: Compression, packed: &mut Vec<u8>, len: usize, out: &mut Vec<u8>) -> Result<()> {
    out.clear();
    let mut is_sound = true;
    match compression {
        Compression::None | Compression::Jpeg => std::mem::swap(packed, out),
        Compression::Lzw => expand_lzw(packed, len, out),
        Compression::PackBits => codecs::pack_bits(packed, len, out),
        Compression::Deflate => is_sound = codecs::zlib(packed, len, out),
        #[cfg(feature = "zstd")]
        Compression::Zstandard => is_sound = codecs::zstandard(packed, len, out),
    }
    if !is_sound || out.len() < len {
        refuse!(Format, "the TIFF is damaged: a strip or tile does not decode to its {len} bytes");
    }
    out.truncate(len);
    Ok(())
}

fn expand_lzw(mut packed: &[u8], len: usize, out: &mut Vec<u8>) {
    // The first code clears the table, and shows whether the bits run as they did before TIFF 5.
    let is_old = matches!(packed, [0, second, ..] if second & 1 == 1);
    let configuration = if is_old {
        weezl::decode::Configuration::new(BitOrder::Lsb, 8)
    } else {
        weezl::decode::Configuration::with_tiff_size_switch(BitOrder::Msb, 8)
    };
    let mut decoder = configuration.with_yield_on_full_buffer(false).build();
    let mut done = 0;
    out.resize(len, 0);
    while done < len {
        let step = decoder.decode_bytes(packed, &mut out[done..]);
        (packed, done) = (&packed[step.consumed_in..], done + step.consumed_out);
        if step.status.is_err() || step.consumed_in + step.consumed_out == 0 {
            break;
        }
    }
    out.truncate(done);
}

/// Spreads `count` samples of up to 16 `bits`, highest bit first, to `size` native bytes each.
pub(super) fn unpack(row: &[u8], bits: usize, size: usize, count: usize, out: &mut Vec<u8>) {
    out.clear();
    for start in (0..count * bits).step_by(bits) {
        let window =
            (0..3).fold(0u32, |window, byte| window << 8 | u32::from(*row.get(start / 8 + byte).unwrap_or(&0)));
        let value = (window >> (24 - bits - start % 8) & ((1 << bits) - 1)) as u16;
        if size == 1 { out.push(value as u8) } else { out.extend(value.to_ne_bytes()) }
    }
}

/// Adds to each native integer of `size` bytes the one `lag` before it.
pub(super) fn undo_differences(row: &mut [u8], lag: usize, size: usize) {
    fn accumulate<const N: usize>(row: &mut [u8], lag: usize, add: impl Fn([u8; N], [u8; N]) -> [u8; N]) {
        let samples = row.as_chunks_mut::<N>().0;
        // The sum is carried in a variable. Read back from the row, it is wrongly vectorised by Rust 1.95 at opt-level 2.
        for first in 0..lag.min(samples.len()) {
            let mut sum = [0; N];
            for sample in samples[first..].iter_mut().step_by(lag) {
                sum = add(*sample, sum);
                *sample = sum;
            }
        }
    }
    match size {
        1 => accumulate(row, lag, |[a], [b]| [a.wrapping_add(b)]),
        2 => accumulate(row, lag, |a, b| u16::from_ne_bytes(a).wrapping_add(u16::from_ne_bytes(b)).to_ne_bytes()),
        4 => accumulate(row, lag, |a, b| u32::from_ne_bytes(a).wrapping_add(u32::from_ne_bytes(b)).to_ne_bytes()),
        _ => accumulate(row, lag, |a, b| u64::from_ne_bytes(a).wrapping_add(u64::from_ne_bytes(b)).to_ne_bytes()),
    }
}

/// The row holds differences of all first bytes, then all second ones, and so on. `out` gets big-endian floats.
pub(super) fn undo_float_prediction(row: &mut [u8], lag: usize, size: usize, out: &mut Vec<u8>) {
    undo_differences(row, lag, 1);
    let count = row.len() / size;
    out.clear();
    out.extend((0..row.len()).map(|index| row[index % size * count + index / size]));
}

#[cfg(test)]
mod tests {
    #[test]
    fn differences_are_summed_for_every_size_and_lag() {
        for (size, lag) in [1, 2, 4, 8].into_iter().flat_map(|size| [1, 2, 3].map(|lag| (size, lag))) {
            let sample = |value: usize| (0..size).map(move |byte| if byte == 0 { value as u8 } else { 0 });
            let mut row: Vec<u8> = (0..60).flat_map(|_| sample(3)).collect();
            super::undo_differences(&mut row, lag, size);
            assert_eq!(row, (0..60).flat_map(|index| sample(3 * (index / lag + 1))).collect::<Vec<u8>>());
        }
    }
}
