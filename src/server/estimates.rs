//! Answers requests for estimates from a snapshot.

use std::time::Instant;

use prost::Message;

use super::{Service, metrics};
use crate::engine::blocking;
use crate::estimate::{self, Extras, plan};
use crate::query::{Query, Result};
use crate::stats::Catalog;
use crate::wire;
use crate::wire::proto::{self, estimate_result::Outcome};

/// A request up to this size is answered on the runtime's thread, as handing it to another would
/// take longer than the answer.
const INLINE_BYTES: usize = 4096;

/// Does work whose cost goes with the size of its request.
pub async fn by_size<R: Message + 'static, T: Send + 'static>(
    request: R,
    work: impl FnOnce(R) -> Result<T> + Send + 'static,
) -> Result<T> {
    if request.encoded_len() <= INLINE_BYTES {
        work(request)
    } else {
        blocking(|| work(request)).await
    }
}

impl Service {
    pub async fn estimate_one(
        &self,
        request: proto::EstimateRequest,
    ) -> Result<proto::EstimateResponse> {
        let catalog = self.engine.snapshot();
        by_size(request, move |request| answer(&catalog, request)).await
    }

    pub async fn subplans(
        &self,
        request: proto::EstimateSubplansRequest,
    ) -> Result<proto::EstimateSubplansResponse> {
        let catalog = self.engine.snapshot();
        blocking(move || {
            let all = plan::subplans(
                &catalog,
                &request.query.unwrap_or_default().try_into()?,
                wire::method(request.method)?,
                request.own_filters_only,
            )?;
            let subplan = |(tables, estimate): (_, estimate::Estimate)| {
                proto::estimate_subplans_response::Subplan {
                    tables,
                    estimate: Some(estimate.into()),
                }
            };
            Ok(proto::EstimateSubplansResponse { subplans: all.into_iter().map(subplan).collect() })
        })
        .await
    }

    pub async fn best_plan(&self, request: proto::PlanRequest) -> Result<proto::PlanResponse> {
        let (catalog, options) = (self.engine.snapshot(), wire::plan_options(&request)?);
        blocking(move || {
            Ok(plan::plan(&catalog, &request.query.unwrap_or_default().try_into()?, options)?
                .into())
        })
        .await
    }

    pub async fn estimate_batch(
        &self,
        method: &'static str,
        batch: proto::BatchEstimateRequest,
    ) -> Result<proto::BatchEstimateResponse> {
        let catalog = self.engine.snapshot();
        by_size(batch, move |batch| {
            let outcomes =
                batch.requests.into_iter().map(|request| match answer(&catalog, request) {
                    Ok(estimate) => Outcome::Estimate(estimate),
                    Err(error) => {
                        metrics::count_error(method, &error);
                        Outcome::Failure(error.into())
                    }
                });
            let results = outcomes.map(|outcome| proto::EstimateResult { outcome: Some(outcome) });
            Ok(proto::BatchEstimateResponse { results: results.collect() })
        })
        .await
    }
}

fn answer(catalog: &Catalog, request: proto::EstimateRequest) -> Result<proto::EstimateResponse> {
    let began = Instant::now();
    let query = Query::try_from(request.query.unwrap_or_default())?;
    let extras = Extras { explanation: request.explain, columns: request.profile };
    let mut estimate = estimate::estimate(catalog, &query, wire::method(request.method)?, extras)?;
    metrics::count_estimate(&estimate, began.elapsed());
    let page_bytes = wire::page_bytes(request.page_bytes)?;
    let profile = estimate
        .columns
        .take()
        .map(|columns| wire::result_profile(columns, estimate.rows, page_bytes));
    Ok(proto::EstimateResponse { profile, ..estimate.into() })
}
