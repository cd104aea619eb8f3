//! Checks reports, sorts them by table, and queues them for the journal.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::limits::check_batch;
use super::{Service, metrics};
use crate::engine::{Applied, Write};
use crate::error::{Error, Result};
use crate::estimate::interpret;
use crate::query::Query;
use crate::stats::{BatchId, Catalog, Feedback};
use crate::store::{JournalEntry, Operation};
use crate::types::{Rows, Schema, TableName, q_error};
use crate::wire::proto;
use crate::wire::proto::feedback_response::Rejection;

/// A report, with the q-error of the front end's planner if it gave its estimate.
type Checked = (Feedback, Option<f64>);

/// A batch's reports for one table, and their places in the batch.
struct TableReports {
    schema: Arc<Schema>,
    reports: Vec<Checked>,
    indexes: Vec<u32>,
}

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
        check_batch(batch.reports.len())?;
        let sorted = |catalog: Arc<Catalog>, reports| {
            self.limits.run_blocking(move |_| Ok(sort(&catalog, reports)))
        };
        let (shares, rejected) = self
            .consult_for_each(batch.reports, sorted, |(_, rejected)| {
                rejected.iter_mut().map(|(_, error)| error).collect()
            })
            .await?;
        let (writes, places) = (shares.into_iter().filter(|_| learn))
            .map(|(name, TableReports { schema, reports, indexes })| {
                let operation = Operation::Feedback { reports, columns: schema.columns_digest() };
                (
                    Write { table: name.clone(), entry: JournalEntry { id, operation } },
                    (name, indexes),
                )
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
) -> (BTreeMap<TableName, TableReports>, Vec<(u32, Error)>) {
    let (mut shares, mut rejected) = (BTreeMap::new(), Vec::new());
    for (index, report) in (0..).zip(reports) {
        match check(catalog, report) {
            Ok((schema, report)) => {
                let new = || TableReports {
                    schema: schema.clone(),
                    reports: Vec::new(),
                    indexes: Vec::new(),
                };
                let share = shares.entry(schema.name.clone()).or_insert_with(new);
                share.reports.push(report);
                share.indexes.push(index);
            }
            Err(error) => rejected.push((index, error)),
        }
    }
    (shares, rejected)
}

fn check(catalog: &Catalog, report: proto::Report) -> Result<(Arc<Schema>, Checked)> {
    let query = Query::try_from(report.query.unwrap_or_default())?;
    let planned =
        report.planner_rows.map(Rows::new).transpose().map_err(|e| e.at("planner_rows"))?;
    let (schema, feedback) =
        interpret(catalog, &query, Rows::new(report.rows)?, report.stopped_early)?;
    Ok((schema, (feedback, planned.map(|planned| q_error(planned.get(), report.rows)))))
}
