//! Answers requests for estimates from a snapshot.

use std::time::Instant;

use prost::Message;

use super::{Service, metrics};
use crate::engine::blocking;
use crate::estimate;
use crate::query::{Query, Result};
use crate::stats::Catalog;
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
    let estimate =
        estimate::estimate(catalog, &query, crate::wire::method(request.method)?, request.explain)?;
    metrics::count_estimate(&estimate, began.elapsed());
    Ok(estimate.into())
}
