//! What has come of the plans that a follower has read.

use std::collections::BTreeMap;

use itertools::Itertools;

use crate::error::{Error, ErrorKind};
use crate::wire::proto;

#[derive(Default)]
pub struct Totals {
    pub plans: u64,
    pub exact: u64,
    pub lower_bounds: u64,
    pub skipped: BTreeMap<String, u64>,
}

impl Totals {
    pub(super) fn skip(&mut self, reason: &str, nodes: u64) {
        *self.skipped.entry(reason.to_owned()).or_default() += nodes;
    }

    pub(super) fn add(
        &mut self,
        batch: &proto::FeedbackRequest,
        response: proto::FeedbackResponse,
    ) {
        let is_rejected =
            |at: usize| response.rejections.iter().any(|rejection| rejection.index as usize == at);
        let bounds = batch
            .reports
            .iter()
            .positions(|report| report.stopped_early)
            .filter(|&at| !is_rejected(at));
        let bounds = (bounds.count() as u64).min(response.accepted.into());
        (self.lower_bounds, self.exact) =
            (self.lower_bounds + bounds, self.exact + u64::from(response.accepted) - bounds);
        if response.duplicates > 0 {
            self.skip("counted before", response.duplicates.into());
        }
        for rejection in response.rejections {
            // The message could hold a constant, so only its class is kept.
            self.skip(
                match Error::from(rejection.failure.unwrap_or_default()).kind() {
                    ErrorKind::NotFound => "on a table that has not been imported",
                    _ => {
                        "on a column that has not been imported, or in SQL that histune cannot read"
                    }
                },
                1,
            );
        }
    }
}
