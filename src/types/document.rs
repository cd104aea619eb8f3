//! Keeps long documents from crowding a table's sample, by leaving out their longest parts.
//!
//! What is left out is replaced by a NUL and its digest, which no text of PostgreSQL's can start with. A
//! function that comes upon that knows that it cannot tell, and different values stay different.

use std::collections::BTreeMap;

use itertools::Itertools;
use serde_json::value::RawValue;
use xxhash_rust::xxh3::xxh3_64;

/// How a part that was left out starts, as a string of JSON.
const LEFT_OUT: &str = r#""\u0000"#;

/// The bytes that stand for a part.
const MARK_BYTES: usize = LEFT_OUT.len() + 9;

/// A document, or an array, in about `bytes`. An object keeps its names and its shorter members.
pub fn abridged(text: &str, bytes: usize) -> String {
    object(text, bytes, 0).unwrap_or_else(|| format!("\0{:016x}", xxh3_64(text.as_bytes())))
}

fn object(text: &str, bytes: usize, depth: usize) -> Option<String> {
    const DEEPEST: usize = 8;
    let members: BTreeMap<String, &RawValue> = serde_json::from_str(text).ok()?;
    let named = members
        .iter()
        .map(|(name, value)| (serde_json::Value::from(&**name).to_string(), value.get()));
    let members = named.sorted_by_key(|(_, value)| value.len()).collect_vec();
    let least: usize =
        members.iter().map(|(name, value)| name.len() + 2 + value.len().min(MARK_BYTES)).sum();
    // An object of many members may take longer, since none of them can go.
    let mut spare = (least <= 8 * bytes && depth < DEEPEST).then(|| bytes.saturating_sub(least))?;
    let kept = members.into_iter().map(|(name, value)| {
        let room = spare + MARK_BYTES;
        let value = match value.len() <= room {
            true => value.to_owned(),
            false => object(value, room, depth + 1)
                .unwrap_or_else(|| format!("{LEFT_OUT}{:08x}\"", xxh3_64(value.as_bytes()) as u32)),
        };
        spare = spare.saturating_sub(value.len().saturating_sub(MARK_BYTES));
        format!("{name}:{value}")
    });
    Some(format!("{{{}}}", kept.format(",")))
}

/// Whether text is enclosed as an object or an array is.
pub fn is_document(text: &str) -> bool {
    matches!(text.trim_ascii().as_bytes(), [b'{', .., b'}'] | [b'[', .., b']'])
}

/// Whether all of a document, or of a part of one, was left out.
pub fn is_left_out(part: &str) -> bool {
    part.starts_with('\0') || part.starts_with(LEFT_OUT)
}

/// Whether any of it was.
pub fn is_abridged(part: &str) -> bool {
    part.starts_with('\0') || part.contains(LEFT_OUT)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_longest_members_go_and_the_others_stay() {
        let long = "x".repeat(300);
        let kept = abridged(
            &format!(r#"{{"a": "{long}", "b": {{"c": 1, "d": ["{long}"]}}, "e": "short"}}"#),
            100,
        );
        let kept: serde_json::Value = serde_json::from_str(&kept).unwrap();
        assert_eq!((kept["e"].as_str(), kept["b"]["c"].as_i64()), (Some("short"), Some(1)));
        assert!(is_left_out(&kept["a"].to_string()) && is_left_out(&kept["b"]["d"].to_string()));
        assert!(is_left_out(&abridged(&format!("[\"{long}\"]"), 100)));
    }
}
