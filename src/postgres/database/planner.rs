//! What PostgreSQL's own planner expects of a table, and which statistics it has for that.

use std::collections::HashMap;

use anyhow::{Context, Result};

use super::catalog::CatalogTable;
use super::session::Database;

pub struct PlannerTable {
    /// The statistics target of each column, and that of an expression or a group.
    pub targets: HashMap<String, u32>,
    pub default_target: u32,
    pub statistics: Vec<PlannerStatistics>,
    /// Whether rows have been written since it was last analysed.
    pub is_stale: bool,
}

/// An object of `CREATE STATISTICS`.
pub struct PlannerStatistics {
    pub name: String,
    /// Without its expressions.
    pub columns: Vec<String>,
    pub has_common_values: bool,
    pub has_dependencies: bool,
    pub target: u32,
}

impl Database {
    pub async fn planner_table(&self, table: &CatalogTable) -> Result<PlannerTable> {
        const TABLE: &str = "
            SELECT current_setting('default_statistics_target')::int, reltuples < 0 OR pg_stat_get_mod_since_analyze(oid) > 0
            FROM pg_class WHERE oid = $1";
        const COLUMNS: &str = "SELECT attname::text, attstattarget::int FROM pg_attribute WHERE attrelid = $1 AND attnum > 0";
        const OBJECTS: &str = "
            SELECT stxname::text, ARRAY(SELECT attname::text FROM pg_attribute WHERE attrelid = stxrelid AND attnum = ANY (stxkeys)),
                   'm' = ANY (stxkind), 'f' = ANY (stxkind), stxstattarget::int
            FROM pg_statistic_ext WHERE stxrelid = $1";
        let read = async {
            let whole = self.connection.query_one(TABLE, &[&table.oid]).await?;
            let default_target = whole.get::<_, i32>(0).unsigned_abs();
            // The default is written −1, or from version 17 NULL.
            let target = |own: Option<i32>| {
                own.and_then(|own| own.try_into().ok()).unwrap_or(default_target)
            };
            let columns = self.connection.query(COLUMNS, &[&table.oid]).await?;
            let objects =
                self.connection.query(OBJECTS, &[&table.oid]).await?.into_iter().map(|row| {
                    PlannerStatistics {
                        name: row.get(0),
                        columns: row.get(1),
                        has_common_values: row.get(2),
                        has_dependencies: row.get(3),
                        target: target(row.get(4)),
                    }
                });
            Ok(PlannerTable {
                targets: columns.iter().map(|row| (row.get(0), target(row.get(1)))).collect(),
                default_target,
                statistics: objects.collect(),
                is_stale: whole.get(1),
            })
        };
        self.in_transaction(read).await
    }

    /// The share of a table's rows that the planner expects to pass each condition, unless it refuses that.
    /// Only built-in functions and operators are found.
    pub async fn planned_shares(
        &self,
        table: &CatalogTable,
        conditions: &[&str],
    ) -> Result<Vec<Option<f64>>> {
        const SETUP: &str =
            "SET LOCAL search_path = pg_catalog; SET LOCAL histune.mode = off; SAVEPOINT unrefused";
        let explain = async |condition: &str| {
            let sql = format!("EXPLAIN SELECT FROM {} WHERE {condition}", table.own_rows());
            self.connection
                .query_typed(&sql, &[])
                .await
                .map(|lines| planned_rows(lines.first()?.get(0)))
        };
        let read = async {
            self.connection.batch_execute(SETUP).await?;
            let (all, mut shares) =
                (explain("TRUE").await?.context("its plan has no rows")?, Vec::new());
            for condition in conditions {
                let rows = explain(condition).await;
                if rows.is_err() {
                    self.connection.batch_execute("ROLLBACK TO unrefused").await?;
                }
                shares.push(rows.ok().flatten().map(|rows| (rows / all.max(1.0)).min(1.0)));
            }
            Ok(shares)
        };
        self.in_transaction(read).await
    }
}

/// From a line that ends as in `(cost=0.00..1.05 rows=5 width=0)`.
fn planned_rows(line: &str) -> Option<f64> {
    line.rsplit_once(" rows=")?.1.split(' ').next()?.parse().ok()
}
