//! Notices when a column may not have been meant as it was read.

use super::inference::Example;
use super::number::without_unit;
use super::spelling::is_data;
use super::time::has_short_year;
use crate::files::options::DateOrder;
use crate::files::records::Position;

/// The first value of each kind.
#[derive(Debug, Clone, Default)]
pub struct Ambiguities {
    values: u64,
    /// The values that are numbers or times, or would be but for a sign of money or the like.
    figures: u64,
    /// No plain number or time.
    odd: Option<Example>,
    padded: Option<Example>,
    with_unit: Option<Example>,
    short_year: Option<Example>,
    /// A whole number that is far too long for a float.
    huge: Option<Example>,
    /// Such as 1.10, and whether some other value has one digit after its point, as 1.9 has.
    last_zero: (Option<Example>, bool),
    /// If any number has a fraction or an exponent, whether every one of those is zero, as in 1.0. A guess
    /// sees only the first rows.
    are_whole: Option<bool>,
}

fn keep(first: &mut Option<Example>, field: &str, position: Position, is_one: impl Fn() -> bool) {
    if first.is_none() && is_one() {
        *first = Some(Example(field.to_owned(), position));
    }
}

/// Whether it is a whole number that may be past 2⁶³, which has 19 digits.
pub fn is_huge(field: &str) -> bool {
    field.len() > 18
        && field.bytes().all(|byte| byte.is_ascii_digit() || b" +-,".contains(&byte))
        && field.bytes().filter(u8::is_ascii_digit).count() > 18
}

impl Ambiguities {
    /// For every value, since it is quick.
    pub fn glance_at(&mut self, field: &str, position: Position) {
        keep(&mut self.huge, field, position, || is_huge(field));
        if self.are_whole != Some(false)
            && let Some((_, fraction)) = field.rsplit_once(['.', ',', 'e', 'E'])
        {
            self.see_fraction(fraction.trim().trim_matches('0').is_empty());
        }
    }

    pub fn see_fraction(&mut self, is_zero: bool) {
        *self.are_whole.get_or_insert(true) &= is_zero;
    }

    /// For a column's first values.
    pub fn see(&mut self, field: &str, position: Position) {
        let is_ornament = |c: char| c.is_whitespace() || "()-%$£€¥'=\"".contains(c);
        // A code with leading zeros is text on purpose.
        let is_code = field.bytes().all(|byte| byte.is_ascii_digit());
        self.values += 1;
        self.figures += u64::from(is_code || is_data(field.trim_matches(is_ornament)));
        keep(&mut self.odd, field, position, || !is_code && !is_data(field));
        keep(&mut self.padded, field, position, || field.trim() != field);
        keep(&mut self.with_unit, field, position, || without_unit(field).is_some());
        keep(&mut self.short_year, field, position, || has_short_year(field.trim()));
        let fraction = field.split_once('.').map_or("", |(_, fraction)| fraction);
        keep(&mut self.last_zero.0, field, position, || {
            fraction.len() == 2 && fraction.ends_with('0')
        });
        self.last_zero.1 |= fraction.len() == 1;
    }

    /// What to say of a column that was found to be of floats.
    pub fn of_floats(self, column: &str) -> Vec<String> {
        let rounded = self
            .huge
            .map(|it| format!("{column} is float, which rounds {} on {}; see --type", it.0, it.1));
        let version = self.last_zero.0.filter(|_| self.last_zero.1).map(|example| {
            format!("{column} is float, which drops the last 0 of {example}; if that is a version, see --type")
        });
        let whole = (self.are_whole == Some(true))
            .then(|| format!("{column} is float, but its first values are whole; see --type"));
        [rounded, version, whole].into_iter().flatten().collect()
    }

    /// Of one that was said to be of numbers.
    pub fn of_numbers(self, column: &str) -> Vec<String> {
        let note = |example| format!("{column} has only the number in {example}, without its unit");
        self.with_unit.map(note).into_iter().collect()
    }

    pub fn of_times(self, column: &str, first_year: u16, order: Option<DateOrder>) -> Vec<String> {
        let or_order =
            if order.is_none() { ", or --date-order if the year comes first" } else { "" };
        let last = first_year + 99;
        let note = |example| {
            format!(
                "{column} takes a year such as that of {example} to be from {first_year} to {last}; see --first-year{or_order}"
            )
        };
        self.short_year.map(note).into_iter().collect()
    }

    /// Of one that was found to be text. `late` is the value that made it so after many others.
    pub fn of_text(self, column: &str, late: Option<Example>) -> Vec<String> {
        let remedy = if self.with_unit.is_some() { "; see --type" } else { "" };
        let cause = late.or(self.odd.filter(|_| 2 * self.figures > self.values));
        let cause = cause.map(|example| format!("{column} is text because of {example}{remedy}"));
        let padded =
            self.padded.map(|example| format!("{column} keeps the spaces around {example}"));
        cause.into_iter().chain(padded).collect()
    }
}
