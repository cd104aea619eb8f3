//! Reads what an import records of a table's source.

use std::collections::{BTreeMap, HashMap};

use anyhow::Result;
use itertools::Itertools;
use tokio_postgres::Client;

use super::catalog::{Attribute, CatalogTable, LEAVES};
use crate::postgres::source::{Collation, ColumnId, Counters, Heap, LogSettings, Source, TableId};
use crate::types::quote;

/// The part of a source that all of a database's tables share. This changes the transaction's zone.
pub async fn of_database(database: &Client) -> Result<Source> {
    const SETTINGS: &str = "
        SELECT datname::text, oid, has_function_privilege('pg_control_system()', 'EXECUTE'),
               current_setting('log_line_prefix'), current_setting('log_error_verbosity') = 'terse',
               set_config('timezone', current_setting('log_timezone'), true)
        FROM pg_database WHERE datname = current_database()";
    const SYSTEM: &str = "SELECT system_identifier FROM pg_control_system()";
    const ZONES: &str = "
        SELECT to_char(time, 'TZ'), extract(timezone FROM time)::int
        FROM generate_series(now(), now() + interval '1 year', interval '1 month') time";
    let row = database.query_one(SETTINGS, &[]).await?;
    let system = if row.get(2) { database.query_one(SYSTEM, &[]).await?.get(0) } else { None };
    let zones = database.query(ZONES, &[]).await?.into_iter().map(|row| (row.get(0), row.get(1)));
    Ok(Source {
        table: TableId { system, database: row.get(1), oid: 0 },
        database: row.get(0),
        log: LogSettings { line_prefix: row.get(3), is_terse: row.get(4), zones: zones.collect() },
        ..Source::default()
    })
}

/// The source of a table's rows as they are now or, if it is `blind`, as `ANALYZE` last saw them.
pub async fn of_table(
    database: &Client,
    shared: &Source,
    table: &CatalogTable,
    attributes: &[Attribute],
    blind: bool,
) -> Result<Source> {
    const MOMENT: &str = "
        SELECT extract(epoch FROM coalesce(analysed, now()))::float8,
               (txid_snapshot_xmax(txid_current_snapshot()) % 4294967296)::oid
        FROM (SELECT CASE WHEN $2 THEN
              greatest(pg_stat_get_last_analyze_time($1), pg_stat_get_last_autoanalyze_time($1)) END) _(analysed)";
    let moment = database.query_one(MOMENT, &[&table.oid, &blind]).await?;
    let mut columns = Vec::new();
    for attribute in attributes {
        let collation = collation(database, attribute).await?;
        columns.push(ColumnId(attribute.number, attribute.base_type, collation));
    }
    Ok(Source {
        table: TableId { oid: table.oid, ..shared.table },
        columns,
        heaps: Some(
            heaps(database, &[table.oid], blind).await?.remove(&table.oid).unwrap_or_default(),
        ),
        structure: Some(table.structure),
        taken_at: moment.get(0),
        next_xid: moment.get(1),
        clustering: if blind {
            BTreeMap::new()
        } else {
            clustering(database, table, attributes).await?
        },
        ..shared.clone()
    })
}

/// The clustering factor of each column that leads a B-tree: Σ a page's distinct values / Σ its rows.
async fn clustering(
    database: &Client,
    table: &CatalogTable,
    attributes: &[Attribute],
) -> Result<BTreeMap<i16, f32>> {
    /// About so many pages are sampled.
    const PAGES: f64 = 300.0;
    const LEADING: &str = "
        SELECT DISTINCT indkey[0], pg_relation_size(indrelid)::float8 / current_setting('block_size')::int
        FROM pg_index JOIN pg_opclass k ON k.oid = indclass[0] JOIN pg_am ON pg_am.oid = opcmethod
        WHERE indrelid = $1 AND amname = 'btree' AND opcdefault AND NOT (indisunique AND indnkeyatts = 1)
          AND has_table_privilege(indrelid, 'SELECT')";
    let mut factors = BTreeMap::new();
    for index in database.query(LEADING, &[&table.oid]).await? {
        let (number, pages): (i16, f64) = (index.get(0), index.get(1));
        let Some(column) = attributes.iter().find(|it| it.number == number && pages > 0.0) else {
            continue;
        };
        let (name, column, percent) =
            (&table.name, quote(&column.name), 100.0 * (PAGES / pages).min(1.0));
        let sql = format!(
            "SELECT (sum(distinct_values) / nullif(sum(found), 0))::float4
             FROM (SELECT count(DISTINCT {column}), count({column})
                   FROM ONLY {name} TABLESAMPLE SYSTEM ({percent}) REPEATABLE (0)
                   GROUP BY (ctid::text::point)[0]) _(distinct_values, found)"
        );
        factors.extend(
            database.query_one(&sql, &[]).await?.get::<_, Option<f32>>(0).map(|it| (number, it)),
        );
    }
    Ok(factors)
}

async fn collation(database: &Client, attribute: &Attribute) -> Result<Collation> {
    let Some((name, is_deterministic)) = &attribute.collation else {
        return Ok(if attribute.is_enum { Collation::OtherOrder } else { Collation::Same });
    };
    let sql = format!("SELECT 'B' < 'a' COLLATE {name}, current_setting('server_encoding')");
    let row = database.query_one(&sql, &[]).await?;
    Ok(Collation::of_text(*is_deterministic, row.get(0), row.get(1)))
}

/// Those of each of some tables. The rows are as the planner has them: the density that `ANALYZE` found, times
/// the pages. A file whose size could be had only by waiting for a lock is taken to have the size that it had then.
pub async fn heaps(
    database: &Client,
    tables: &[u32],
    blind: bool,
) -> Result<HashMap<u32, Vec<Heap>>> {
    let sql = format!(
        "SELECT leaf.oid, leaf.relfilenode, pages::oid,
                CASE WHEN leaf.reltuples >= 0 AND (leaf.relpages > 0 OR pages = 0)
                     THEN round(leaf.reltuples::float8 / greatest(leaf.relpages, 1) * pages)::int8 END,
                pg_stat_get_tuples_inserted(leaf.oid), pg_stat_get_tuples_updated(leaf.oid),
                pg_stat_get_tuples_deleted(leaf.oid),
                CASE WHEN $2 THEN pg_stat_get_mod_since_analyze(leaf.oid) ELSE 0 END, c.oid
         FROM pg_class c, LATERAL ({LEAVES}) leaf,
              LATERAL (SELECT CASE WHEN $2 OR leaf.oid IN (SELECT relation FROM pg_locks WHERE mode = 'AccessExclusiveLock')
                       THEN leaf.relpages
                       ELSE coalesce(pg_relation_size(leaf.oid), 0) / current_setting('block_size')::int END OFFSET 0) _(pages)
         WHERE c.oid = ANY ($1) ORDER BY 1"
    );
    let heaps = database.query(&sql, &[&tables, &blind]).await?.into_iter().map(|row| {
        // Writes that the statistics have not seen are yet to come. Updates are the worst case.
        let mut unseen = row.get::<_, i64>(7);
        let [updated, deleted, inserted] = [5, 6, 4].map(|at| {
            let written = row.get::<_, i64>(at);
            let seen = (written - unseen).max(0);
            unseen -= written - seen;
            seen as u64
        });
        let heap = Heap {
            oid: row.get(0),
            file: row.get(1),
            pages: row.get(2),
            rows: row.get::<_, Option<i64>>(3).map(|rows| rows as u64),
            counters: Counters { inserted, updated, deleted },
        };
        (row.get(8), heap)
    });
    Ok(heaps.into_group_map())
}
