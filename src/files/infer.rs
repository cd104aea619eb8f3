//! Chooses a column's type from its text.

use crate::query::ColumnType;

/// The types that every value so far can be read as, narrowest first. Text is always left.
#[derive(Debug, Clone, Default)]
pub struct Inference(Option<Vec<ColumnType>>);

impl Inference {
    pub fn see(&mut self, field: &str) {
        use ColumnType::{Bool, Date, Float, Int, Timestamp};
        if field.is_empty() {
            return;
        }
        let candidates = self.0.get_or_insert_with(|| vec![Int, Float, Bool, Date, Timestamp]);
        let word = field.trim_ascii();
        // Every int is a float, which saves reading most fields twice.
        if !(candidates[..] == [Int, Float] && fits(Int, word)) {
            candidates.retain(|&kind| fits(kind, word));
        }
    }

    pub fn kind(&self) -> ColumnType {
        self.0
            .as_ref()
            .map_or(ColumnType::Unknown, |left| left.first().copied().unwrap_or(ColumnType::Text))
    }
}

/// Stricter than reading a value of a known type, since much that could be read is meant as text:
/// a code with leading zeros, or "no" for Norway.
fn fits(kind: ColumnType, word: &str) -> bool {
    let bytes = word.as_bytes();
    let infinite = || word.trim_start_matches('-').eq_ignore_ascii_case("infinity");
    let plausible = match kind {
        ColumnType::Int | ColumnType::Float => !matches!(bytes, [b'0', b'0'..=b'9', ..]),
        ColumnType::Bool => {
            ["true", "false"].iter().any(|known| word.eq_ignore_ascii_case(known))
                || matches!(word, "t" | "f")
        }
        ColumnType::Date => (bytes.len() == 10 && bytes[4] == b'-') || infinite(),
        _ => bytes.get(4) == Some(&b'-') || infinite(),
    };
    plausible && kind.try_parse(word).is_some()
}

#[cfg(test)]
mod tests {
    use super::ColumnType::*;
    use super::*;

    #[test]
    fn the_narrowest_type_that_reads_every_value_wins() {
        for (fields, expected) in [
            (&["1", "", "-2"][..], Int),
            (&["1", "2.5", "NaN"], Float),
            (&["0", "0.5"], Float),
            (&["1", "007"], Text),
            (&["TRUE", "f"], Bool),
            (&["yes", "no"], Text),
            (&["infinity", "2024-01-31"], Date),
            (&["2024-01-31", "2024-01-31 10:00"], Timestamp),
            (&["2024-01-31", "2024-02-31"], Text),
            (&["", ""], Unknown),
        ] {
            let mut inference = Inference::default();
            fields.iter().for_each(|field| inference.see(field));
            assert_eq!(inference.kind(), expected, "{fields:?}");
        }
    }
}
