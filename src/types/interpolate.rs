//! Distances between keys, for the assumption that values are spread evenly over a range.

use super::interval::Interval;
use super::key::Key;
use super::value::{ColumnType, Value};

impl ColumnType {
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
    fn text_interpolates_past_a_shared_prefix() {
        let key = |n: u32| {
            Key::Text(smol_str::format_smolstr!("https://shop.example/items/archive/{n:05}"))
        };
        let range = Interval { low: key(190), high: key(230) };
        assert!((ColumnType::Text.interpolate(&range, &key(200)) - 0.25).abs() < 1e-9);
    }
}
