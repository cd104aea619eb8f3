//! Notices when a column may not have been meant as the type that it was given.

use super::spelling::{is_data, is_missing};

/// It goes by this many of a column's first values.
const VALUES: u64 = 1000;

#[derive(Debug, Clone, Default)]
pub struct Ambiguities {
    values: u64,
    /// The values that are numbers or times, or would be but for a sign of money or the like.
    figures: u64,
    /// The first value that is no plain number or time, and the first with spaces around it.
    odd: Option<(u64, String)>,
    padded: Option<(u64, String)>,
    /// The first whole number that is far too long for a float.
    huge: Option<(u64, String)>,
}

impl Ambiguities {
    pub fn see(&mut self, field: &str, line: u64) {
        // 2⁶³ has 19 digits.
        let is_whole =
            || field.bytes().all(|byte| byte.is_ascii_digit() || b" +-,".contains(&byte));
        let is_long = || field.bytes().filter(u8::is_ascii_digit).count() > 18;
        if field.len() > 18 && is_whole() && is_long() {
            self.huge.get_or_insert_with(|| (line, field.to_owned()));
        }
        if self.values == VALUES || is_missing(field) {
            return;
        }
        let is_ornament = |c: char| c.is_whitespace() || "()-%$£€¥'=\"".contains(c);
        // A code with leading zeros is text on purpose.
        let is_code = field.bytes().all(|byte| byte.is_ascii_digit());
        self.values += 1;
        if !is_code && !is_data(field) {
            self.odd.get_or_insert_with(|| (line, field.to_owned()));
        }
        self.figures += u64::from(is_code || is_data(field.trim_matches(is_ornament)));
        if field.trim() != field {
            self.padded.get_or_insert_with(|| (line, field.to_owned()));
        }
    }

    /// What to say of a float column.
    pub fn rounding(self, column: &str) -> Option<String> {
        self.huge.map(|(line, value)| {
            format!("{column} is float, which rounds {value} on line {line}; see --type")
        })
    }

    /// What to say of a text column. `late` is the value that made it so after many others.
    pub fn notes(self, column: &str, late: Option<(u64, String)>) -> impl Iterator<Item = String> {
        let cause = late.or(self.odd.filter(|_| 2 * self.figures > self.values));
        let cause = cause
            .map(|(line, value)| format!("{column} is text because of {value:?} on line {line}"));
        let padded = self.padded.map(|(line, value)| {
            format!("{column} keeps the spaces around {value:?} on line {line}")
        });
        cause.into_iter().chain(padded)
    }
}
