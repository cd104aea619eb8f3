//! The ways to estimate that are compared, and how each is made to fit a number of bytes.

use std::fmt;
use std::time::{Duration, Instant};

use anyhow::Result;
use itertools::Itertools;

use crate::cli::held::HeldTable;
use crate::estimate::Method;
use crate::learn::{self, Loader};
use crate::stats::{
    ColumnGroup, Feedback, Group, GroupKind, HistogramKind, Profile, Report, Settings, Table,
};

/// Those that sort by frequency list most of the values, and cannot be held to a size.
const KINDS: [&str; 11] = [
    "trivial",
    "equi-width",
    "equi-depth",
    "p-square",
    "compressed",
    "end-biased",
    "max-diff(V,A)",
    "max-diff(V,F)",
    "v-optimal(V,A)",
    "v-optimal(V,F)",
    "normal",
];

#[derive(Clone, Copy)]
pub enum Entrant {
    /// A histogram on each column. `None` is the default: equi-depth beside common values.
    Columns(Option<HistogramKind>),
    /// One on all columns together, with half of the bytes for the default kind on each.
    Group(GroupKind),
    Sample,
    /// Everything that a load builds and feedback teaches, at its usual size.
    Default,
}

pub struct Built {
    pub table: Table,
    pub bytes: usize,
    pub took: Duration,
}

impl Entrant {
    pub fn all(columns: usize) -> Result<Vec<Self>> {
        let kinds: Vec<_> = KINDS.iter().map(|kind| kind.parse().map(Some)).try_collect()?;
        let groups = GroupKind::NAMES.into_iter().map(|(kind, _)| Self::Group(kind));
        let groups = groups.filter(|_| (2..=Group::MOST_COLUMNS).contains(&columns));
        let kinds = [None].into_iter().chain(kinds).map(Self::Columns);
        Ok([Self::Default, Self::Sample].into_iter().chain(kinds).chain(groups).collect())
    }

    pub fn method(self) -> Method {
        match self {
            Self::Columns(_) => Method::Histogram,
            Self::Group(_) => Method::Group,
            Self::Sample => Method::Sample,
            Self::Default => Method::Auto,
        }
    }

    /// Builds it in at most `budget` bytes, or else as small as it can be, and trains it.
    pub fn build(self, held: &HeldTable, budget: usize, training: &[Report]) -> Result<Built> {
        let mut settings =
            Settings { sample_rows: 1, memory_budget_mib: 4096, ..Settings::default() };
        let mut profile = held.profile.clone();
        let (mut table, took) = match self {
            Self::Default => load(held, &profile, Settings::default())?,
            Self::Sample => {
                fit(budget, budget / (4 * held.columns().len()), sample_bytes, |rows| {
                    load(held, &profile, Settings { sample_rows: rows, buckets: 1, ..settings })
                })?
            }
            Self::Columns(Some(kind)) => fit_kind(held, settings, kind, budget)?,
            Self::Columns(None) => shrunk(load(held, &profile, settings)?, budget),
            Self::Group(kind) => {
                let names = held.columns().iter().map(|column| column.name.clone()).collect_vec();
                // The axes take up to this many bytes for each bucket.
                let each = Group::bucket_bytes(names.len()) + 32;
                let buckets = (budget / 2 / each).clamp(1, ColumnGroup::MOST_BUCKETS);
                profile.groups.push(ColumnGroup { buckets, ..ColumnGroup::new(names, kind) });
                settings.sample_rows = Settings::default().sample_rows;
                shrunk(load(held, &profile, settings)?, budget / 2)
            }
        };
        let began = Instant::now();
        match self {
            Self::Default => {
                table = learn::start(table);
                for report in training {
                    learn::feedback(&mut table, &Feedback::Selection(report.clone()));
                }
                learn::tune_selections(&mut table);
            }
            Self::Group(_) => learn::train_groups(&mut table, training),
            Self::Columns(_) | Self::Sample => {}
        }
        let bytes = match self {
            Self::Default => table.bytes(),
            Self::Sample => sample_bytes(&table),
            _ => {
                histogram_bytes(&table)
                    + table.learnt.groups.iter().map(|g| g.bytes()).sum::<usize>()
            }
        };
        Ok(Built { table, bytes, took: took + began.elapsed() })
    }
}

impl fmt::Display for Entrant {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Columns(Some(kind)) => kind.fmt(f),
            Self::Columns(None) => f.write_str("equi-depth + common values"),
            Self::Group(kind) => kind.fmt(f),
            Self::Sample => f.write_str("sample"),
            Self::Default => f.write_str("histune's default"),
        }
    }
}

fn load(held: &HeldTable, profile: &Profile, settings: Settings) -> Result<(Table, Duration)> {
    let (rows, mut loader) = (held.batch.clone(), Loader::new(profile, settings)?);
    let began = Instant::now();
    loader.add(rows)?;
    Ok((loader.finish(&Default::default()), began.elapsed()))
}

fn sample_bytes(table: &Table) -> usize {
    table.loaded.iter().map(|scan| scan.sample.bytes()).sum()
}

fn histogram_bytes(table: &Table) -> usize {
    let histograms = table.loaded.iter().flat_map(|scan| &scan.histograms);
    histograms.map(|built| built.histogram().bytes()).sum()
}

/// The default histograms, as a load leaves them under a tight budget.
fn shrunk((mut table, took): (Table, Duration), budget: usize) -> (Table, Duration) {
    table.loaded.iter_mut().for_each(|scan| scan.shrink_histograms(budget));
    (table, took)
}

/// Gives each column the same number of buckets. One with fewer values leaves its bytes to the rest.
fn fit_kind(
    held: &HeldTable,
    settings: Settings,
    kind: HistogramKind,
    budget: usize,
) -> Result<(Table, Duration)> {
    /// What a common value takes, which is the least that a cell can.
    const CELL_BYTES: usize = 40;
    let distinct =
        held.profile.columns.iter().map(|column| column.distinct.unwrap_or(0.0) as usize);
    let bytes = |cells: usize| distinct.clone().map(|n| n.min(cells) * CELL_BYTES).sum::<usize>();
    let most = distinct.clone().max().unwrap_or(1).clamp(1, Settings::MOST_BUCKETS);
    let start = (1..=most).take_while(|&cells| bytes(cells) <= budget).last().unwrap_or(1);
    fit(budget, start, histogram_bytes, |buckets| {
        load(held, &held.profile, Settings { buckets, histogram: Some(kind), ..settings })
    })
}

/// Builds at a size that is too large, and then at smaller ones until the result fits.
fn fit(
    budget: usize,
    mut size: usize,
    bytes: impl Fn(&Table) -> usize,
    build: impl Fn(usize) -> Result<(Table, Duration)>,
) -> Result<(Table, Duration)> {
    loop {
        let built = build(size.max(1))?;
        match bytes(&built.0) {
            taken if taken <= budget || size <= 1 => return Ok(built),
            taken => size = (size as f64 * 0.98 * budget as f64 / taken as f64) as usize,
        }
    }
}
