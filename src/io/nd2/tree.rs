//! Nikon's trees of named values.

use crate::array::SampleType;
use crate::io::codecs;
use crate::io::raw::Endian;

const DEEPEST: usize = 48;
/// A compressed tree unpacks to no more than this.
const LARGEST: usize = 16 << 20;

pub(super) enum Value {
    Number(f64),
    Text(String),
    Bytes(Vec<u8>),
    /// The items of a list have no names.
    Level(Vec<(String, Value)>),
}

static NOTHING: Value = Value::Bytes(Vec::new());

impl Value {
    /// `None` if it is damaged.
    pub(super) fn parse(bytes: &[u8]) -> Option<Self> {
        if let [b'L', ..] = bytes {
            let mut unpacked = Vec::new();
            codecs::zlib(bytes.get(12..)?, LARGEST, &mut unpacked).then_some(())?;
            return item(&mut &unpacked[..], 0).map(|(_, value)| value);
        }
        item(&mut &bytes[..], 0).map(|(_, value)| value)
    }

    pub(super) fn items(&self) -> impl Iterator<Item = &Self> {
        self.named().iter().map(|(_, value)| value)
    }

    fn named(&self) -> &[(String, Self)] {
        if let Self::Level(items) = self { items } else { &[] }
    }

    /// The item of this name, or one that has nothing.
    pub(super) fn get(&self, name: &str) -> &Self {
        self.named().iter().find(|(own, _)| own == name).map_or(&NOTHING, |(_, value)| value)
    }

    pub(super) fn number(&self, name: &str) -> Option<f64> {
        if let Self::Number(number) = self.get(name) { Some(*number) } else { None }
    }

    pub(super) fn count(&self, name: &str) -> usize {
        self.number(name).unwrap_or(0.0) as usize
    }

    pub(super) fn text(&self, name: &str) -> Option<&str> {
        if let Self::Text(text) = self.get(name) { Some(&**text).filter(|text| !text.is_empty()) } else { None }
    }

    /// Whether the entry of this number is set in a list of flags. All are in an empty one.
    pub(super) fn is_set(&self, number: usize) -> bool {
        match self {
            Self::Bytes(flags) => flags.is_empty() || flags.get(number).is_some_and(|&flag| flag != 0),
            _ => !matches!(self.items().nth(number), Some(Self::Number(0.0))),
        }
    }
}

fn text(units: &[u8]) -> String {
    encoding_rs::UTF_16LE.decode_without_bom_handling(units).0.trim_end_matches('\0').into()
}

/// Takes one item off the start of `rest`: a type, a name and a value.
fn item(rest: &mut &[u8], depth: usize) -> Option<(String, Value)> {
    let start_len = rest.len();
    let &[kind, name_len] = rest.split_off(..2)? else { return None };
    let name = text(rest.split_off(..2 * usize::from(name_len))?);
    let mut number = |stored: SampleType| Some(Endian::Little.number(rest.split_off(..stored.bytes())?, 0, stored));
    let value = match kind {
        1 => Value::Number(number(SampleType::U8)?),
        2 => Value::Number(number(SampleType::I32)?),
        3 => Value::Number(number(SampleType::U32)?),
        4 => Value::Number(number(SampleType::I64)?),
        5 | 7 => Value::Number(number(SampleType::U64)?),
        6 => Value::Number(number(SampleType::F64)?),
        8 => {
            let len = rest.as_chunks::<2>().0.iter().position(|unit| *unit == [0, 0])?;
            Value::Text(text(rest.split_off(..2 * len + 2)?))
        }
        9 => {
            let len = number(SampleType::U64)? as usize;
            Value::Bytes(rest.split_off(..len)?.into())
        }
        11 if depth < DEEPEST => {
            // Its length counts from its type on, and a table of its items' offsets follows it.
            let (count, len) = (number(SampleType::U32)? as usize, number(SampleType::U64)? as usize);
            let mut inner = rest.split_off(..len.checked_sub(start_len - rest.len())?)?;
            let items = (0..count).map(|_| item(&mut inner, depth + 1)).collect::<Option<_>>()?;
            *rest = rest.get(8 * count..).unwrap_or_default();
            Value::Level(items)
        }
        _ => return None,
    };
    Some((name, value))
}
