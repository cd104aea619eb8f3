//! Chooses a column's type from its text, and the way in which its values are spelt.

use anyhow::{Result, bail};

use super::CsvOptions;
use super::options::{DateOrder, Decimal};
use super::time::to_iso;
use crate::types::{ColumnType, Value};

/// What stands for NULL among numbers, times and truth values.
const MISSING: [&str; 9] = ["", "\\N", "NA", "N/A", "#N/A", "NULL", "None", "-", "?"];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Spelling {
    pub kind: ColumnType,
    style: Style,
    /// The type was not given. Much that could be read is then meant as text: a code with leading
    /// zeros, or "no" for Norway.
    strict: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Style {
    /// As PostgreSQL writes it.
    Plain,
    /// With this decimal mark, and perhaps with its thousands parted.
    Number(Decimal),
    Time(DateOrder),
}

/// Every way to read a field but as text, the likeliest first.
fn spellings() -> impl Iterator<Item = Spelling> {
    use ColumnType::{Bool, Date, Float, Int, Timestamp};
    let numbers = [Style::Plain, Style::Number(Decimal::Point), Style::Number(Decimal::Comma)];
    let times = [Style::Plain, Style::Time(DateOrder::Dmy), Style::Time(DateOrder::Mdy)];
    let numbers = numbers.into_iter().flat_map(|style| [(Int, style), (Float, style)]);
    let times = times.into_iter().flat_map(|style| [(Date, style), (Timestamp, style)]);
    numbers.chain([(Bool, Style::Plain)]).chain(times).map(|(kind, style)| Spelling {
        kind,
        style,
        strict: true,
    })
}

/// Whether a field is a number or a time, and so is no column's name.
pub fn is_data(field: &str) -> bool {
    field.contains(|c: char| c.is_ascii_digit())
        && spellings().any(|spelling| spelling.parse(field.trim()).is_some())
}

/// Reads a value that has no others beside it to show how it is spelt.
pub fn read_alone(field: &str, kind: ColumnType) -> Result<Value> {
    let spellings = spellings().filter(|spelling| spelling.kind == kind);
    let mut readings =
        spellings.filter_map(|spelling| Spelling { strict: false, ..spelling }.parse(field.trim()));
    match (kind.parse(field), readings.next()) {
        (Err(_), Some(value)) if readings.all(|other| other == value) => Ok(value),
        (Err(_), Some(_)) => {
            bail!("{field:?} can be read in two ways; write it as PostgreSQL would")
        }
        (plain, _) => Ok(plain?),
    }
}

impl Spelling {
    const TEXT: Self = Self { kind: ColumnType::Text, style: Style::Plain, strict: true };

    pub fn is_plain(self) -> bool {
        self.style == Style::Plain
    }

    /// `None` if the field is not so spelt.
    pub fn read(self, field: &str) -> Option<Value> {
        match self.kind {
            _ if is_null(field) => Some(Value::Null),
            ColumnType::Text => Some(Value::Text(field.into())),
            _ => self.parse(field.trim()).or_else(|| is_missing(field).then_some(Value::Null)),
        }
    }

    fn parse(self, word: &str) -> Option<Value> {
        let has_leading_zero = || self.strict && matches!(word.as_bytes(), [b'0', b'0'..=b'9', ..]);
        match (self.style, self.kind) {
            (_, ColumnType::Unknown) => None,
            (_, ColumnType::Int | ColumnType::Float) if has_leading_zero() => None,
            (Style::Plain, _) if self.strict && !self.is_plausible(word) => None,
            (Style::Plain, kind) => kind.try_parse(word),
            (Style::Number(mark), kind) => kind.try_parse(&without_groups(word, mark)?),
            (Style::Time(_), ColumnType::Date) if self.strict && word.contains(':') => None,
            (Style::Time(order), kind) => Self { style: Style::Plain, ..self }
                .parse(word)
                .or_else(|| kind.try_parse(&to_iso(word, order)?)),
        }
    }

    fn is_plausible(self, word: &str) -> bool {
        let (bytes, infinite) =
            (word.as_bytes(), || word.trim_start_matches('-').eq_ignore_ascii_case("infinity"));
        match self.kind {
            ColumnType::Bool => {
                ["true", "false"].iter().any(|known| word.eq_ignore_ascii_case(known))
                    || matches!(word, "t" | "f")
            }
            ColumnType::Date => (bytes.len() == 10 && bytes[4] == b'-') || infinite(),
            ColumnType::Timestamp => bytes.get(4) == Some(&b'-') || infinite(),
            _ => true,
        }
    }

    fn is_allowed_by(self, options: &CsvOptions) -> bool {
        match self.style {
            Style::Plain => {
                self.kind != ColumnType::Float || options.decimal != Some(Decimal::Comma)
            }
            Style::Number(mark) => options.decimal.is_none_or(|given| given == mark),
            Style::Time(order) => options.date_order.is_none_or(|given| given == order),
        }
    }
}

/// Whether a field is NULL even as text.
pub fn is_null(field: &str) -> bool {
    field.is_empty() || field == "\\N"
}

pub fn is_missing(field: &str) -> bool {
    MISSING.iter().any(|word| field.trim().eq_ignore_ascii_case(word))
}

/// A number such as `−1.234,5` as `-1234.5`, unless its thousands are not in threes.
fn without_groups(word: &str, mark: Decimal) -> Option<String> {
    let (mark, other) = if mark == Decimal::Point { ('.', ',') } else { (',', '.') };
    let (sign, digits) = word.strip_prefix(['-', '−']).map_or(("", word), |rest| ("-", rest));
    let (whole, fraction) =
        digits.split_once(mark).map_or((digits, None), |(whole, rest)| (whole, Some(rest)));
    let groups: Vec<_> = whole.split([other, ' ', '\u{a0}', '\u{202f}', '\'']).collect();
    let leads =
        groups.len() == 1 || (matches!(groups[0].len(), 1..=3) && !groups[0].starts_with('0'));
    let sound = leads && groups[1..].iter().all(|group| group.len() == 3);
    sound.then(|| {
        format!(
            "{sign}{}{}",
            groups.concat(),
            fraction.map(|rest| format!(".{rest}")).unwrap_or_default()
        )
    })
}

/// The spellings that every value of a column so far fits.
#[derive(Debug, Clone)]
pub struct Inference {
    left: Vec<Spelling>,
    is_given: bool,
    values: u64,
    has_words: bool,
    /// For each two spellings, a value that they read differently, and its line.
    clashes: Vec<([Spelling; 2], u64, String)>,
    /// The line and the value that made it text, if many had fitted some other type before.
    pub late_text: Option<(u64, String)>,
}

impl Inference {
    pub fn new(given: ColumnType, options: &CsvOptions) -> Self {
        let is_given = given != ColumnType::Unknown;
        let allowed = spellings().filter(|spelling| {
            spelling.is_allowed_by(options) && (!is_given || spelling.kind == given)
        });
        let left = allowed.map(|spelling| Spelling { strict: !is_given, ..spelling }).collect();
        Self {
            left,
            is_given: is_given && given != ColumnType::Text,
            values: 0,
            has_words: given == ColumnType::Text,
            clashes: Vec::new(),
            late_text: None,
        }
    }

    /// Returns false if the column's type was given, and the field cannot be read as that.
    pub fn see(&mut self, field: &str, line: u64) -> bool {
        /// After this many values of one type, a value of another is more likely a slip than text.
        const MANY: u64 = 20;
        if self.left.is_empty() || is_missing(field) {
            self.has_words |= !field.trim().is_empty() && field != "\\N";
            return true;
        }
        // Every spelling of a number reads plain digits alike, which saves trying them all.
        let is_digits = field.len() < 18
            && !field.starts_with('0')
            && field.bytes().all(|byte| byte.is_ascii_digit());
        if !(is_digits && self.left.iter().all(|spelling| spelling.kind.is_number())) {
            let mut read = Vec::new();
            self.left.retain(|&spelling| {
                spelling.parse(field.trim()).map(|value| read.push((spelling, value))).is_some()
            });
            for (at, (one, ours)) in read.iter().enumerate() {
                for (other, _) in read[at + 1..]
                    .iter()
                    .filter(|(_, theirs)| ours.compare(theirs).is_some_and(|order| order.is_ne()))
                {
                    if self.clashes.iter().all(|(pair, ..)| *pair != [*one, *other])
                        && one.style != other.style
                    {
                        self.clashes.push(([*one, *other], line, field.to_owned()));
                    }
                }
            }
        }
        self.late_text =
            (self.left.is_empty() && self.values >= MANY).then(|| (line, field.to_owned()));
        self.values += 1;
        !(self.is_given && self.left.is_empty())
    }

    /// Only a file that is parted by semicolons is likely to part thousands by points.
    pub fn spelling(&self, has_semicolons: bool) -> Result<Spelling> {
        let Some(&best) = self.left.first().filter(|_| self.values > 0 || self.is_given) else {
            let is_text = self.values > 0 || self.has_words;
            return Ok(if is_text {
                Spelling::TEXT
            } else {
                Spelling { kind: ColumnType::Unknown, ..Spelling::TEXT }
            });
        };
        let is_sure = best.style == Style::Plain && !has_semicolons;
        let clash = self
            .clashes
            .iter()
            .find(|([one, other], ..)| *one == best && self.left.contains(other) && !is_sure);
        match clash {
            None => Ok(best),
            Some((_, line, value)) if best.kind.is_number() => bail!(
                "{value:?} on line {line} could have a fraction or thousands; say --decimal point or --decimal comma"
            ),
            Some((_, line, value)) => bail!(
                "{value:?} on line {line} could have its day or its month first; say --date-order dmy or --date-order mdy"
            ),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(fields: &[&str]) -> Result<String> {
        let mut inference = Inference::new(ColumnType::Unknown, &CsvOptions::default());
        fields.iter().for_each(|field| assert!(inference.see(field, 2)));
        let spelling = inference.spelling(false)?;
        let values: Vec<_> =
            fields.iter().map(|field| spelling.read(field).unwrap().to_string()).collect();
        Ok(format!("{}: {}", spelling.kind, values.join(" | ")))
    }

    #[test]
    fn a_column_takes_the_first_type_that_reads_it_all() {
        for (fields, expected) in [
            (&["1", " -2 ", "", "NA", "\\N"][..], "int: 1 | -2 | NULL | NULL | NULL"),
            (&["1", "2.5", "1e3"], "float: 1 | 2.5 | 1000"),
            (&["1,5", "1.234,25", "−2"], "float: 1.5 | 1234.25 | -2"),
            (&["1,234,567", "12"], "int: 1234567 | 12"),
            (&["007", "12"], "text: 007 | 12"),
            (&["NA", "SE", "\\N"], "text: NA | SE | NULL"),
            (&["no", "yes"], "text: no | yes"),
            (&["TRUE", "f"], "bool: true | false"),
            (&["1.2.10", "1.3.11"], "text: 1.2.10 | 1.3.11"),
            (&["", "\\N"], "unknown: NULL | NULL"),
            (&["01/02/2025", "01/13/25"], "date: 2025-01-02 | 2025-01-13"),
            (
                &["01.02.2025", "2025/3/4", "5 March 2025", "Mar 6, 2025"],
                "date: 2025-02-01 | 2025-03-04 | 2025-03-05 | 2025-03-06",
            ),
            (
                &[
                    "2025-01-31",
                    "31/1/2025 12:05 AM",
                    "2025-01-31 9:00:00 +02:00",
                    "2025-01-31 09:00 UTC",
                ],
                "timestamp: 2025-01-31 00:00:00 | 2025-01-31 00:05:00 | 2025-01-31 07:00:00 | 2025-01-31 09:00:00",
            ),
        ] {
            assert_eq!(read(fields).unwrap(), expected);
        }
    }

    #[test]
    fn what_can_be_read_two_ways_names_its_flag() {
        assert!(read(&["1,234", "12"]).unwrap_err().to_string().contains("--decimal"));
        assert!(
            read(&["01/01/2025", "01/02/2025"])
                .unwrap_err()
                .to_string()
                .contains("\"01/02/2025\" on line 2")
        );
    }
}
