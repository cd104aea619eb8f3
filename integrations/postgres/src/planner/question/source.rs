//! What one of a level's relations reads, as the daemon knows it.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use histune::postgres::Imported;
use histune::postgres::freshness::Freshness;

/// The tables that can be asked about, by their OIDs.
pub type Tables = BTreeMap<u32, Arc<Imported>>;

/// By their places. SQL calls each `r` and its place.
pub type Sources = BTreeMap<usize, Source>;

#[derive(Clone)]
pub enum Source {
    Table(Arc<Imported>),
    Subquery(Rc<Subquery>),
}

/// A subquery that `WITH` defines for the daemon. Its columns are `c1`, `c2` and so on.
pub struct Subquery {
    pub name: String,
    /// Whether histune is told what each one is.
    pub columns: Vec<bool>,
    pub grounds: Grounds,
}

/// What the estimates of some rows rest on.
#[derive(Clone)]
pub struct Grounds {
    /// That of each table that they come from.
    pub checkpoints: Vec<u64>,
    pub freshness: Freshness,
}

impl Source {
    pub fn name(&self) -> &str {
        match self {
            Self::Table(table) => &table.name,
            Self::Subquery(subquery) => &subquery.name,
        }
    }
}

impl<'a> FromIterator<&'a Self> for Grounds {
    fn from_iter<I: IntoIterator<Item = &'a Self>>(all: I) -> Self {
        let none = Self { checkpoints: Vec::new(), freshness: Freshness::WHOLE };
        all.into_iter().fold(none, |mut sum, one| {
            sum.checkpoints.extend(&one.checkpoints);
            sum.checkpoints.sort_unstable();
            sum.checkpoints.dedup();
            Self { freshness: sum.freshness.joined(one.freshness), ..sum }
        })
    }
}
