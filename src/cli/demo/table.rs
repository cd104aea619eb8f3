//! The table that the demo learns: generated, or a few columns of the user's file.

use std::path::Path;

use anyhow::Result;
use itertools::Itertools;
use rand::{Rng, RngExt};
use rand_distr::{LogNormal, Normal, Zipf};

use crate::cli::held::{self, FEW_VALUES, HeldTable};
use crate::files::TableOptions;
use crate::types::{Cell, Column, ColumnType, Key};

const GENERATED_ROWS: usize = 100_000;
/// Of a user's file, at most this many columns are used, so that the demo takes seconds.
const MOST_COLUMNS: usize = 4;

/// Orders whose prices have two peaks. Dear things are bought in small numbers, and elsewhere.
pub fn generate(name: &str, rng: &mut impl Rng) -> Result<HeldTable> {
    const COUNTRIES: [&str; 10] = ["US", "DE", "GB", "FR", "JP", "BR", "IN", "CA", "AU", "NO"];
    let (cheap, dear) = (LogNormal::<f64>::new(3.6, 0.6)?, Normal::new(290.0, 30.0)?);
    let (quantities, countries) = (Zipf::new(200.0, 1.4)?, Zipf::new(10.0, 1.2)?);
    let mut cells = vec![Vec::new(); 3];
    for _ in 0..GENERATED_ROWS {
        let is_dear = rng.random_bool(0.3);
        let price = if is_dear { rng.sample(dear) } else { rng.sample(cheap) };
        let quantity = rng.sample::<f64, _>(quantities).powf(if is_dear { 0.3 } else { 1.0 });
        let country = (rng.sample::<f64, _>(countries) as usize + if is_dear { 3 } else { 9 })
            % COUNTRIES.len();
        cells[0].push(Some(Key::Ordinal(price.clamp(1.0, 400.0) as i64)));
        cells[1].push(Some(Key::Ordinal(quantity as i64)));
        cells[2].push(Some(Key::Text(COUNTRIES[country].into())));
    }
    let columns =
        [("price", ColumnType::Int), ("quantity", ColumnType::Int), ("country", ColumnType::Text)];
    let columns = columns.into_iter().map(|(name, kind)| Column::new(name, kind));
    HeldTable::new(name, columns.zip(cells).collect())
}

/// Takes from a file the columns with most to learn: numbers and times that repeat come first.
pub fn read(path: &Path, options: &TableOptions, rng: &mut impl Rng) -> Result<HeldTable> {
    let dullness = |(column, cells): &(Column, Vec<Cell>)| {
        let distinct = cells.iter().flatten().unique().count();
        (2 * distinct > cells.len(), column.kind == ColumnType::Text, distinct <= 4 * FEW_VALUES)
    };
    let columns =
        held::read_columns(path, options, rng)?.0.into_iter().sorted_by_cached_key(dullness);
    HeldTable::new(&held::name_of(path), columns.take(MOST_COLUMNS).collect())
}
