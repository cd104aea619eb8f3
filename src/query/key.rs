//! A value's place in the order of its column.

use serde::{Deserialize, Serialize};
use smol_str::{SmolStr, SmolStrBuilder};

use super::{ColumnType, Interval, Value};

/// A value stripped of its type, so that statistics need only compare.
///
/// Every key has a successor. That makes `x <= c` the same as `x < c.next()`, and lets one
/// convention for intervals serve all types.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Key {
    /// An integer, a truth value, a day, a microsecond, or a float's rank among all floats.
    Ordinal(i64),
    Text(SmolStr),
    /// Above every value.
    End,
}

impl Key {
    /// At or below every value of every type.
    pub const START: Self = Self::Ordinal(i64::MIN);

    /// `None` for NULL.
    pub fn of(value: &Value) -> Option<Self> {
        Some(match *value {
            Value::Null => return None,
            Value::Int(n) | Value::Date(n) | Value::Timestamp(n) => Self::Ordinal(n),
            Value::Float(x) => Self::float(x),
            Value::Text(ref text) => Self::Text(text.clone()),
            Value::Bool(truth) => Self::Ordinal(truth.into()),
        })
    }

    /// Ranks floats without gaps: both zeros are 0, and every NaN comes just after infinity.
    pub fn float(x: f64) -> Self {
        let magnitude = x.abs().to_bits().min(f64::INFINITY.to_bits() + 1) as i64;
        Self::Ordinal(if x < 0.0 { -magnitude } else { magnitude })
    }

    /// The value that this key stands for in a column of type `kind`. `End` gives NULL.
    pub fn value(&self, kind: ColumnType) -> Value {
        match (self, kind) {
            (Self::End, _) => Value::Null,
            (Self::Text(text), _) => Value::Text(text.clone()),
            (&Self::Ordinal(n), ColumnType::Float) => Value::Float(float_of_rank(n)),
            (&Self::Ordinal(n), ColumnType::Bool) => Value::Bool(n > 0),
            (&Self::Ordinal(n), ColumnType::Date) => Value::Date(n),
            (&Self::Ordinal(n), ColumnType::Timestamp) => Value::Timestamp(n),
            (&Self::Ordinal(n), _) => Value::Int(n),
        }
    }

    /// The least key above this one.
    pub fn next(&self) -> Self {
        match self {
            Self::Ordinal(n) => n.checked_add(1).map_or(Self::End, Self::Ordinal),
            Self::Text(text) => {
                let mut next = SmolStrBuilder::new();
                next.push_str(text);
                next.push('\0');
                Self::Text(next.finish())
            }
            Self::End => Self::End,
        }
    }

    /// The greatest key below this one. Text has one only if it came from [`Key::next`].
    pub fn previous(&self) -> Option<Self> {
        match self {
            Self::Ordinal(n) => n.checked_sub(1).map(Self::Ordinal),
            Self::Text(text) => text.strip_suffix('\0').map(|text| Self::Text(text.into())),
            Self::End => Some(Self::Ordinal(i64::MAX)),
        }
    }

    /// The key as an integer, with `End` just past the greatest.
    pub fn ordinal(&self) -> i128 {
        match *self {
            Self::Ordinal(n) => n.into(),
            _ => i128::from(i64::MAX) + 1,
        }
    }

    /// The inverse of [`Key::ordinal`], clamped to the keys that exist.
    pub fn from_ordinal(n: i128) -> Self {
        i64::try_from(n.max(i64::MIN.into())).map_or(Self::End, Self::Ordinal)
    }

    /// A hash that is the same on every machine and in every release.
    pub fn digest(&self) -> u64 {
        match self {
            Self::Ordinal(n) => mix(n.cast_unsigned() ^ SALT, MIXERS),
            Self::Text(text) => xxhash_rust::xxh3::xxh3_64(text.as_bytes()),
            Self::End => 0,
        }
    }

    /// The ordinal that has this digest.
    pub fn of_ordinal_digest(digest: u64) -> Self {
        Self::Ordinal((mix(digest, UNMIXERS) ^ SALT).cast_signed())
    }

    /// Memory held outside the key itself.
    pub fn heap_bytes(&self) -> usize {
        match self {
            Self::Text(text) if text.is_heap_allocated() => text.len() + 2 * size_of::<usize>(),
            _ => 0,
        }
    }
}

/// The multipliers of MurmurHash3's finaliser, and their inverses in the opposite order.
const MIXERS: [u64; 2] = [0xff51_afd7_ed55_8ccd, 0xc4ce_b9fe_1a85_ec53];
const UNMIXERS: [u64; 2] = [0x9cb4_b2f8_1293_37db, 0x4f74_430c_22a5_4005];

/// Keeps 0, the commonest of values, from being its own digest and so in every subset.
const SALT: u64 = 0x6869_7374_756e_6521;

fn mix(bits: u64, multipliers: [u64; 2]) -> u64 {
    let fold = |bits: u64| bits ^ bits >> 33;
    multipliers.into_iter().fold(fold(bits), |bits, multiplier| fold(bits.wrapping_mul(multiplier)))
}

fn float_of_rank(rank: i64) -> f64 {
    let magnitude = f64::from_bits(rank.unsigned_abs());
    match (rank < 0, magnitude.is_finite()) {
        (false, _) => magnitude,
        (true, true) => -magnitude,
        (true, false) => f64::NEG_INFINITY,
    }
}

impl ColumnType {
    /// Every key that a column of this type can hold.
    pub(crate) fn domain(self) -> Interval {
        let (low, high) = match self {
            Self::Int | Self::Date | Self::Timestamp => (Key::START, Key::End),
            Self::Float => (Key::float(f64::NEG_INFINITY), Key::float(f64::NAN).next()),
            Self::Text => (Key::Text(SmolStr::default()), Key::End),
            Self::Bool => (Key::Ordinal(0), Key::Ordinal(2)),
            Self::Unknown => (Key::End, Key::End),
        };
        Interval { low, high }
    }

    /// Whether the values between two keys are evenly spaced, and so can be counted.
    pub(crate) fn is_discrete(self) -> bool {
        !matches!(self, Self::Float | Self::Text)
    }

    /// Whether `key` lies at a finite distance from other values, as interpolation needs.
    pub(crate) fn is_finite(self, key: &Key) -> bool {
        match key.value(self) {
            Value::Float(x) => x.is_finite(),
            Value::Date(n) | Value::Timestamp(n) => n != i64::MIN && n != i64::MAX,
            _ => true,
        }
    }

    /// The key that lies `share` of the way through a finite `range` of numbers or times.
    pub(crate) fn key_at(self, range: &Interval, share: f64) -> Key {
        match (range.low.value(self), range.high.value(self)) {
            (Value::Float(low), Value::Float(high)) => {
                Key::float(low * (1.0 - share) + high * share)
            }
            _ => Key::from_ordinal(
                range.low.ordinal() + (range.width() as f64 * share).round() as i128,
            ),
        }
    }

    /// How far through `range` the key lies, from 0 to 1, if values are spread evenly.
    pub(crate) fn interpolate(self, range: &Interval, key: &Key) -> f64 {
        let keys = [&range.low, key, &range.high];
        let [low, at, high] = match self {
            Self::Text => text_positions(keys),
            Self::Float => keys.map(|key| match key.value(self) {
                // Halved, so that the difference of two extremes is finite.
                Value::Float(x) if !x.is_nan() => x.clamp(f64::MIN, f64::MAX) / 2.0,
                _ => f64::MAX / 2.0,
            }),
            _ => keys.map(|key| (key.ordinal() - range.low.ordinal()) as f64),
        };
        if high > low { ((at - low) / (high - low)).clamp(0.0, 1.0) } else { 0.5 }
    }
}

/// Reads three texts, in ascending order, as fractions.
///
/// The prefix that the outer two share tells nothing, and is skipped. The rest is a number whose
/// digits are the classes of character that the outer two use: among digits, "19" and "20" are
/// neighbours.
fn text_positions(keys: [&Key; 3]) -> [f64; 3] {
    /// Bytes past these are lost in a float's precision.
    const DIGITS: usize = 12;
    let [low, at, high] = keys.map(|key| match key {
        Key::Text(text) => text.trim_end_matches('\0').as_bytes(),
        Key::Ordinal(_) => b"",
        Key::End => b"\x7f",
    });
    let shared = low.iter().zip(high).take_while(|(a, b)| a == b).count();
    let tails = [low, at, high].map(|text| text.get(shared..).unwrap_or_default());
    let class = |byte: &u8| match byte {
        b'0'..=b'9' => (b'0', b'9'),
        b'A'..=b'Z' => (b'A', b'Z'),
        b'a'..=b'z' => (b'a', b'z'),
        0..0x80 => (b' ', 0x7f),
        _ => (0x80, 0xff),
    };
    let (least, most) = (tails[0].iter().take(DIGITS))
        .chain(tails[2].iter().take(DIGITS))
        .map(class)
        .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
        .unwrap_or((b' ', 0x7f));
    let base = f64::from(most - least) + 1.0;
    tails.map(|tail| {
        tail.iter().take(DIGITS).rev().fold(0.0, |rest, &byte| match byte {
            _ if byte < least => 0.0,
            _ if byte > most => 1.0,
            _ => (f64::from(byte - least) + rest) / base,
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn floats_order_as_in_postgresql() {
        let ascending = [f64::NEG_INFINITY, -1.5, -5e-324, 0.0, 5e-324, f64::INFINITY, f64::NAN];
        assert!(ascending.map(Key::float).is_sorted_by(|a, b| a < b));
        assert_eq!(Key::float(-0.0), Key::float(0.0));
        assert_eq!(Key::float(-f64::NAN), Key::float(f64::INFINITY).next());
        for x in ascending {
            assert_eq!(Key::float(x).value(ColumnType::Float), Value::Float(x));
        }
    }

    #[test]
    fn an_ordinal_comes_back_from_its_digest() {
        for key in [i64::MIN, -1, 0, 42, i64::MAX].map(Key::Ordinal) {
            assert_eq!(Key::of_ordinal_digest(key.digest()), key);
        }
    }

    #[test]
    fn text_interpolates_past_a_shared_prefix() {
        let key = |n: u32| {
            Key::Text(smol_str::format_smolstr!("https://shop.example/items/archive/{n:05}"))
        };
        let range = Interval { low: key(190), high: key(230) };
        assert!((ColumnType::Text.interpolate(&range, &key(200)) - 0.25).abs() < 1e-9);
    }
}
