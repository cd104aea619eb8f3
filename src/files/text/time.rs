//! Dates and times as people and spreadsheets write them.

use itertools::Itertools;

use crate::files::options::DateOrder;

/// The earliest year that two digits stand for in POSIX.
pub const FIRST_YEAR: u16 = 1969;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

/// A date, perhaps with a time and a zone, in ISO 8601. Whether it exists is left to the parser.
pub fn to_iso(word: &str, order: DateOrder, first_year: u16) -> Option<String> {
    let Some(colon) = word.find(':') else { return date(word, order, first_year) };
    let (day, time) = word.split_at(word[..colon].rfind([' ', 'T'])?);
    Some(format!("{}T{}", date(day, order, first_year)?, clock(&time[1..])?))
}

/// Whether what a date means depends on the century.
pub fn has_short_year(word: &str) -> bool {
    let differs = |order| to_iso(word, order, 1900) != to_iso(word, order, 2000);
    differs(DateOrder::Dmy) || differs(DateOrder::Ymd)
}

fn date(text: &str, order: DateOrder, first_year: u16) -> Option<String> {
    let [a, b, c] =
        text.split(['/', '.', '-', ' ', ',']).filter(|part| !part.is_empty()).collect_array()?;
    let named = |part: &str| {
        let part = part.to_ascii_lowercase();
        MONTHS
            .iter()
            .position(|month| part.len() >= 3 && month.starts_with(&part))
            .map(|at| at as u32 + 1)
    };
    let number = |part: &str| part.parse::<u32>().ok().filter(|_| part.len() <= 2);
    let (year, month, day) = match (named(a), named(b)) {
        _ if (a.len() == 4 || order == DateOrder::Ymd)
            && a.bytes().all(|byte| byte.is_ascii_digit()) =>
        {
            (a, named(b).or(number(b))?, c)
        }
        (Some(month), _) => (c, month, b),
        (_, Some(month)) => (c, month, a),
        // A short year could as well be the end of a version or of a code.
        _ if c.len() != 4
            && !text.contains('/')
            && !(text.contains('.') && text.len() == 8 && text.contains('0')) =>
        {
            return None;
        }
        // Nobody who writes points puts the month first.
        _ if order == DateOrder::Dmy || text.contains('.') => (c, number(b)?, a),
        _ => (c, number(a)?, b),
    };
    let year = match (year.len(), year.parse::<u16>().ok()?) {
        (4, year) => year,
        (2, year) => first_year + (year + 100 - first_year % 100) % 100,
        _ => return None,
    };
    Some(format!("{year:04}-{month:02}-{:02}", number(day)?))
}

/// `H:MM[:SS[.f]] [AM|PM] [zone]`
fn clock(text: &str) -> Option<String> {
    let text = text.to_ascii_uppercase();
    let (digits, rest) = text.split_at(
        text.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c)).unwrap_or(text.len()),
    );
    let (hour, minutes) = digits.split_once(':')?;
    let (hour, rest) = match (hour.parse::<u32>().ok()?, rest.trim()) {
        (hour @ 1..=12, rest) if let Some(rest) = rest.strip_prefix("AM") => (hour % 12, rest),
        (hour @ 1..=12, rest) if let Some(rest) = rest.strip_prefix("PM") => (hour % 12 + 12, rest),
        other => other,
    };
    let offset =
        ["UTC", "GMT", "Z"].iter().find_map(|name| rest.trim().strip_prefix(name)).unwrap_or(rest);
    Some(format!("{hour:02}:{minutes}{}", offset.trim()))
}
