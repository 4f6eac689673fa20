//! Whether a JPEG's scans hold as many blocks as its header promises. The codes are walked, and nothing is decoded.

use super::segments::{START_OF_SCAN, Segment};
use crate::error::{Result, refuse};

const SEQUENTIAL: [u8; 2] = [0xC0, 0xC1];
const PROGRESSIVE: u8 = 0xC2;
const HUFFMAN_TABLES: u8 = 0xC4;
const RESTART_INTERVAL: u8 = 0xDD;
/// The longest code, and the length up to which codes are looked up at once.
const CODE_BITS: u32 = 16;
const QUICK_BITS: u32 = 9;

struct Frame<'a> {
    is_progressive: bool,
    /// Width and height.
    sides: [usize; 2],
    /// Each component's name, its sampling factors in two nibbles, and its table of steps.
    components: &'a [[u8; 3]],
}

/// Refuses a picture whose data end before its last block. What is not understood is left for the decoder to refuse.
pub(super) fn check_complete(segments: &[Segment<'_>]) -> Result<()> {
    let mut frame = None;
    let mut tables: [Option<Huffman<'_>>; 8] = Default::default();
    let mut interval = 0;
    for segment in segments {
        match (segment.marker, segment.body) {
            (marker, &[_, a, b, c, d, _, ref components @ ..])
                if SEQUENTIAL.contains(&marker) || marker == PROGRESSIVE =>
            {
                let sides = [[c, d], [a, b]].map(|bytes| usize::from(u16::from_be_bytes(bytes)));
                frame =
                    Some(Frame { is_progressive: marker == PROGRESSIVE, sides, components: components.as_chunks().0 });
            }
            (HUFFMAN_TABLES, mut body) => {
                while let Some((slot, table, rest)) = Huffman::parse(body) {
                    tables[slot] = Some(table);
                    body = rest;
                }
            }
            (RESTART_INTERVAL, &[high, low]) => interval = usize::from(u16::from_be_bytes([high, low])),
            (START_OF_SCAN, _) => {
                let Some(frame) = &frame else { continue };
                if let Some((held, promised)) = count_units(frame, segment, &tables, interval)
                    && held < promised
                {
                    let [width, height] = frame.sides;
                    refuse!(
                        Format,
                        "the JPEG is damaged: its header promises {width} × {height} pixels, and its data hold {}% of them",
                        100 * held / promised
                    );
                }
            }
            _ => {}
        }
    }
    Ok(())
}

/// How many of its minimum coded units a scan holds, and how many it should. `None` for a later scan of a progressive
/// picture, which may skip any number of blocks in a few bits.
fn count_units(
    frame: &Frame<'_>,
    scan: &Segment<'_>,
    tables: &[Option<Huffman<'_>>; 8],
    interval: usize,
) -> Option<(usize, usize)> {
    let &[_, ref members @ .., first_coefficient, _, approximation] = scan.body else { return None };
    if frame.is_progressive && (first_coefficient > 0 || approximation >> 4 > 0) {
        return None;
    }
    let members: &[[u8; 2]] = members.as_chunks().0;
    let factors = |component: &[u8; 3]| [component[1] >> 4, component[1] & 15].map(usize::from);
    let largest = [0, 1].map(|axis| frame.components.iter().map(|own| factors(own)[axis]).fold(1, usize::max));
    // A scan of one component has units of one block.
    let mut units_across = [1; 2];
    let mut blocks = Vec::new();
    for &[name, selectors] in members {
        let factors = factors(frame.components.iter().find(|component| component[0] == name)?);
        let count = if members.len() == 1 { 1 } else { factors[0] * factors[1] };
        units_across = if members.len() == 1 { factors } else { units_across };
        let [dc, ac] = [selectors >> 4 & 3, 4 + (selectors & 3)].map(|slot| tables[usize::from(slot)].as_ref());
        blocks.extend(std::iter::repeat_n((dc, ac.filter(|_| !frame.is_progressive)), count));
    }
    let along = |axis: usize| (frame.sides[axis] * units_across[axis]).div_ceil(8 * largest[axis]);
    let promised = along(0) * along(1);
    if blocks.iter().any(|(dc, ac)| dc.is_none() || (ac.is_none() && !frame.is_progressive)) {
        // Frames of a film rely on tables that they do not hold. Any block takes two bits at least.
        return Some(((4 * scan.coded.len() / blocks.len()).min(promised), promised));
    }

    let mut bits = Bits { rest: scan.coded, buffer: 0, count: 0 };
    for unit in 0..promised {
        if interval > 0 && unit > 0 && unit.is_multiple_of(interval) {
            bits.restart();
        }
        for &(dc, ac) in &blocks {
            if skip_block(&mut bits, dc?, ac).is_none() {
                return Some((unit, promised));
            }
        }
    }
    Some((promised, promised))
}

/// `None` if the data end within it, or are no code.
fn skip_block(bits: &mut Bits<'_>, dc: &Huffman<'_>, ac: Option<&Huffman<'_>>) -> Option<()> {
    const SIXTEEN_ZEROS: u8 = 0xF0;
    dc.skip_coefficient(bits)?;
    let Some(ac) = ac else { return Some(()) };
    let mut place = 1;
    while place < 64 {
        let symbol = ac.skip_coefficient(bits)?;
        if symbol & 15 == 0 && symbol != SIXTEEN_ZEROS {
            break;
        }
        place += 1 + (symbol >> 4);
    }
    Some(())
}

struct Huffman<'a> {
    /// How many codes there are of each length, and their symbols in order.
    counts: &'a [u8],
    symbols: &'a [u8],
    /// The length and the symbol of the code that these bits start with, if it is a short one.
    quick: Vec<Option<(u8, u8)>>,
}

impl<'a> Huffman<'a> {
    /// The first table of a segment's `body` with its slot, of which the last four are for AC, and what follows it.
    fn parse(body: &'a [u8]) -> Option<(usize, Self, &'a [u8])> {
        let (&name, rest) = body.split_first()?;
        let (counts, rest) = rest.split_at_checked(CODE_BITS as usize)?;
        let (symbols, rest) = rest.split_at_checked(counts.iter().map(|&count| usize::from(count)).sum())?;
        let mut table = Self { counts, symbols, quick: Vec::new() };
        let short =
            |start: u32| table.find(start << (CODE_BITS - QUICK_BITS)).filter(|&(len, _)| u32::from(len) <= QUICK_BITS);
        table.quick = (0..1 << QUICK_BITS).map(short).collect();
        Some((usize::from(4 * (name >> 4 & 1) + (name & 3)), table, rest))
    }

    /// The length and the symbol of the code that these 16 bits start with.
    fn find(&self, bits: u32) -> Option<(u8, u8)> {
        let (mut first_code, mut first_symbol) = (0, 0);
        for (len, &count) in (1..=CODE_BITS).zip(self.counts) {
            let rank = (bits >> (CODE_BITS - len)).checked_sub(first_code)?;
            if rank < count.into() {
                return Some((len as u8, self.symbols[first_symbol + rank as usize]));
            }
            first_code = 2 * (first_code + u32::from(count));
            first_symbol += usize::from(count);
        }
        None
    }

    /// Skips a code and the bits of the value after it, and returns its symbol.
    #[inline]
    fn skip_coefficient(&self, bits: &mut Bits<'_>) -> Option<u8> {
        let next = bits.peek();
        let (len, symbol) = self.quick[(next >> (CODE_BITS - QUICK_BITS)) as usize].or_else(|| self.find(next))?;
        bits.skip(u32::from(len + (symbol & 15)))?;
        Some(symbol)
    }
}

/// The bits of a scan, up to its next restart marker.
struct Bits<'a> {
    rest: &'a [u8],
    /// The next `count` bits, from the highest down.
    buffer: u64,
    count: u32,
}

impl Bits<'_> {
    /// The next 16, after which the longest value is at hand too.
    #[inline]
    fn peek(&mut self) -> u32 {
        while self.count < 2 * CODE_BITS {
            let (byte, rest) = match self.rest {
                [0xFF, 0, rest @ ..] => (0xFF, rest),
                [0xFF, ..] | [] => break,
                [byte, rest @ ..] => (*byte, rest),
            };
            self.rest = rest;
            self.buffer |= u64::from(byte) << (u64::BITS - 8 - self.count);
            self.count += 8;
        }
        (self.buffer >> (u64::BITS - CODE_BITS)) as u32
    }

    #[inline]
    fn skip(&mut self, count: u32) -> Option<()> {
        self.count = self.count.checked_sub(count)?;
        self.buffer <<= count;
        Some(())
    }

    fn restart(&mut self) {
        let marker = self.rest.windows(2).position(|pair| matches!(pair, [0xFF, 0xD0..=0xD7]));
        *self = Self { rest: marker.map_or(&[], |at| &self.rest[at + 2..]), buffer: 0, count: 0 };
    }
}
