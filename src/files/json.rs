//! JSON with an object for each row: one after another, or in an array.

use std::borrow::Cow;
use std::collections::HashMap;
use std::io::{BufReader, Bytes, Read};

use anyhow::{Context, Result, anyhow, bail, ensure};
use itertools::Itertools;
use serde::de::{Deserializer as _, MapAccess, Visitor};
use serde_json::Value as Json;
use serde_json::value::RawValue;

use super::compression::Reader;
use super::records::{Field, Position, Records};
use super::source::{LONGEST_BYTES, leniently, not_utf8};
use super::{FileOptions, Source};
use crate::types::{MOST_COLUMNS, Value};

const REMEDY: &str = "write an object for each row, as pandas does with orient=\"records\"";
/// Between rows, these begin a comment or the fence of a block of Markdown, to the end of the line.
const REMARKS: [char; 3] = ['/', '#', '`'];

/// Whether text begins as JSON does, and not as a header such as `[id],[name]`.
pub fn begins(start: &str, skipped_lines: u64) -> bool {
    let lines = start.lines().flat_map(|line| line.split('\r')).skip(skipped_lines as usize);
    let lines = lines.filter(|line| !line.trim_start().starts_with(REMARKS));
    match lines.flat_map(str::chars).filter(|c| !c.is_whitespace()).next_array() {
        Some(['{', '"' | '}'] | ['[', '{' | '[' | ']' | '"']) => true,
        Some(['[', '0'..='9' | '-']) => start.matches('[').count() == 1,
        _ => false,
    }
}

/// Every key of any row, in the order in which they first come. If the file `defines_table`, it needs
/// a row, and a lone object with others inside is refused: that is far more often a whole table.
pub fn keys(source: &Source, options: &FileOptions, defines_table: bool) -> Result<Vec<String>> {
    let (mut objects, mut keys) = (Objects::open(source, options)?, HashMap::new());
    let (mut rows, mut is_nested) = (0, false);
    while let Some(object) = objects.next()? {
        rows += 1;
        for (key, value) in objects.members(&object)? {
            is_nested |= value.get().starts_with(['[', '{']);
            let place = keys.len();
            ensure!(
                key.len() <= 1 << 10 && *keys.entry(key).or_insert(place) < MOST_COLUMNS,
                "{}: its keys are too many or too long to name columns; {REMEDY}",
                objects.place()
            );
        }
    }
    ensure!(!keys.is_empty() || !defines_table, "{source} has no rows, and so no columns");
    let is_table = defines_table && rows == 1 && is_nested && objects.level == Level::Lines;
    ensure!(!is_table, "{source} is one object with others inside; {REMEDY}, or put it in [ ]");
    Ok(keys.into_iter().sorted_by_key(|(_, place)| *place).map(|(key, _)| key).collect())
}

pub struct JsonRecords {
    objects: Objects,
    places: HashMap<String, usize>,
    /// A key that a row lacks is NULL.
    row: Vec<Field<'static>>,
    /// The first line on which a row has a key twice.
    repeated: Option<u64>,
}

impl JsonRecords {
    pub fn open(source: &Source, keys: &[String], options: &FileOptions) -> Result<Self> {
        let (objects, places) = (Objects::open(source, options)?, keys.iter().cloned().zip(0..));
        Ok(Self {
            objects,
            places: places.collect(),
            row: vec![Field::NULL; keys.len()],
            repeated: None,
        })
    }
}

impl Records for JsonRecords {
    fn advance(&mut self) -> Result<bool> {
        let Some(object) = self.objects.next()? else { return Ok(false) };
        self.row.fill(Field::NULL);
        for (key, value) in self.objects.members(&object)? {
            let value = field(value).map_err(|error| self.objects.malformed(&error))?;
            let changed = || format!("{} changed while it was read", self.objects.source);
            let place = *self.places.get(&key).with_context(changed)?;
            if !std::mem::replace(&mut self.row[place], value).is_null() {
                self.repeated.get_or_insert(self.objects.line);
            }
        }
        Ok(true)
    }

    fn get(&self, field: usize) -> Field<'_> {
        match &self.row[field] {
            Field::Text(text) => Field::Text(Cow::Borrowed(text)),
            other => other.clone(),
        }
    }

    fn position(&self) -> Position {
        Position::Line(self.objects.line)
    }

    fn notes(&self) -> Vec<String> {
        let legacy = self.objects.not_utf8.map(not_utf8);
        let repeated = self
            .repeated
            .map(|line| format!("line {line} has a key twice, and the later was taken"));
        legacy.into_iter().chain(repeated).collect()
    }
}

/// Numbers are read here, since serde_json would round a long whole one in silence.
fn field(value: &RawValue) -> serde_json::Result<Field<'static>> {
    Ok(match value.get() {
        "null" => Field::NULL,
        word @ ("true" | "false") => Field::Value(Value::Bool(word == "true")),
        text if text.starts_with('"') => Field::Text(Cow::Owned(serde_json::from_str(text)?)),
        text if text.starts_with(['[', '{']) => {
            Field::Text(text.parse::<Json>()?.to_string().into())
        }
        number if let Ok(n) = number.parse() => Field::Value(Value::Int(n)),
        number if !number.contains(['.', 'e', 'E']) => Field::Digits(number.to_owned()),
        number => Field::Value(number.parse().map_or(Value::Null, Value::Float)),
    })
}

/// Cuts a file into its rows, so that only one is ever held.
struct Objects {
    source: Source,
    bytes: Bytes<BufReader<Reader>>,
    level: Level,
    /// The line on which the latest object began, and the one that has been reached.
    line: u64,
    reached: u64,
    not_utf8: Option<u64>,
}

#[derive(PartialEq)]
enum Level {
    Lines,
    InArray,
    AfterArray,
}

impl Objects {
    fn open(source: &Source, options: &FileOptions) -> Result<Self> {
        let skipped = options.skip_lines.unwrap_or(0);
        let bytes = source.below(skipped, options.encoding)?.bytes();
        Ok(Self {
            source: source.clone(),
            bytes,
            level: Level::Lines,
            line: 1,
            reached: skipped.saturating_add(1),
            not_utf8: None,
        })
    }

    fn place(&self) -> String {
        format!("{}, line {}", self.source, self.line)
    }

    fn byte(&mut self) -> Result<Option<u8>> {
        let byte = self.bytes.next().transpose().with_context(|| self.source.unreadable())?;
        self.reached += u64::from(byte == Some(b'\n'));
        Ok(byte)
    }

    /// The text of the next row.
    fn next(&mut self) -> Result<Option<String>> {
        loop {
            self.line = self.reached;
            match (self.byte()?, self.level == Level::InArray) {
                (Some(b'{'), _) => break,
                (Some(b'['), false) => self.level = Level::InArray,
                (Some(b']'), true) => self.level = Level::AfterArray,
                (Some(b',' | b' ' | b'\t' | b'\r' | b'\n' | 0x1a), _) => {}
                (Some(byte), _) if REMARKS.contains(&byte.into()) => {
                    while self.byte()?.is_some_and(|byte| !b"\r\n".contains(&byte)) {}
                }
                (Some(_), _) => bail!("{}: this is no object of JSON; {REMEDY}", self.place()),
                (None, true) => bail!("{} ends before its array does", self.source),
                (None, false) => return Ok(None),
            }
        }
        Ok(Some(String::from_utf8(self.rest_of_object()?).unwrap_or_else(|error| {
            self.not_utf8.get_or_insert(self.line);
            leniently(error.as_bytes()).into_owned()
        })))
    }

    fn members<'o>(&self, object: &'o str) -> Result<Vec<(String, &'o RawValue)>> {
        let members = serde_json::Deserializer::from_str(object).deserialize_map(Members);
        members.map_err(|error| self.malformed(&error))
    }

    fn malformed(&self, error: &serde_json::Error) -> anyhow::Error {
        anyhow!("{}: the row is not JSON: {error} of it", self.place())
    }

    /// Up to the brace that closes it.
    fn rest_of_object(&mut self) -> Result<Vec<u8>> {
        let (mut object, mut depth, mut in_string, mut is_escaped) = (vec![b'{'], 1, false, false);
        while depth > 0 {
            let byte = self.byte()?;
            let byte = byte.with_context(|| format!("{}: the row is not closed", self.place()))?;
            object.push(byte);
            match (in_string, byte) {
                (_, b'"') if !is_escaped => in_string = !in_string,
                (false, b'{') => depth += 1,
                (false, b'}' | b']') => {
                    depth -= i32::from(byte == b'}');
                    drop_last_comma(&mut object);
                }
                (false, b'N' | b'y') => mend_non_finite(&mut object),
                _ => {}
            }
            is_escaped = byte == b'\\' && !is_escaped;
            ensure!(
                object.len() as u64 <= LONGEST_BYTES,
                "{}: the row is past the limit of {LONGEST_BYTES} bytes; {REMEDY}",
                self.place()
            );
        }
        Ok(object)
    }
}

/// Python writes these bare, which JSON does not allow. NaN is how pandas marks a gap in any column.
fn mend_non_finite(object: &mut Vec<u8>) {
    let words = [("NaN", "null"), ("-Infinity", "\"-Infinity\""), ("Infinity", "\"Infinity\"")];
    if let Some((bare, mended)) = words.iter().find(|(bare, _)| object.ends_with(bare.as_bytes())) {
        object.splice(object.len() - bare.len().., mended.bytes());
    }
}

/// People leave one before the bracket that has just come, which JSON does not allow.
fn drop_last_comma(object: &mut Vec<u8>) {
    let before = object[..object.len() - 1].trim_ascii_end();
    if before.ends_with(b",") {
        object.remove(before.len() - 1);
    }
}

/// Reads an object's members in their order.
struct Members;

impl<'de> Visitor<'de> for Members {
    type Value = Vec<(String, &'de RawValue)>;

    fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect()
    }
}
