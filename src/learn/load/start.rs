//! Fits the models that start from a load or a declaration, before any feedback.

use itertools::Itertools;

use crate::learn::models::{group, mixture};
use crate::stats::Table;

/// Fits the models of a table that has just been declared or loaded.
pub fn start(mut table: Table) -> Table {
    restart_models(&mut table);
    table
}

/// Starts the mixture from the sample, and lays the groups out afresh.
pub fn restart_models(table: &mut Table) {
    let columns = (0..table.schema.columns.len()).map(|column| (column, Vec::new())).collect_vec();
    let mixed = columns.len() > 1 && table.loaded.is_some();
    table.learnt.mixture = mixed.then(|| mixture::start(table, &columns));
    group::restart_all(table);
    table.learnt.fitted_at = table.row_count.churn();
}
