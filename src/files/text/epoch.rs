//! Times that are written as a count since some day.

use std::fmt;
use std::ops::RangeInclusive;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Count {
    SpreadsheetDays,
    UnixSeconds,
    UnixMilliseconds,
}

impl Count {
    pub const ALL: [Self; 3] = [Self::SpreadsheetDays, Self::UnixSeconds, Self::UnixMilliseconds];

    /// The digits before its point. They tell the counts from each other, and from a date such as 20250131.
    fn digits(self) -> RangeInclusive<usize> {
        match self {
            Self::SpreadsheetDays => 5..=5,
            Self::UnixSeconds => 9..=10,
            Self::UnixMilliseconds => 12..=13,
        }
    }

    /// The time in ISO 8601, to the nearest millisecond.
    pub fn to_iso(self, word: &str) -> Option<String> {
        /// The days from 1899-12-30, where a spreadsheet's count starts, to 1970-01-01.
        const DAYS_TO_1970: f64 = 25_569.0;
        let (whole, fraction) = word.split_once(['.', ',']).unwrap_or((word, "0"));
        let is_plain = whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit());
        if !is_plain || whole.starts_with('0') || !self.digits().contains(&whole.len()) {
            return None;
        }
        let count: f64 = format!("{whole}.{fraction}").parse().ok()?;
        let milliseconds = match self {
            Self::SpreadsheetDays => (count - DAYS_TO_1970) * 86_400_000.0,
            Self::UnixSeconds => count * 1000.0,
            Self::UnixMilliseconds => count,
        };
        Some(jiff::Timestamp::from_millisecond(milliseconds.round() as i64).ok()?.to_string())
    }
}

impl fmt::Display for Count {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::SpreadsheetDays => "a spreadsheet's days since 1899-12-30",
            Self::UnixSeconds => "seconds since 1970",
            Self::UnixMilliseconds => "milliseconds since 1970",
        })
    }
}
