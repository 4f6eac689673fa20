//! From the bytes of a strip or tile to rows of samples.

use std::io::Read;

use weezl::BitOrder;

use crate::error::{Result, refuse};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Compression {
    None,
    Lzw,
    Deflate,
    PackBits,
}

impl Compression {
    pub(super) fn from_tag(tag: usize) -> Result<Self> {
        let name = match tag {
            1 => return Ok(Self::None),
            5 => return Ok(Self::Lzw),
            8 | 32946 => return Ok(Self::Deflate),
            32773 => return Ok(Self::PackBits),
            2..=4 => "fax".into(),
            6 | 7 => "JPEG".into(),
            50000 => "Zstandard".into(),
            _ => format!("number {tag}"),
        };
        refuse!(Format, "the TIFF's compression ({name}) is not read; save it uncompressed, or with LZW or deflate")
    }

    /// The most that it can shrink data by.
    pub(super) fn largest_ratio(self) -> u64 {
        match self {
            Self::None => 1,
            Self::Lzw => 2731,
            Self::Deflate => 1032,
            Self::PackBits => 64,
        }
    }
}

/// Puts the first `len` bytes that `packed` holds into `out`. `packed` is used up.
pub(super) fn expand(compression: Compression, packed: &mut Vec<u8>, len: usize, out: &mut Vec<u8>) -> Result<()> {
    out.clear();
    match compression {
        Compression::None => std::mem::swap(packed, out),
        Compression::Lzw => expand_lzw(packed, len, out),
        Compression::PackBits => expand_runs(packed, len, out),
        Compression::Deflate => {
            // Asking for one byte more takes the decoder to the checksum.
            if flate2::bufread::ZlibDecoder::new(&packed[..]).take(len as u64 + 1).read_to_end(out).is_err() {
                out.clear();
            }
        }
    }
    if out.len() < len {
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

fn expand_runs(mut packed: &[u8], len: usize, out: &mut Vec<u8>) {
    while let ([code, rest @ ..], true) = (packed, out.len() < len) {
        let used = match (*code as i8, rest.first()) {
            (count @ 0.., _) => {
                let literal = &rest[..rest.len().min(count as usize + 1)];
                out.extend_from_slice(literal);
                literal.len()
            }
            (i8::MIN, _) | (_, None) => 0,
            (count, Some(&byte)) => {
                out.resize(out.len() + 1 + usize::from(count.unsigned_abs()), byte);
                1
            }
        };
        packed = &rest[used..];
    }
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
        (lag..samples.len()).for_each(|index| samples[index] = add(samples[index], samples[index - lag]));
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
