//! Checks reports, sorts them by table, and queues them for the journal.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::limits::check_batch;
use super::{Service, metrics};
use crate::engine::{Applied, Write};
use crate::error::{Error, Result};
use crate::estimate::interpret;
use crate::query::{Predicate, Query};
use crate::stats::{BatchId, Catalog, Feedback, PlannedScans, Statement};
use crate::store::{JournalEntry, Operation, Reported, Reports};
use crate::types::{Rows, Schema, TableName, TableRef, q_error};
use crate::wire::proto;
use crate::wire::proto::feedback_response::Rejection;
use crate::wire::proto::query::Form;
use crate::yielding::yielding;

/// What a batch has for one table, and the places of those reports in the batch.
type Shares = BTreeMap<TableName, (Reports, Vec<u32>)>;

/// A batch whose reports have been bound to their tables.
pub struct BoundBatch {
    id: Option<proto::BatchId>,
    writes: Vec<Write>,
    /// For each write, its table and the places of its reports in the batch.
    places: Vec<(TableName, Vec<u32>)>,
    rejected: Vec<(u32, Error)>,
}

impl Service {
    /// Changes nothing, so the batches of a stream can be bound side by side.
    pub async fn bind_batch(&self, batch: proto::FeedbackRequest) -> Result<BoundBatch> {
        let (id, learn) = (batch_id(batch.id.as_ref())?, !batch.validate_only);
        check_batch(batch.reports.len().max(batch.statements.len()))?;
        let sorted = |catalog: Arc<Catalog>, (reports, statements)| {
            self.limits.run_blocking(move |_| sort(&catalog, reports, statements))
        };
        let (shares, rejected) = self
            .consult_for_each((batch.reports, batch.statements), sorted, |(_, rejected)| {
                rejected.iter_mut().map(|(_, error)| error).collect()
            })
            .await?;
        let (writes, places) = (shares.into_iter().filter(|_| learn))
            .map(|(name, (reports, indexes))| {
                let entry = JournalEntry { id, operation: Operation::Feedback(reports) };
                (Write { table: name.clone(), entry }, (name, indexes))
            })
            .unzip();
        Ok(BoundBatch { id: batch.id, writes, places, rejected })
    }

    /// Queues a batch, and returns its acknowledgement to await.
    pub async fn submit(
        &self,
        method: &'static str,
        BoundBatch { id, writes, places, mut rejected }: BoundBatch,
    ) -> Result<impl Future<Output = Result<proto::FeedbackResponse>> + use<>> {
        let mut response = proto::FeedbackResponse { id, ..Default::default() };
        let outcomes = self.engine.append(writes).await?;
        Ok(async move {
            for (outcome, (table, indexes)) in outcomes.await?.into_iter().zip(places) {
                match outcome {
                    Ok(Applied::Now(q_errors)) => {
                        metrics::record_q_errors(&table, &q_errors);
                        response.accepted += indexes.len() as u32;
                    }
                    Ok(Applied::Already) => response.duplicates += indexes.len() as u32,
                    // It had only statements, which the answer does not list.
                    Err(error) if indexes.is_empty() => metrics::count_error(method, &error),
                    Err(error) => {
                        rejected.extend(indexes.into_iter().map(|index| (index, error.clone())))
                    }
                }
            }
            rejected.sort_by_key(|(index, _)| *index);
            for (index, error) in rejected {
                metrics::count_error(method, &error);
                response.rejections.push(Rejection { index, failure: Some(error.into()) });
            }
            Ok(response)
        })
    }
}

pub fn batch_id(id: Option<&proto::BatchId>) -> Result<Option<BatchId>> {
    let Some(id) = id else { return Ok(None) };
    if id.client.is_empty() {
        return Err(Error::invalid("a batch id needs a client"));
    }
    Ok(Some(BatchId {
        client: xxhash_rust::xxh3::xxh3_128(id.client.as_bytes()),
        sequence: id.sequence,
        in_order: id.in_order,
    }))
}

fn sort(
    catalog: &Catalog,
    reports: Vec<proto::Report>,
    statements: Vec<proto::Statement>,
) -> Result<(Shares, Vec<(u32, Error)>)> {
    let (mut shares, mut rejected) = (Shares::new(), Vec::new());
    let time = jiff::Timestamp::now().as_duration().as_secs_f64();
    let empty = |schema: &Schema| {
        (Reports { columns: schema.columns_digest(), time, ..Reports::default() }, Vec::new())
    };
    for (index, report) in (0..).zip(yielding(reports)) {
        match check(catalog, report) {
            Ok((schema, report)) => {
                let (share, indexes) =
                    shares.entry(schema.name.clone()).or_insert_with(|| empty(&schema));
                share.reports.push(report);
                indexes.push(index);
            }
            Err(error) => rejected.push((index, error)),
        }
    }
    for statement in statements {
        let Ok(Some(table)) = catalog.find(&TableRef::parse(&statement.table)) else { continue };
        let (share, _) =
            shares.entry(table.schema.name.clone()).or_insert_with(|| empty(&table.schema));
        share.statements.push(Statement { reported_at: time as i64, ..statement.try_into()? });
    }
    Ok((shares, rejected))
}

fn check(catalog: &Catalog, report: proto::Report) -> Result<(Arc<Schema>, Reported)> {
    let query = report.query.unwrap_or_default();
    let planned =
        report.planner_rows.map(Rows::new).transpose().map_err(|e| e.at("planner_rows"))?;
    let sql = match &query.form {
        Some(Form::Sql(sql)) if planned.is_some() && sql.len() <= PlannedScans::LONGEST => {
            Some(sql.clone())
        }
        _ => None,
    };
    let (schema, feedback) = interpret(
        catalog,
        &Query::try_from(query)?,
        Rows::new(report.rows)?,
        report.stopped_early,
    )?;
    let sql = sql.filter(
        |_| matches!(&feedback, Feedback::Selection(it) if it.predicate != Predicate::TRUE),
    );
    let planner_error = planned.map(|planned| q_error(planned.get(), report.rows));
    Ok((schema, Reported { feedback, planner_error, sql }))
}
