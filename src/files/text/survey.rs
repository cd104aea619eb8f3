//! Settles one column's type and spelling from its fields, and says what was assumed.

use anyhow::Result;

use super::ambiguities::Ambiguities;
use super::codes::{Codes, is_named_as_time};
use super::inference::Inference;
use super::spelling::{Spelling, is_missing};
use super::time::FIRST_YEAR;
use crate::files::options::FileOptions;
use crate::files::records::{Field, Position};
use crate::types::{Column, ColumnType, Value};

/// What is slow to look for is looked for in this many of a column's first values.
const FIRST_VALUES: u64 = 1000;

pub struct ColumnSurvey<'s> {
    /// Its type is unknown unless that was given.
    column: &'s Column,
    options: &'s FileOptions,
    inference: Inference,
    /// How its numbers would be read as times, if its name suggests that they are.
    as_times: Option<Inference>,
    ambiguities: Ambiguities,
    codes: Codes,
    values: u64,
    /// Some value was not marked as text by the file.
    has_unmarked: bool,
}

impl<'s> ColumnSurvey<'s> {
    pub fn new(column: &'s Column, options: &'s FileOptions) -> Self {
        let (inference, (ambiguities, codes)) =
            (Inference::new(column.kind, options), Default::default());
        let may_be_times = column.kind == ColumnType::Unknown && is_named_as_time(&column.name);
        let as_times = may_be_times.then(|| Inference::new(ColumnType::Timestamp, options));
        Self {
            column,
            options,
            inference,
            as_times,
            ambiguities,
            codes,
            values: 0,
            has_unmarked: false,
        }
    }

    /// Returns false if the column's type was given, and the field cannot be read as that.
    pub fn see(&mut self, field: &Field, position: Position) -> bool {
        self.has_unmarked |= !matches!(field, Field::Text(_)) && !field.is_null();
        if let Field::Value(Value::Float(x)) = field {
            self.ambiguities.see_fraction(x.fract() == 0.0);
        }
        if !matches!(field, Field::Value(_)) && self.column.kind != ColumnType::Text {
            let text = field.text();
            self.ambiguities.glance_at(&text, position);
            if self.values < FIRST_VALUES && !is_missing(&text) {
                self.values += 1;
                self.ambiguities.see(&text, position);
                self.codes.see(text.trim());
            }
        }
        let fits = self.inference.see(field, position);
        if let Some(as_times) = &mut self.as_times
            && self.inference.best().kind.is_number()
        {
            as_times.see(field, position);
        }
        fits
    }

    pub fn is_surely_text(&self) -> bool {
        self.inference.is_surely_text()
    }

    pub fn has_decimal_commas(&self) -> bool {
        self.inference.best().has_decimal_comma()
    }

    /// The spelling, and notes on it. `expects_commas` says that the rest of the file points to decimal commas.
    pub fn finish(self, expects_commas: bool) -> Result<(Spelling, Vec<String>)> {
        let Self {
            column: Column { name, kind: given, .. }, options, inference, ambiguities, ..
        } = self;
        let (is_found, likely) = (*given == ColumnType::Unknown, inference.best().kind);
        let is_quoted = !self.has_unmarked && (likely.is_number() || likely == ColumnType::Bool);
        let codes = self.codes.kind(name, expects_commas, options).filter(|_| likely.is_number());
        let cause = codes.map(|codes| format!("look like {codes}"));
        if is_found && let Some(cause) = cause.or(is_quoted.then(|| "are strings".to_owned())) {
            let note = format!("{name} is text because its values {cause}; see --type");
            return Ok((Spelling::TEXT, vec![note]));
        }
        let spelling = inference.spelling(expects_commas)?;
        let mut notes = match spelling.kind {
            ColumnType::Text if is_found => ambiguities.of_text(name, inference.late_text),
            ColumnType::Float if is_found => ambiguities.of_floats(name),
            kind if kind.is_number() => ambiguities.of_numbers(name),
            kind if kind.is_time() && options.first_year.is_none() => {
                ambiguities.of_times(name, FIRST_YEAR, options.date_order)
            }
            _ => Vec::new(),
        };
        if let Some(count) = spelling.count() {
            notes.push(format!("{name} takes its numbers to be {count}"));
        } else if spelling.kind.is_number()
            && let Some(count) = self.as_times.and_then(|it| it.best().count())
        {
            notes.push(format!("{name} is {}, but may be {count}; see --type", spelling.kind));
        }
        Ok((spelling, notes))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read_as(column: Column, fields: &[&str]) -> Result<String> {
        let options = FileOptions::default();
        let mut survey = ColumnSurvey::new(&column, &options);
        let fields = || fields.iter().map(|field| Field::Written(field));
        anyhow::ensure!(
            fields().all(|field| survey.see(&field, Position::Line(2))),
            "it does not fit"
        );
        let (spelling, _) = survey.finish(false)?;
        let values: Vec<_> =
            fields().map(|field| spelling.read(&field).unwrap().to_string()).collect();
        Ok(format!("{}: {}", spelling.kind, values.join(" | ")))
    }

    fn read(fields: &[&str]) -> Result<String> {
        read_as(Column::new("x", ColumnType::Unknown), fields)
    }

    #[test]
    fn codes_are_text_and_numbers_like_them_are_not() {
        for (name, fields, expected) in [
            ("x", &["192.168.100.200", "10.100.200.250"][..], "text"),
            ("x", &["1.100.200", "2.101.300"], "text"),
            ("x", &["+4912345", "4954321"], "text"),
            ("x", &["+49 123 456"], "text"),
            ("x", &["555 123 456", "555 654 321"], "text"),
            ("CellPhone", &["5551234567"], "text"),
            ("phone_number", &["5551234567"], "text"),
            ("order_no", &["5551234567"], "int"),
            ("app_version", &["1.9", "1.10", "2"], "text"),
            ("version", &["1", "2"], "int"),
            ("x", &["+1234567", "-3"], "int"),
            ("x", &["+5", "+12"], "int"),
            ("x", &["1.234.567", "890"], "int"),
            ("x", &["1 234 567", "12 345"], "int"),
            ("conversion", &["0.25", "0.5"], "float"),
        ] {
            let read = read_as(Column::new(name, ColumnType::Unknown), fields).unwrap();
            assert!(read.starts_with(expected), "{name}: {read}");
        }
    }

    #[test]
    fn a_given_number_may_have_a_unit() {
        let read = |fields| read_as(Column::new("x", ColumnType::Float), fields);
        let amounts = ["$1,200.50", "-$3", "$-3", "($4.25)", "5 %", "6 EUR", "R$ 7", "₹8", "$.5"];
        assert_eq!(
            read(&amounts).unwrap(),
            "float: 1200.5 | -3 | -3 | -4.25 | 5 | 6 | 7 | 8 | 0.5"
        );
        assert_eq!(read(&["1.200,50 €"]).unwrap(), "float: 1200.5");
        for odd in [&["5k"], &["$5M"], &["$"], &["5 - 6 %"], &["(5"], &["SKU-4"]] {
            assert!(read(odd).is_err(), "{odd:?}");
        }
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
