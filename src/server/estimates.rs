//! Answers requests for estimates from a snapshot.

use std::sync::Arc;
use std::time::Instant;

use prost::Message;
use tokio_util::sync::CancellationToken;

use super::limits::check_batch;
use super::{Service, metrics};
use crate::engine::catch_panic;
use crate::error::{Error, ErrorKind, Result};
use crate::estimate::{self, Extras, plan};
use crate::query::Query;
use crate::stats::Catalog;
use crate::wire::proto::estimate_result::Outcome;
use crate::wire::{self, proto};

/// A query up to this size and on up to this many tables is answered on the runtime's thread, as
/// handing it to another would take longer than the answer.
const INLINE: (usize, usize) = (2048, 3);

type Answers = Vec<Result<proto::EstimateResponse>>;

/// A request whose query has been read.
struct Question {
    query: Result<Query>,
    options: proto::EstimateRequest,
    reading_took: std::time::Duration,
}

impl Question {
    fn new(mut options: proto::EstimateRequest) -> Self {
        let began = Instant::now();
        let query = Query::try_from(options.query.take().unwrap_or_default());
        Self { query, options, reading_took: began.elapsed() }
    }

    fn is_quick(&self) -> bool {
        self.query.as_ref().map_or(true, |query| query.0.tables().nth(INLINE.1).is_none())
    }

    fn answer(&self, catalog: &Catalog) -> Result<proto::EstimateResponse> {
        let (began, options) = (Instant::now(), &self.options);
        let (query, method) =
            (self.query.as_ref().map_err(Error::clone)?, wire::method(options.method)?);
        let extras = Extras { explanation: options.explain, columns: options.profile };
        let mut estimate = catch_panic(|| estimate::estimate(catalog, query, method, extras))?;
        metrics::count_estimate(&estimate, self.reading_took + began.elapsed());
        let page_bytes = wire::page_bytes(options.page_bytes)?;
        let profile = estimate
            .columns
            .take()
            .map(|columns| wire::result_profile(columns, estimate.rows, page_bytes));
        Ok(proto::EstimateResponse { profile, ..estimate.into() })
    }
}

impl Service {
    pub async fn estimate_one(
        &self,
        request: proto::EstimateRequest,
    ) -> Result<proto::EstimateResponse> {
        self.answer_all(vec![request]).await?.swap_remove(0)
    }

    pub async fn estimate_batch(
        &self,
        method: &'static str,
        batch: proto::BatchEstimateRequest,
    ) -> Result<proto::BatchEstimateResponse> {
        check_batch(batch.requests.len())?;
        let outcomes =
            self.answer_all(batch.requests).await?.into_iter().map(|answer| match answer {
                Ok(estimate) => Outcome::Estimate(estimate),
                Err(error) => {
                    metrics::count_error(method, &error);
                    Outcome::Failure(error.into())
                }
            });
        let results = outcomes.map(|outcome| proto::EstimateResult { outcome: Some(outcome) });
        Ok(proto::BatchEstimateResponse { results: results.collect() })
    }

    async fn answer_all(&self, requests: Vec<proto::EstimateRequest>) -> Result<Answers> {
        let answer = |catalog, requests| self.answer_from(catalog, requests);
        self.consult_for_each(requests, answer, |answers| {
            answers.iter_mut().filter_map(|answer| answer.as_mut().err()).collect()
        })
        .await
    }

    async fn answer_from(
        &self,
        catalog: Arc<Catalog>,
        requests: Vec<proto::EstimateRequest>,
    ) -> Result<Answers> {
        let mut sizes = requests.iter().scan(0, |sum, request| {
            *sum += request.encoded_len();
            Some(*sum)
        });
        let is_small = sizes.all(|bytes| bytes <= INLINE.0);
        let mut unread = requests.into_iter().map(Question::new);
        let read: Vec<_> = unread.by_ref().take(if is_small { usize::MAX } else { 0 }).collect();
        if is_small && read.iter().all(Question::is_quick) {
            return Ok(read.iter().map(|question| question.answer(&catalog)).collect());
        }
        let work = move |abandoned: CancellationToken| {
            let answer = |question: Question| match abandoned.is_cancelled() {
                true => Err(Error::new(ErrorKind::Unavailable, "the call was abandoned")),
                false => Ok(question.answer(&catalog)),
            };
            read.into_iter().chain(unread).map(answer).collect()
        };
        self.limits.run_blocking(work).await
    }

    pub async fn subplans(
        &self,
        request: proto::EstimateSubplansRequest,
    ) -> Result<proto::EstimateSubplansResponse> {
        let (method, own_filters_only) = (wire::method(request.method)?, request.own_filters_only);
        let all = self.plan_with(request.query, move |catalog, query| {
            plan::subplans(catalog, query, method, own_filters_only)
        });
        let subplan = |(tables, estimate): (_, estimate::Estimate)| {
            proto::estimate_subplans_response::Subplan { tables, estimate: Some(estimate.into()) }
        };
        Ok(proto::EstimateSubplansResponse {
            subplans: all.await?.into_iter().map(subplan).collect(),
        })
    }

    pub async fn best_plan(&self, request: proto::PlanRequest) -> Result<proto::PlanResponse> {
        let options = wire::plan_options(&request)?;
        Ok(self
            .plan_with(request.query, move |catalog, query| plan::plan(catalog, query, options))
            .await?
            .into())
    }

    async fn plan_with<T: Send + 'static>(
        &self,
        query: Option<proto::Query>,
        work: impl Fn(&Catalog, &Query) -> Result<T> + Copy + Send + 'static,
    ) -> Result<T> {
        let plan = |catalog: Arc<Catalog>, query: proto::Query| {
            self.limits.run_blocking(move |_| work(&catalog, &query.try_into()?))
        };
        self.consult(query.unwrap_or_default(), plan).await
    }
}
