//! Names of tables and columns, and how a query's spelling finds them.

use std::fmt;
use std::sync::Arc;

use itertools::Itertools;
use serde::Serialize;
use smol_str::{SmolStr, StrExt};

use crate::error::{Error, Result};

/// The longest name of a table or a column, in bytes. Table names become metric labels.
const LONGEST: usize = 255;

/// A name as a query spells it. Unless quoted, it ignores case.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name {
    pub text: SmolStr,
    pub quoted: bool,
}

impl Name {
    pub fn unquoted(text: impl Into<SmolStr>) -> Self {
        Self { text: text.into(), quoted: false }
    }

    /// Reads a name that is given on its own, where only enclosing double quotes are special.
    pub fn parse(text: &str) -> Self {
        match text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
            Some(inner) => Self { text: inner.replace_smolstr("\"\"", "\""), quoted: true },
            None => Self::unquoted(text),
        }
    }

    pub fn matches(&self, stored: &str) -> bool {
        match self.quoted {
            true => self.text == stored,
            false if self.text.eq_ignore_ascii_case(stored) => true,
            false if stored.is_ascii() => false,
            false => self.text.to_lowercase_smolstr() == stored.to_lowercase_smolstr(),
        }
    }

    /// The name as PostgreSQL has it. Two that a query gives are the same if these are.
    pub fn folded(&self) -> SmolStr {
        if self.quoted { self.text.clone() } else { self.text.to_lowercase_smolstr() }
    }

    /// Among names that differ only in case, PostgreSQL would take the one that this is true of.
    pub fn folds_to(&self, stored: &str) -> bool {
        self.quoted || self.text.to_lowercase_smolstr() == stored
    }

    /// Refuses a name that cannot be given to a new table or column.
    pub fn check(text: &str) -> Result<()> {
        let fault = match text {
            "" => "it is empty".to_owned(),
            _ if text.len() > LONGEST => format!("it is longer than {LONGEST} bytes"),
            _ if text.contains(char::is_control) => "it holds a control character".to_owned(),
            _ => return Ok(()),
        };
        let start: String = text.chars().take(40).collect();
        Err(Error::invalid(format!("{start:?} cannot be a name: {fault}")))
    }
}

/// A table as a query or a request names it: `orders` or `sales.orders`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TableRef(pub Vec<Name>);

impl TableRef {
    /// The schema `public` is dropped, so that its tables answer with or without it.
    pub fn new(mut parts: Vec<Name>) -> Self {
        if parts.len() == 2 && parts[0].matches("public") {
            parts.remove(0);
        }
        Self(parts)
    }

    /// Reads a name that is given on its own: dots part it, except within double quotes.
    pub fn parse(text: &str) -> Self {
        let mut quoted = false;
        let parts = text.split(|c| {
            quoted ^= c == '"';
            c == '.' && !quoted
        });
        Self::new(parts.map(Name::parse).collect())
    }

    pub fn parts(&self) -> &[Name] {
        &self.0
    }

    /// The same with every part in quotes, so that no other spelling matches.
    pub fn exactly(&self) -> String {
        self.0.iter().map(|part| quote(&part.text)).join(".")
    }

    /// The name of a new table with this spelling.
    pub fn to_name(&self) -> Result<TableName> {
        self.0.iter().try_for_each(|part| Name::check(&part.text))?;
        let name = TableName(self.0.iter().map(|part| part.text.clone()).collect());
        Name::check(&name.to_string())?;
        Ok(name)
    }

    /// Equal to [`TableName::folded`] for every table that this may name.
    pub fn folded(&self) -> SmolStr {
        fold(self.0.iter().map(|part| &part.text))
    }

    pub fn matches(&self, table: &TableName) -> bool {
        self.0.len() == table.0.len() && self.0.iter().zip(&*table.0).all(|(a, b)| a.matches(b))
    }

    pub fn folds_to(&self, table: &TableName) -> bool {
        self.0.iter().zip(&*table.0).all(|(a, b)| a.folds_to(b))
    }
}

/// A name for just this table.
impl From<&TableName> for TableRef {
    fn from(table: &TableName) -> Self {
        Self(table.0.iter().map(|part| Name { text: part.clone(), quoted: true }).collect())
    }
}

impl fmt::Display for TableRef {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}", self.0.iter().map(|part| &part.text).format("."))
    }
}

/// The name of a table, with its schema if it has one, in the case in which it was given.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct TableName(pub Arc<[SmolStr]>);

impl TableName {
    pub fn folded(&self) -> SmolStr {
        fold(self.0.iter())
    }

    /// The name without its schema.
    pub fn bare(&self) -> &str {
        self.0.last().map_or("", SmolStr::as_str)
    }
}

/// Writes what [`TableRef::parse`] reads back.
impl fmt::Display for TableName {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let parts = self.0.iter().format_with(".", |part, write| match part.contains(['.', '"']) {
            true => write(&quote(part)),
            false => write(part),
        });
        write!(f, "{parts}")
    }
}

/// A name in double quotes, which only its exact spelling matches.
pub fn quote(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

fn fold<'a>(parts: impl Iterator<Item = &'a SmolStr>) -> SmolStr {
    let lowered = parts.map(|part| part.to_lowercase_smolstr());
    lowered.reduce(|a, b| smol_str::format_smolstr!("{a}.{b}")).unwrap_or_default()
}

/// `; did you mean "price"?` if one of the `known` names is close to `wanted`, and else nothing.
pub fn suggestion(wanted: &str, known: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let wanted: String = wanted.to_lowercase().chars().take(LONGEST).collect();
    let distance = |name: &str| {
        let name = name.to_lowercase();
        let bare = name.rsplit('.').next().unwrap_or_default();
        strsim::osa_distance(&wanted, &name).min(strsim::osa_distance(&wanted, bare))
    };
    let scored = known.into_iter().map(|name| (distance(name.as_ref()), name.as_ref().to_owned()));
    match scored.min() {
        Some((edits, name)) if edits <= wanted.len() / 3 => format!("; did you mean {name:?}?"),
        _ => String::new(),
    }
}
