//! Answers requests for estimates from a snapshot.

use std::sync::Arc;
use std::time::Instant;

use prost::Message;
use tokio_util::sync::CancellationToken;

use super::deadline::Deadline;
use super::limits::check_batch;
use super::{Service, metrics};
use crate::engine::catch_panic;
use crate::error::{Error, ErrorKind, Result};
use crate::estimate::{self, Extras, NamedSubplan, PATIENT, Urgency, Watch, check_profiled};
use crate::query::{Operator, Query};
use crate::stats::Catalog;
use crate::wire::proto::estimate_result::Outcome;
use crate::wire::{self, proto};

/// A filter on one table with no function, up to this size, is answered on the runtime's thread, as handing it to another
/// would take longer than the answer.
const INLINE_BYTES: usize = 2048;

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
        let is_plain = |operator: &Operator| {
            operator.name().starts_with("::")
                || !matches!(operator, Operator::Call(_) | Operator::Syntax(_))
        };
        let is_filter = |query: &Query| query.root.only_table(&is_plain).is_some();
        !self.options.profile
            && !self.options.explain
            && self.query.as_ref().map_or(true, is_filter)
    }

    fn answer(&self, catalog: &Catalog, watch: Watch) -> Result<proto::EstimateResponse> {
        let (began, options) = (Instant::now(), &self.options);
        let (query, method) =
            (self.query.as_ref().map_err(Error::clone)?, wire::method(options.method)?);
        let extras = Extras { explanation: options.explain, columns: options.profile };
        let estimate = catch_panic(|| estimate::estimate(catalog, query, method, extras, watch))?;
        metrics::count_estimate(&estimate, self.reading_took + began.elapsed());
        metrics::count_degraded([&estimate]);
        Ok(wire::with_profile(estimate, wire::page_bytes(options.page_bytes)?))
    }
}

impl Service {
    pub async fn estimate_one(
        &self,
        deadline: Deadline,
        request: proto::EstimateRequest,
    ) -> Result<proto::EstimateResponse> {
        self.answer_all(deadline, vec![request]).await?.swap_remove(0)
    }

    pub async fn estimate_batch(
        &self,
        method: &'static str,
        deadline: Deadline,
        batch: proto::BatchEstimateRequest,
    ) -> Result<proto::BatchEstimateResponse> {
        check_batch(batch.requests.len())?;
        let outcomes =
            self.answer_all(deadline, batch.requests).await?.into_iter().map(
                |answer| match answer {
                    Ok(estimate) => Outcome::Estimate(estimate),
                    Err(error) => {
                        metrics::count_error(method, &error);
                        Outcome::Failure(error.into())
                    }
                },
            );
        let results = outcomes.map(|outcome| proto::EstimateResult { outcome: Some(outcome) });
        Ok(proto::BatchEstimateResponse { results: results.collect() })
    }

    async fn answer_all(
        &self,
        deadline: Deadline,
        requests: Vec<proto::EstimateRequest>,
    ) -> Result<Answers> {
        let answer = |catalog, requests| self.answer_from(catalog, deadline, requests);
        self.consult_for_each(requests, answer, |answers| {
            answers.iter_mut().filter_map(|answer| answer.as_mut().err()).collect()
        })
        .await
    }

    async fn answer_from(
        &self,
        catalog: Arc<Catalog>,
        deadline: Deadline,
        requests: Vec<proto::EstimateRequest>,
    ) -> Result<Answers> {
        let mut sizes = requests.iter().scan(0, |sum, request| {
            *sum += request.encoded_len();
            Some(*sum)
        });
        let is_small = sizes.all(|bytes| bytes <= INLINE_BYTES);
        let mut unread = requests.into_iter().map(Question::new);
        let read: Vec<_> = unread.by_ref().take(if is_small { usize::MAX } else { 0 }).collect();
        if is_small && read.iter().all(Question::is_quick) {
            return Ok(read.iter().map(|question| question.answer(&catalog, PATIENT)).collect());
        }
        let work = move |abandoned: CancellationToken| {
            let watch = || deadline.urgency(&abandoned);
            let mut profiled = 0;
            let answer = |question: Question| {
                if matches!(watch(), Urgency::Abandoned) {
                    return Err(Error::new(ErrorKind::Unavailable, "the call was abandoned"));
                }
                let answer = question.answer(&catalog, &watch);
                let profile = answer.iter().flat_map(|estimate| &estimate.profile);
                profiled += profile.map(|profile| profile.columns.len()).sum::<usize>();
                check_profiled(profiled).map(|()| answer)
            };
            read.into_iter().chain(unread).map(answer).collect()
        };
        self.limits.run_blocking(work).await
    }

    pub async fn subplans(
        &self,
        deadline: Deadline,
        request: proto::EstimateSubplansRequest,
    ) -> Result<proto::EstimateSubplansResponse> {
        let (method, own_filters_only) = (wire::method(request.method)?, request.own_filters_only);
        let wanted = request.wanted.into_iter();
        let wanted: Arc<[_]> =
            wanted.map(|it| NamedSubplan { aliases: it.tables, has_profile: it.profile }).collect();
        let all = self.plan_with(deadline, request.query, move |catalog, query, watch| {
            if wanted.is_empty() {
                return estimate::subplans(catalog, query, method, own_filters_only, watch);
            }
            let estimates =
                estimate::named_subplans(catalog, query, &wanted, method, own_filters_only, watch)?;
            Ok(wanted.iter().map(|it| it.aliases.clone()).zip(estimates).collect())
        });
        let all = all.await?;
        metrics::count_degraded(all.iter().map(|(_, estimate)| estimate));
        let page_bytes = wire::page_bytes(0)?;
        let subplan = |(tables, estimate)| proto::estimate_subplans_response::Subplan {
            tables,
            estimate: Some(wire::with_profile(estimate, page_bytes)),
        };
        Ok(proto::EstimateSubplansResponse { subplans: all.into_iter().map(subplan).collect() })
    }

    pub async fn best_plan(
        &self,
        deadline: Deadline,
        request: proto::PlanRequest,
    ) -> Result<proto::PlanResponse> {
        let options = wire::plan_options(&request)?;
        Ok(self
            .plan_with(deadline, request.query, move |catalog, query, watch| {
                estimate::plan(catalog, query, options, watch)
            })
            .await?
            .into())
    }

    async fn plan_with<T: Send + 'static>(
        &self,
        deadline: Deadline,
        query: Option<proto::Query>,
        work: impl Fn(&Catalog, &Query, Watch) -> Result<T> + Clone + Send + Sync + 'static,
    ) -> Result<T> {
        let plan = |catalog: Arc<Catalog>, query: proto::Query| {
            let work = work.clone();
            self.limits.run_blocking(move |abandoned| {
                work(&catalog, &query.try_into()?, &|| deadline.urgency(&abandoned))
            })
        };
        self.consult(query.unwrap_or_default(), plan).await
    }
}
