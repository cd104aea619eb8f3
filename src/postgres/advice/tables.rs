//! Gathers the advice for each table of a database that has had feedback.

use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};

use super::choice::choose;
use super::forecast::Remedy;
use super::script::{Advice, object_name};
use super::workload::Workload;
use crate::client::Client;
use crate::postgres::database::{CatalogTable, Database, ImportOptions};
use crate::postgres::sync::{Comparison, Standing};
use crate::stats::Table;
use crate::store::{unpack, v1};
use crate::types::TableRef;

pub struct Outcome {
    /// What gains most comes first.
    pub advice: Vec<Advice>,
    /// The scans that it rests on.
    pub scans: usize,
    /// Each table that was passed over, with the cause.
    pub passed_over: Vec<String>,
}

/// For the tables with these `names`, or else for all.
pub async fn advise(database: &Database, client: &Client, names: &[String]) -> Result<Outcome> {
    let comparison = Comparison::of(database, client, names, &ImportOptions::default()).await?;
    if let Some(name) = comparison.unknown.first() {
        bail!("the database has no table {name}");
    }
    ensure!(
        comparison.tables.iter().any(|it| it.held.is_some()),
        "none of these tables has been imported; run `histune postgres import`, and then follow the log"
    );
    let mut outcome = Outcome { advice: Vec::new(), scans: 0, passed_over: Vec::new() };
    for compared in &comparison.tables {
        let Some((held, source)) =
            compared.held.as_ref().filter(|(held, _)| held.feedback_count > 0)
        else {
            continue;
        };
        let cause = match compared.standing {
            Standing::Unreadable => "the role may not read it",
            _ if source.table.oid != compared.table.oid => {
                "another table has taken its name; import it again"
            }
            _ if !held.loaded => "it was imported blind, and advice needs a sample of its rows",
            _ if compared.table.partitioned => {
                "the planner goes by its partitions' statistics, and not by its own"
            }
            _ => {
                let state = client.export(&TableRef::parse(&held.name).exactly()).await?;
                let table = Arc::new(unpack::<Table>(&state, "the daemon's table", v1::export)?);
                advise_on(database, &compared.table, &table, &mut outcome)
                    .await
                    .with_context(|| compared.table.label.clone())?;
                continue;
            }
        };
        outcome.passed_over.push(format!("{}: passed over: {cause}", compared.table.label));
    }
    outcome.advice.sort_by(|a, b| b.gain.total_cmp(&a.gain));
    Ok(outcome)
}

async fn advise_on(
    database: &Database,
    source: &CatalogTable,
    table: &Arc<Table>,
    outcome: &mut Outcome,
) -> Result<()> {
    let Some(loaded) = table.loaded.as_ref().filter(|loaded| loaded.sample.len() > 0) else {
        return Ok(());
    };
    let (workload, planner) = (
        Workload::of(database, source, table, &loaded.sample).await?,
        database.planner_table(source).await?,
    );
    let is_made = |remedy: &Remedy| {
        let name = object_name(source, &workload, remedy);
        let wanted = match remedy {
            Remedy::Detail { target, .. } | Remedy::Combinations { target, .. } => *target,
            Remedy::Analyse(_) | Remedy::Dependency { .. } => 0,
        };
        planner.statistics.iter().any(|it| it.name == name && it.target >= wanted)
    };
    let choices = choose(&workload, &planner, &table.schema, is_made);
    outcome
        .advice
        .extend(choices.into_iter().map(|choice| Advice::new(source, &planner, &workload, choice)));
    outcome.scans += workload.scans.len();
    Ok(())
}
