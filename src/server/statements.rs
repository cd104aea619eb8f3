//! Ranks the statements of all tables.

use itertools::Itertools;

use super::Service;
use crate::error::Result;
use crate::stats::{Catalog, RunTotals, Statement};
use crate::types::TableName;
use crate::wire::proto::list_statements_request::Order;
use crate::wire::{self, proto};

const MOST_LISTED: usize = 5000;

impl Service {
    pub async fn statements(
        &self,
        request: proto::ListStatementsRequest,
    ) -> Result<proto::ListStatementsResponse> {
        self.freshen().await;
        let (catalog, limit) = (self.engine.snapshot(), request.limit as usize);
        let list = move |_| {
            let first = ranked(&catalog, request.order()).take(if limit == 0 {
                MOST_LISTED
            } else {
                limit.min(MOST_LISTED)
            });
            let RunTotals { runs, seconds, saved_seconds } = totals(&catalog);
            Ok(proto::ListStatementsResponse {
                statements: first.map(wire::statement).collect(),
                runs,
                seconds,
                saved_seconds,
            })
        };
        self.limits.run_blocking(list).await
    }
}

pub fn totals(catalog: &Catalog) -> RunTotals {
    catalog.iter().fold(RunTotals::default(), |all, table| all + table.activity.statements.totals)
}

/// Each statement once, though its plans may have had it kept with several tables. The greatest comes first.
pub fn ranked(catalog: &Catalog, order: Order) -> impl Iterator<Item = (&TableName, Statement)> {
    let kept = catalog.iter().flat_map(|table| {
        table
            .activity
            .statements
            .kept
            .iter()
            .map(|(key, statement)| (*key, &table.schema.name, statement))
    });
    let kept = kept.sorted_by_key(|&(key, table, it)| (key, it.reported_at, table)).collect_vec();
    let merged = kept.chunk_by(|a, b| a.0 == b.0).filter_map(|same| {
        let each = same.iter().map(|&(_, table, statement)| (table, Statement::clone(statement)));
        each.reduce(|(_, earlier), (table, later)| (table, earlier.followed_by(later)))
    });
    let figure = move |statement: &Statement| match order {
        Order::Unspecified => statement.totals.seconds,
        Order::Runs => statement.totals.runs as f64,
        Order::Error => statement.q_error(),
        Order::Saved => statement.totals.saved_seconds,
    };
    merged.sorted_by(|a, b| figure(&b.1).total_cmp(&figure(&a.1)))
}
