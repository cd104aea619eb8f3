//! Estimates, and the methods that give them.

use super::{proto, table_version};
use crate::estimate::{Basis, Estimate, Explanation, Method};
use crate::query::{Error, Result};

pub fn method(code: i32) -> Result<Method> {
    Ok(match code.try_into().map_err(|_| Error::invalid(format!("{code} is not a method")))? {
        proto::Method::Unspecified => Method::Auto,
        proto::Method::Rules => Method::Rules,
        proto::Method::Histogram => Method::Histogram,
        proto::Method::SelfTuning => Method::SelfTuning,
        proto::Method::Sample => Method::Sample,
    })
}

impl From<Estimate> for proto::EstimateResponse {
    fn from(estimate: Estimate) -> Self {
        let basis = match estimate.basis {
            Basis::RuleOfThumb => proto::Basis::RuleOfThumb,
            Basis::SelfTuning => proto::Basis::SelfTuning,
            Basis::Sample => proto::Basis::Sample,
            Basis::Histogram => proto::Basis::Histogram,
            Basis::Observed => proto::Basis::Observed,
        };
        Self {
            rows: estimate.rows,
            selectivity: estimate.selectivity,
            basis: basis.into(),
            versions: estimate.versions.into_iter().map(table_version).collect(),
            opaque_terms: estimate.opaque_terms,
            likely_low: *estimate.likely.start(),
            likely_high: *estimate.likely.end(),
            explanation: estimate.explanation.map(explanation),
        }
    }
}

fn explanation(Explanation { opinions, reason }: Explanation) -> proto::Explanation {
    let opinions = opinions.into_iter().map(|opinion| proto::explanation::Opinion {
        source: opinion.source,
        rows: opinion.rows,
        detail: opinion.detail,
    });
    proto::Explanation { opinions: opinions.collect(), reason }
}
