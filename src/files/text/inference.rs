//! Narrows down how a column is spelt, value by value.

use anyhow::{Result, bail};

use super::spelling::{Spelling, is_missing};
use crate::files::options::FileOptions;
use crate::files::records::{Field, Position};
use crate::types::ColumnType;

/// A value as the file has it, and where, for a message.
#[derive(Debug, Clone)]
pub struct Example(pub String, pub Position);

impl std::fmt::Display for Example {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{:?} on {}", self.0, self.1)
    }
}

/// The spellings that every value of a column so far fits.
#[derive(Debug, Clone)]
pub struct Inference {
    left: Vec<Spelling>,
    is_given: bool,
    values: u64,
    /// It has had a value that is missing among numbers, but is not NULL as text.
    has_words: bool,
    /// For each two spellings, a value that they read differently.
    clashes: Vec<([Spelling; 2], Example)>,
    /// The value that made it text, if many had fitted some other type before.
    pub late_text: Option<Example>,
}

impl Inference {
    pub fn new(given: ColumnType, options: &FileOptions) -> Self {
        Self {
            left: Spelling::all_of(given, options),
            is_given: !matches!(given, ColumnType::Unknown | ColumnType::Text),
            values: 0,
            has_words: given == ColumnType::Text,
            clashes: Vec::new(),
            late_text: None,
        }
    }

    /// Returns false if the column's type was given, and the field cannot be read as that.
    pub fn see(&mut self, field: &Field, position: Position) -> bool {
        /// After this many values of one type, a value of another is more likely a slip than text.
        const MANY: u64 = 20;
        let example = || Example(field.text().into(), position);
        // Every spelling of a number reads plain digits alike, which saves trying them all.
        let is_digits = |text: &str| {
            text.len() < 18 && !text.starts_with('0') && text.bytes().all(|it| it.is_ascii_digit())
        };
        match field {
            _ if self.left.is_empty() || field.is_null() => return true,
            Field::Value(_) => self.left.retain(|spelling| spelling.read(field).is_some()),
            _ if is_missing(&field.text()) => {
                self.has_words |=
                    matches!(field, Field::Text(_)) || !field.text().trim().is_empty();
                return true;
            }
            _ if is_digits(&field.text()) && self.left.iter().all(|it| it.kind.is_number()) => {}
            _ => self.try_each(field, example),
        }
        self.late_text = (self.left.is_empty() && self.values >= MANY).then(example);
        self.values += 1;
        !(self.is_given && self.left.is_empty())
    }

    fn try_each(&mut self, field: &Field, example: impl Fn() -> Example) {
        let mut read = Vec::new();
        self.left.retain(|&it| it.read(field).map(|value| read.push((it, value))).is_some());
        for (at, (one, ours)) in read.iter().enumerate() {
            for (other, theirs) in &read[at + 1..] {
                let differ = ours.compare(theirs).is_some_and(|order| order.is_ne());
                let is_new = || self.clashes.iter().all(|(pair, _)| *pair != [*one, *other]);
                if differ && !one.has_style_of(*other) && is_new() {
                    self.clashes.push(([*one, *other], example()));
                }
            }
        }
    }

    /// Whether it is text, whatever values may follow.
    pub fn is_surely_text(&self) -> bool {
        self.left.is_empty()
    }

    /// The likeliest spelling, whether or not another would read the column differently.
    pub fn best(&self) -> Spelling {
        match self.left.first().filter(|_| self.values > 0 || self.is_given) {
            Some(&best) => best,
            None if self.values > 0 || self.has_words => Spelling::TEXT,
            None => Spelling::UNKNOWN,
        }
    }

    /// Only where decimal commas are expected is a point likely to part thousands.
    pub fn spelling(&self, expects_commas: bool) -> Result<Spelling> {
        let best = self.best();
        let is_sure = best.is_plain() && !expects_commas;
        let is_live = |[one, other]: &[Spelling; 2]| *one == best && self.left.contains(other);
        match self.clashes.iter().find(|(pair, _)| is_live(pair) && !is_sure) {
            None => Ok(best),
            Some((_, example)) if best.kind.is_number() => bail!(
                "{example} could have a fraction or thousands; say --decimal point or --decimal comma, or see --type"
            ),
            Some((_, example)) => bail!(
                "{example} could have its day or its month first; say --date-order dmy or --date-order mdy"
            ),
        }
    }
}
