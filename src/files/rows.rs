//! A file of rows in any format, which is told from its contents, and the names of its columns.

use std::collections::HashSet;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::columnar::{Columnar, ColumnarRecords};
use super::delimited::{DelimitedRecords, Layout};
use super::json::{self, JsonRecords};
use super::records::{Heading, Records};
use super::source::{first, leniently};
use super::text::is_data;
use super::{FileOptions, Source};

/// A format of text, and its layout, are told from this much of a file.
const START_BYTES: u64 = 1 << 16;

#[derive(Debug, Clone)]
pub struct RowFile {
    pub source: Source,
    pub options: FileOptions,
    format: Format,
    /// Their names all differ.
    pub headings: Vec<Heading>,
    /// What was assumed of the headings that the user might not expect.
    pub notes: Vec<String>,
}

#[derive(Debug, Clone)]
enum Format {
    Delimited(Layout),
    /// With each key that any row has.
    Json(Vec<String>),
    Columnar(Columnar),
}

impl RowFile {
    /// `wanted` are the columns that the file is known to have, if any.
    pub fn open(path: &Path, wanted: &[&str], options: &FileOptions) -> Result<Self> {
        let (mut source, mut notes) = (Source::new(path)?, Vec::new());
        let (format, headings) = if let Some(format) = Columnar::of(&source.magic()?) {
            source = source.unpacked()?;
            (Format::Columnar(format), format.headings(&source)?)
        } else {
            let start = first(START_BYTES, source.decoded(options.encoding)?);
            let start = start.with_context(|| source.unreadable())?;
            let is_end = |byte: &u8| b"\r\n".contains(byte);
            let whole_lines =
                start.iter().rposition(is_end).filter(|_| start.len() as u64 == START_BYTES);
            ensure!(
                !start.iter().take_while(|byte| !is_end(byte)).any(|&byte| byte == 0),
                "{source} is not CSV, JSON, Parquet or Arrow; if it is an archive, unpack it"
            );
            let start = leniently(&start[..whole_lines.unwrap_or(start.len())]);
            if options.dialect.is_none()
                && options.delimiter.is_none()
                && json::begins(&start, options.skip_lines.unwrap_or(0))
            {
                let keys = json::keys(&source, options, wanted.is_empty())?;
                (Format::Json(keys.clone()), keys.into_iter().map(Heading::untyped).collect())
            } else {
                let layout = Layout::detect(&start, wanted.first().copied(), options);
                let layout = layout.with_context(|| source.unreadable())?;
                let header = DelimitedRecords::open(&source, layout, options)?.header;
                notes.extend(layout.notes(&header, options));
                let name = |(at, name)| match (layout.has_header, wanted.get(at)) {
                    (true, _) => Heading::untyped(name),
                    (false, wanted) => Heading::untyped(*wanted.unwrap_or(&"")),
                };
                (Format::Delimited(layout), header.into_iter().enumerate().map(name).collect())
            }
        };
        let mut file = Self { source, options: options.clone(), format, headings, notes };
        file.name_columns().map(|()| file)
    }

    /// Gives the columns the names that were asked for, and one of its own to any that has none.
    fn name_columns(&mut self) -> Result<()> {
        let (given, found) = (self.options.names.len(), self.headings.len());
        ensure!(
            given == 0 || given == found,
            "--names gives {given} names, but {} has {found} columns",
            self.source
        );
        for (heading, name) in self.headings.iter_mut().zip(&self.options.names) {
            heading.name = name.trim().to_owned();
        }
        let mut taken: HashSet<_> = self.headings.iter().map(|it| it.name.clone()).collect();
        let mut seen = HashSet::new();
        for (place, Heading { name, .. }) in (1..).zip(&mut self.headings) {
            if name.is_empty() || !seen.insert(name.clone()) {
                let mut new = if name.is_empty() {
                    format!("column{place}")
                } else {
                    format!("{name}_{place}")
                };
                while !taken.insert(new.clone()) {
                    new.push('_');
                }
                if !name.is_empty() {
                    self.notes.push(format!(
                        "column {place} is also called {name:?}, so it is now {new:?}; see --names"
                    ));
                }
                *name = new;
            }
        }
        Ok(())
    }

    /// In JSON, a column that no row has is one that is always NULL.
    pub fn add_missing_keys(&mut self, names: &[&str]) {
        for &name in names {
            if self.field(name).is_err()
                && let Format::Json(keys) = &mut self.format
            {
                keys.push(name.to_owned());
                self.headings.push(Heading::untyped(name));
            }
        }
    }

    /// Reads it from its first row.
    pub fn records(&self) -> Result<Box<dyn Records>> {
        let Self { source, options, .. } = self;
        Ok(match &self.format {
            Format::Delimited(layout) => {
                Box::new(DelimitedRecords::open(source, *layout, options)?)
            }
            Format::Json(keys) => Box::new(JsonRecords::open(source, keys, options)?),
            Format::Columnar(format) => Box::new(ColumnarRecords::open(source, *format)?),
        })
    }

    /// Such a file is likely to part its thousands by points.
    pub fn has_semicolons(&self) -> bool {
        matches!(self.format, Format::Delimited(Layout { delimiter: b';', .. }))
    }

    /// The field that has this name: in exactly this case, or else in any.
    pub fn field(&self, name: &str) -> Result<usize> {
        let names = || self.headings.iter().map(|heading| &heading.name);
        let alike = || names().position(|field| field.to_lowercase() == name.to_lowercase());
        let found = names().position(|field| field == name).or_else(alike);
        let lacks_header =
            matches!(self.format, Format::Delimited(_)) && names().any(|it| is_data(it));
        let remedy = if lacks_header { "; if it has no header, say --no-header" } else { "" };
        found.with_context(|| format!("{} has no column {name:?}{remedy}", self.source))
    }

    /// The same, for a column whose values are needed.
    pub fn usable_field(&self, name: &str) -> Result<usize> {
        let field = self.field(name)?;
        self.headings[field].kind.map(|_| field).map_err(|kind| {
            anyhow::anyhow!(
                "{}: column {name:?} holds {kind}, which histune cannot use",
                self.source
            )
        })
    }
}
