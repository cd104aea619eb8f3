//! A value's place in the order of its column.

use serde::{Deserialize, Serialize};
use smol_str::{SmolStr, SmolStrBuilder};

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

    /// Ranks floats without gaps: both zeros are 0, and every NaN comes just after infinity.
    pub fn float(x: f64) -> Self {
        let magnitude = x.abs().to_bits().min(f64::INFINITY.to_bits() + 1) as i64;
        Self::Ordinal(if x < 0.0 { -magnitude } else { magnitude })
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

/// The inverse of [`Key::float`].
pub fn float_of_rank(rank: i64) -> f64 {
    let magnitude = f64::from_bits(rank.unsigned_abs());
    match (rank < 0, magnitude.is_finite()) {
        (false, _) => magnitude,
        (true, true) => -magnitude,
        (true, false) => f64::NEG_INFINITY,
    }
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
            assert!(
                float_of_rank(Key::float(x).ordinal() as i64).total_cmp(&x).is_eq() || x.is_nan()
            );
        }
    }

    #[test]
    fn an_ordinal_comes_back_from_its_digest() {
        for key in [i64::MIN, -1, 0, 42, i64::MAX].map(Key::Ordinal) {
            assert_eq!(Key::of_ordinal_digest(key.digest()), key);
        }
    }
}
