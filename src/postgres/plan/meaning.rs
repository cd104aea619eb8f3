//! Whether a condition means to histune what it meant to the session that ran it.
//!
//! A plan puts each comparison in parentheses of its own, so its operands are found without parsing.

use sqlparser::tokenizer::{Token, Word};

use super::skip::Skip;
use super::tables::Hazard;
use crate::postgres::session::SessionClock;

/// The functions that take an instant as the session's zone shows it.
const ON_LOCAL_TIME: [&str; 6] = ["age", "date", "date_part", "date_trunc", "EXTRACT", "to_char"];

/// For a function that reads the clock, whether it gives a local time.
pub fn reads_clock(word: &Word) -> Option<bool> {
    match &*word.value {
        _ if word.quote_style.is_some() => None,
        "now"
        | "CURRENT_TIMESTAMP"
        | "statement_timestamp"
        | "transaction_timestamp"
        | "clock_timestamp" => Some(false),
        "CURRENT_DATE" | "CURRENT_TIME" | "LOCALTIME" | "LOCALTIMESTAMP" => Some(true),
        _ => None,
    }
}

/// What has been met inside one pair of parentheses.
#[derive(Default, Clone, Copy)]
struct Operands {
    is_compared: bool,
    is_ordered: bool,
    has_other_order: bool,
    has_time_column: bool,
    has_instant: bool,
    has_local_time: bool,
    /// It says `AT TIME ZONE`, which turns either kind of time into the other.
    names_zone: bool,
    /// A parameter is logged without its type, so only its column shows that it is a date.
    has_untyped_non_iso: bool,
}

/// `tokens` hold no whitespace. `hazard` is given a table's alias and a column.
pub fn check(
    tokens: &[&Token],
    clock: &SessionClock,
    hazard: impl Fn(&str, &str) -> Option<Hazard>,
) -> Result<(), Skip> {
    let (mut outer, mut current) = (Vec::new(), Operands::default());
    for at in 0..tokens.len() {
        match &tokens[at..] {
            [Token::LParen, ..] => outer.push(std::mem::take(&mut current)),
            [Token::RParen, ..] => {
                current = current.close(outer.pop().unwrap_or_default(), clock)?
            }
            [Token::Lt | Token::LtEq | Token::Gt | Token::GtEq, ..] => {
                (current.is_compared, current.is_ordered) = (true, true);
            }
            [Token::Eq | Token::Neq, ..] => current.is_compared = true,
            [Token::Word(alias), Token::Period, Token::Word(column), ..] => {
                current.add_column(hazard(&alias.value, &column.value))?;
            }
            [Token::SingleQuotedString(text), Token::DoubleColon, Token::Word(kind), ..] => {
                let is_time = matches!(kind.value.as_str(), "date" | "timestamp");
                if is_time && !is_iso(text) {
                    return Err(Skip::DateStyle);
                }
            }
            [Token::SingleQuotedString(text), ..] => current.add_untyped(text),
            [Token::DoubleColon, Token::Word(kind), ..] if kind.value == "date" => {
                current.has_local_time = true;
            }
            [Token::Word(word), Token::LParen, ..] if ON_LOCAL_TIME.contains(&&*word.value) => {
                current.has_local_time = true;
            }
            [Token::Word(at), Token::Word(time), ..]
                if at.value == "AT" && time.value == "TIME" =>
            {
                current.names_zone = true
            }
            [Token::Word(word), ..] if let Some(is_local) = reads_clock(word) => {
                match (clock.now, &clock.zone) {
                    (None, _) => return Err(Skip::Time),
                    (_, None) if is_local => return Err(Skip::TimeZone),
                    _ => current.has_instant = true,
                }
            }
            [Token::Word(word), Token::Word(time), ..] if time.value == "time" => {
                current.has_instant |= word.value == "with";
                current.has_local_time |= word.value == "without";
            }
            [Token::Word(word), ..] if word.value == "COLLATE" => return Err(Skip::Collation),
            _ => {}
        }
    }
    current.close(Operands::default(), clock).map(drop)
}

impl Operands {
    fn add_column(&mut self, hazard: Option<Hazard>) -> Result<(), Skip> {
        match hazard {
            Some(Hazard::OtherColumn) => return Err(Skip::OtherColumn),
            Some(Hazard::OtherEquality) => return Err(Skip::Collation),
            Some(Hazard::OtherOrder) => self.has_other_order = true,
            Some(Hazard::Instant) => (self.has_time_column, self.has_instant) = (true, true),
            Some(Hazard::LocalTime) => (self.has_time_column, self.has_local_time) = (true, true),
            None => {}
        }
        Ok(())
    }

    fn add_untyped(&mut self, text: &str) {
        let time = text.split_once(':').map(|(_, time)| time);
        if !is_iso(text) {
            self.has_untyped_non_iso = true;
        } else if time.is_some_and(|time| time.contains(['+', '-'])) {
            self.has_instant = true;
        } else {
            self.has_local_time |= text.contains(|c: char| c.is_ascii_digit());
        }
    }

    /// Judges these, and hands them on to the parentheses around, unless they were compared here.
    fn close(self, outer: Self, clock: &SessionClock) -> Result<Self, Skip> {
        let faults = [
            (self.is_ordered && self.has_other_order, Skip::Collation),
            (self.has_time_column && self.has_untyped_non_iso, Skip::DateStyle),
            (
                self.is_compared && self.has_instant && self.has_local_time && clock.zone.is_none(),
                Skip::TimeZone,
            ),
        ];
        match faults.into_iter().find(|(holds, _)| *holds) {
            Some((_, skip)) => Err(skip),
            None if self.is_compared => Ok(outer),
            None if self.names_zone => Ok(Self {
                has_instant: outer.has_instant || !self.has_instant,
                has_local_time: outer.has_local_time || self.has_instant,
                ..outer
            }),
            None => Ok(Self {
                has_other_order: outer.has_other_order || self.has_other_order,
                has_time_column: outer.has_time_column || self.has_time_column,
                has_instant: outer.has_instant || self.has_instant,
                has_local_time: outer.has_local_time || self.has_local_time,
                has_untyped_non_iso: outer.has_untyped_non_iso || self.has_untyped_non_iso,
                ..outer
            }),
        }
    }
}

/// Whether its first number, if it has any, is a year before a hyphen. No other `DateStyle` starts so.
fn is_iso(text: &str) -> bool {
    let number = text.trim_start_matches(|c: char| !c.is_ascii_digit());
    let rest = number.trim_start_matches(|c: char| c.is_ascii_digit());
    number.is_empty() || (number.len() - rest.len() >= 4 && rest.starts_with('-'))
}
