//! Reported inserts, updates and deletes.

use std::sync::Arc;

use itertools::Itertools;

use crate::error::{Error, Result};
use crate::learn::models::column;
use crate::stats::{Counts, LoggedReport, SizeEvidence, Table};
use crate::types::{RowBatch, ValueSet};

/// Rows that left a table, and then rows that joined it. An update is one of each.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Change {
    pub deleted: RowBatch,
    pub inserted: RowBatch,
}

/// Applies a change, or fails and leaves the table as it was.
pub fn change(table: &mut Table, change: Change) -> Result<()> {
    let deleted = change.deleted.conform(&table.schema).map_err(|e| e.at("deleted rows"))?;
    let inserted = change.inserted.conform(&table.schema).map_err(|e| e.at("inserted rows"))?;
    if deleted.len() as f64 > table.row_count.claimed().max(table.rows()).ceil() {
        return Err(Error::invalid(format!(
            "cannot delete more rows than {} has: {} of {:.0}",
            table.schema.name,
            deleted.len(),
            table.rows()
        )));
    }
    if table.schema.has_unknown_types() {
        for column in inserted.give_types(Arc::make_mut(&mut table.schema)) {
            table.learnt.columns[column] = None;
            table.learnt.mixture.iter_mut().for_each(|mixture| mixture.columns[column] = None);
        }
    }
    // A declared histogram stays as it is, so an ST-histogram takes over from it.
    for described in table.declared_histograms.clone().iter().positions(Option::is_some) {
        column::model(table, described);
    }
    for (column, tuned) in table.learnt.columns.iter_mut().enumerate() {
        let Some(tuned) = tuned else { continue };
        let model = Arc::make_mut(&mut tuned.model);
        model.rescale(&ValueSet::EMPTY, table.row_count.rows);
        for (rows, sign) in [(&deleted, -1), (&inserted, 1)] {
            rows.columns().get(column).inspect(|cells| model.add(&Counts::of(cells, sign)));
        }
    }
    match &mut table.loaded {
        Some(loaded) => {
            for (rows, sign) in [(&deleted, -1), (&inserted, 1)] {
                for (column, cells) in rows.columns().iter().enumerate() {
                    loaded.add(column, table.schema.kind(column), &Counts::of(cells, sign));
                }
            }
            let sample = Arc::make_mut(&mut loaded.sample);
            sample.delete(&deleted, &table.schema.key);
            sample.insert(&inserted, &table.schema.key);
            loaded.fit(&table.settings);
        }
        None => {
            let declared = Arc::make_mut(&mut table.declared).iter_mut();
            for (column, (stats, cells)) in declared.zip(inserted.columns()).enumerate() {
                stats.widen(table.schema.kind(column), cells);
            }
        }
    }
    table.row_count.observe(SizeEvidence::Changed {
        inserted: inserted.len() as f64,
        deleted: deleted.len() as f64,
    });
    table.activity.pending_rows += (inserted.len() + deleted.len()) as u64;
    let horizon = table.row_count.churn() - LoggedReport::LIFE * table.rows();
    table.log.drop_oldest_while(|_, entry| entry.churn < horizon);
    Ok(())
}
