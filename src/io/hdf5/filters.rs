//! The filters of h5py and of beamlines' detectors, beside those that the crate has.

use hdf5_reader::FilterRegistry;
use hdf5_reader::error::Error;

use crate::io::codecs;
use crate::io::raw::Endian;
use crate::memory;

/// A chunk, the numbers that the filter was set up with, and the bytes of one value. `None` if it is damaged.
type Filter = fn(&[u8], &[u32], usize) -> Option<Vec<u8>>;

const FILTERS: [(u16, &str, Filter); 4] =
    [(32000, "LZF", lzf), (32001, "Blosc", blosc), (32008, "bitshuffle", bitshuffle), (32015, "Zstandard", zstandard)];
/// HDF5 has no larger chunks.
const LARGEST_CHUNK: u64 = u32::MAX as u64;

pub(super) fn registry() -> FilterRegistry {
    let mut registry = FilterRegistry::new();
    for (number, name, filter) in FILTERS {
        let failed = move || Error::InvalidData(format!("a chunk does not decode by {name}"));
        registry.register(
            number,
            Box::new(move |own, chunk, size| filter(chunk, &own.client_data, size).ok_or_else(failed)),
        );
    }
    registry
}

/// A chunk's stated length, if that can be true and there is room for it.
fn checked(len: u64, packed: &[u8]) -> Option<usize> {
    /// Runs of one value, which Blosc stores as a few bytes for each block, shrink most.
    const LARGEST_RATIO: u64 = 1 << 17;
    (len <= LARGEST_CHUNK.min(memory::available() / 2).min(LARGEST_RATIO * packed.len() as u64)).then_some(len as usize)
}

fn lzf(chunk: &[u8], settings: &[u32], _: usize) -> Option<Vec<u8>> {
    /// A filter before it may have added a checksum.
    const SPARE: usize = 64;
    lzf::decompress(chunk, checked((*settings.get(2)?).into(), chunk)? + SPARE).ok()
}

fn zstandard(chunk: &[u8], _: &[u32], _: usize) -> Option<Vec<u8>> {
    let mut out = Vec::new();
    codecs::zstandard(chunk, LARGEST_CHUNK.min(memory::available() / 2) as usize, &mut out).then_some(out)
}

/// Blosc 1 does not shuffle the bits of a block whose values do not fill groups of eight. `blusc` unshuffles them all the
/// same, so it is told that there is no shuffle.
fn blosc(chunk: &[u8], _: &[u32], _: usize) -> Option<Vec<u8>> {
    const LAST_VERSION: u8 = 2;
    const STORED: u8 = 2;
    const BITS_SHUFFLED: u8 = 4;
    let &[version, _, flags, size] = chunk.first_chunk()?;
    let mut out = vec![0; checked(Endian::Little.integer(chunk.get(4..8)?), chunk)?];
    let block = Endian::Little.integer(chunk.get(8..12)?) as usize;
    let size = usize::from(size);
    let is_shuffled = version <= LAST_VERSION && flags & (STORED | BITS_SHUFFLED) == BITS_SHUFFLED;
    let mut chunk = chunk.to_vec();
    if is_shuffled {
        chunk[2] &= !BITS_SHUFFLED;
    }
    if block == 0 || size == 0 || usize::try_from(blusc::blosc1_decompress(&chunk, &mut out)).ok()? != out.len() {
        return None;
    }
    if is_shuffled {
        for values in out.chunks_mut(block).filter(|values| (values.len() / size).is_multiple_of(8)) {
            let planes = values.to_vec();
            unshuffle_bits(&planes, size, values);
        }
    }
    Some(out)
}

/// Blocks of values, each stored as its first bits, then its second ones and so on, and perhaps compressed. Values that
/// do not fill a group of eight follow as they are.
fn bitshuffle(mut chunk: &[u8], settings: &[u32], _: usize) -> Option<Vec<u8>> {
    const USUAL_BLOCK_BYTES: usize = 8192;
    const LEAST_BLOCK: usize = 128;
    const LZ4: u32 = 2;
    const ZSTANDARD: u32 = 3;
    let size = *settings.get(2).filter(|&&size| size > 0)? as usize;
    let compression = settings.get(4).copied().unwrap_or(0);
    let (mut len, mut block) = (chunk.len(), settings.get(3).copied().unwrap_or(0) as usize);
    if compression != 0 {
        len = checked(Endian::Big.integer(chunk.split_off(..8)?), chunk)?;
        block = Endian::Big.integer(chunk.split_off(..4)?) as usize / size;
    }
    if block < 8 {
        block = (USUAL_BLOCK_BYTES / size).max(LEAST_BLOCK);
    }
    let mut out = vec![0; len];
    let (grouped, rest) = out.split_at_mut(len / (8 * size) * (8 * size));
    let mut planes = Vec::new();
    for values in grouped.chunks_mut(block / 8 * 8 * size) {
        let stored = if compression == 0 { values.len() } else { Endian::Big.integer(chunk.split_off(..4)?) as usize };
        let packed = chunk.split_off(..stored)?;
        planes.clear();
        match compression {
            0 => planes.extend(packed),
            LZ4 => planes = lz4_flex::block::decompress(packed, values.len()).ok()?,
            ZSTANDARD if codecs::zstandard(packed, values.len(), &mut planes) => {}
            _ => return None,
        }
        unshuffle_bits(planes.get(..values.len())?, size, values);
    }
    rest.copy_from_slice(chunk.get(..rest.len())?);
    Some(out)
}

fn unshuffle_bits(planes: &[u8], size: usize, values: &mut [u8]) {
    let groups = values.len() / size / 8;
    for byte in 0..size {
        for group in 0..groups {
            let bits = std::array::from_fn(|bit| planes[(8 * byte + bit) * groups + group]);
            for (value, own) in transposed(u64::from_le_bytes(bits)).to_le_bytes().into_iter().enumerate() {
                values[(8 * group + value) * size + byte] = own;
            }
        }
    }
}

/// Of a matrix of 8 × 8 bits: blocks of one, two and four bits change places across the diagonal.
fn transposed(mut bits: u64) -> u64 {
    for (shift, mask) in [(7, 0x00AA_00AA_00AA_00AA), (14, 0x0000_CCCC_0000_CCCC), (28, 0x0000_0000_F0F0_F0F0)] {
        let swapped = (bits ^ (bits >> shift)) & mask;
        bits ^= swapped ^ (swapped << shift);
    }
    bits
}
