//! Makes ready what joins will need, before any call has to wait for it.

use std::sync::Arc;

use itertools::Itertools;

use super::conjunction::graph_of;
use super::forest::Forest;
use super::product::by_tables;
use crate::error::Result;
use crate::estimate::answer::{Method, PATIENT};
use crate::estimate::bind::Attr;
use crate::estimate::context::{Context, Input};
use crate::query::{Comparison, Expr, UTC};
use crate::stats::{Catalog, Reference, Table, likely_references};

/// Smaller samples are quick to prepare when a call asks.
const FEWEST_ROWS: usize = 4096;

/// Prepares the tables that are `fresh`: their bitmaps, the joins that calls had been making with their
/// earlier versions, and their likely joins with any table.
pub fn prepare(catalog: &Catalog, is_fresh: impl Fn(&Table) -> bool) {
    let is_large = |table: &Table| table.sample_rows() >= FEWEST_ROWS;
    let cache = catalog.join_cache();
    cache.renew(|name| catalog.get(name));
    let all = catalog.iter().collect_vec();
    let fresh = catalog.iter().filter(|table| is_fresh(table)).collect_vec();
    let loaded = fresh.iter().filter(|table| is_large(table)).flat_map(|table| &table.loaded);
    loaded.flat_map(|loaded| &loaded.sample.columns).for_each(|column| column.prepare());

    let likely = all.iter().filter(|table| is_large(table)).flat_map(|from| {
        let references = likely_references(from, if is_fresh(from) { &all } else { &fresh });
        references.into_iter().map(move |reference| (from, reference))
    });
    // A guess must not push out what calls have asked for.
    for (from, reference) in likely.take_while(|_| 3 * cache.bytes() < 2 * cache.capacity()) {
        // A join that cannot be estimated needs nothing.
        rehearse(catalog, from, &reference).ok();
    }
}

/// Estimates a join, which leaves in the cache just what a call on it will need.
fn rehearse(catalog: &Catalog, from: &Arc<Table>, reference: &Reference) -> Result<()> {
    let mut context = Context::new(catalog, Method::Auto, &UTC, PATIENT);
    for table in [from, reference.table] {
        context.add(Input::of_table(table.clone()))?;
    }
    let equal = |pair: &[usize; 2]| {
        let [ours, theirs] = [0, 1].map(|input| Expr::Column(Attr { input, column: pair[input] }));
        ours.compare(Comparison::Equal, theirs)
    };
    let conditions: Vec<_> = reference.columns.iter().map(equal).collect();
    let graph = graph_of(&context, 0b11, &conditions, 0)?;
    // A lookup goes by bins too, in a query that joins its table to a further one that is no lookup.
    Forest::new(&context, &graph)?
        .junctions
        .iter()
        .for_each(|junction| _ = junction.bins(&context));
    by_tables(&context, &graph, &[]).map(drop)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Column, ColumnType, Estimator, Value};

    fn load(estimator: &mut Estimator, table: &str, columns: [&str; 3], rows: i64) {
        let columns = columns.map(|name| Column::new(name, ColumnType::Int)).into();
        let rows = (0..rows).map(|n| [n, n * 7 % 500, n % 300].map(Value::Int).into());
        estimator.load(table, columns, rows).unwrap();
    }

    /// Whether a join finds all that it needs in the cache.
    fn is_ready(estimator: &Estimator, on: &str) -> bool {
        let before = estimator.catalog.join_cache().bytes();
        let sql = format!("SELECT * FROM orders o JOIN users u ON {on} WHERE age < 30");
        estimator.estimate(&sql.parse().unwrap()).unwrap();
        estimator.catalog.join_cache().bytes() == before
    }

    #[test]
    fn a_column_that_covers_a_key_is_made_ready_whatever_its_name() {
        let mut estimator = Estimator::default();
        load(&mut estimator, "users", ["id", "town", "age"], 500);
        load(&mut estimator, "orders", ["id", "buyer", "seller"], 5000);
        prepare(&estimator.catalog, |_| true);
        assert!(is_ready(&estimator, "buyer = u.id"));
        assert!(!is_ready(&estimator, "seller = u.id"));
    }

    #[test]
    fn a_column_that_is_filtered_often_is_indexed_along_its_link_and_no_answer_changes() {
        let mut estimator = Estimator::default();
        load(&mut estimator, "users", ["id", "town", "age"], 400);
        load(&mut estimator, "orders", ["id", "buyer", "seller"], 5000);
        let filters =
            ["age < 90", "age NOT IN (7, 200) AND town > 99", "town < 250 OR town IS NULL"];
        let answers = |estimator: &Estimator| {
            let sql = "SELECT * FROM orders JOIN users u ON buyer = u.id WHERE seller < 150 AND";
            filters.map(|it| {
                estimator.estimate(&format!("{sql} ({it})").parse().unwrap()).unwrap().rows
            })
        };
        let (first, bytes) = (answers(&estimator), estimator.catalog.join_cache().bytes());
        (0..20).for_each(|_| assert_eq!(answers(&estimator), first));
        assert!(estimator.catalog.join_cache().bytes() > bytes);
    }

    #[test]
    fn likely_joins_are_made_ready_and_those_in_use_outlast_a_load() {
        let mut estimator = Estimator::default();
        load(&mut estimator, "users", ["id", "town", "age"], 500);
        load(&mut estimator, "orders", ["id", "user_id", "seller"], 5000);
        prepare(&estimator.catalog, |_| true);
        assert!(is_ready(&estimator, "user_id = u.id"));
        assert!(!is_ready(&estimator, "seller = u.id"));

        let reload = |estimator: &mut Estimator| {
            load(estimator, "orders", ["id", "user_id", "seller"], 6000);
            prepare(&estimator.catalog, |table| table.schema.name.bare() == "orders");
        };
        reload(&mut estimator);
        assert!(is_ready(&estimator, "seller = u.id"));
        // What no call has asked for between two loads is let go.
        reload(&mut estimator);
        reload(&mut estimator);
        assert!(!is_ready(&estimator, "seller = u.id"));
    }
}
