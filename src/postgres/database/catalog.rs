//! What PostgreSQL's catalogs say about a table.

use anyhow::{Context, Result, ensure};
use itertools::Itertools;
use tokio_postgres::Client;
use tokio_postgres::types::ToSql;

use crate::postgres::names::{PARTIAL_INDEXES, PARTITIONS, WHOLE_INDEXES, column_type};
use crate::types::{ColumnType, Key, quote};
use crate::wire::proto;

/// The annotations of a table have 64 KiB in all, of which its source takes what is left.
const MOST_NAME_BYTES: usize = 24 << 10;

#[derive(Clone)]
pub struct CatalogTable {
    pub oid: u32,
    pub schema: String,
    pub bare_name: String,
    /// With its schema, and quoted.
    pub name: String,
    /// As a message gives it.
    pub label: String,
    pub partitioned: bool,
    /// `None` if it has never been analysed.
    pub rows: Option<f64>,
    pub columns: Vec<String>,
    /// A digest of its columns, keys, indexes and partitions.
    pub structure: i64,
    /// Whether it is imported when no table is named. A partition is not, nor is a view that was never filled.
    pub is_listed: bool,
    /// Whether the role may read any of it, and no policy hides rows.
    pub is_readable: bool,
    /// When it was last analysed, in seconds since 1970, if the server has counted that.
    pub analysed_at: Option<f64>,
}

pub struct Attribute {
    pub name: String,
    pub type_name: String,
    /// `None` for a type that histune does not have.
    pub kind: Option<(ColumnType, &'static str)>,
    pub number: i16,
    pub base_type: u32,
    pub is_enum: bool,
    /// Its name as SQL, and whether it is deterministic.
    pub collation: Option<(String, bool)>,
}

/// The tables that hold the rows of the table `c`. Unlike `pg_partition_tree`, this waits for no lock.
pub const LEAVES: &str = "
    SELECT * FROM pg_class WHERE relkind <> 'p' AND oid = ANY (ARRAY(
        WITH RECURSIVE tree AS (
            SELECT c.oid UNION ALL
            SELECT inhrelid FROM tree JOIN pg_inherits ON inhparent = tree.oid WHERE c.relkind = 'p')
        SELECT oid FROM tree))";

const IS_USERS: &str = "n.nspname !~ '^pg_' AND n.nspname <> 'information_schema'";

/// The tables that meet a `condition` on `pg_class c` and `pg_namespace n`.
async fn listing(
    database: &Client,
    condition: &str,
    parameters: &[&(dyn ToSql + Sync)],
) -> Result<Vec<CatalogTable>> {
    const COLUMNS: &str = "FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped ORDER BY attnum";
    let structure = format!(
        "ARRAY(SELECT (attnum, attname, atttypid, attcollation,
                       ARRAY(SELECT enumlabel FROM pg_enum WHERE enumtypid = atttypid ORDER BY enumsortorder))::text {COLUMNS}),
         ARRAY(SELECT (contype, conkey, confkey, (SELECT (relnamespace, relname)::text FROM pg_class WHERE oid = confrelid))::text
               FROM pg_constraint WHERE conrelid = c.oid AND contype IN ('p', 'f') AND convalidated ORDER BY 1),
         ARRAY(SELECT (leaf.oid, leaf.relname, ARRAY(
                   SELECT (indkey[0], indisunique, indpred IS NULL, (SELECT relname FROM pg_class WHERE oid = indexrelid))::text
                   FROM pg_index WHERE indrelid = leaf.oid ORDER BY 1))::text
               FROM ({LEAVES}) leaf ORDER BY leaf.oid)"
    );
    let sql = format!(
        "SELECT c.oid, n.nspname::text, c.relname::text, c.oid::regclass::text, c.relkind = 'p',
                (SELECT sum(nullif(reltuples, -1)::float8) FROM ({LEAVES}) leaf),
                ARRAY(SELECT attname::text {COLUMNS}), hashtextextended(concat({structure}), 0),
                NOT c.relispartition AND c.relispopulated,
                has_schema_privilege(n.oid, 'USAGE') AND has_any_column_privilege(c.oid, 'SELECT') AND NOT row_security_active(c.oid),
                extract(epoch FROM greatest(pg_stat_get_last_analyze_time(c.oid), pg_stat_get_last_autoanalyze_time(c.oid)))::float8
         FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
         WHERE c.relkind IN ('r', 'p', 'm') AND {condition} ORDER BY 2, 3"
    );
    let tables = database.query(&sql, parameters).await?.into_iter().map(|row| CatalogTable {
        oid: row.get(0),
        schema: row.get(1),
        bare_name: row.get(2),
        name: format!("{}.{}", quote(row.get(1)), quote(row.get(2))),
        label: crate::display::plain(row.get(3)),
        partitioned: row.get(4),
        rows: row.get(5),
        columns: row.get(6),
        structure: row.get(7),
        is_listed: row.get(8),
        // It is NULL for a table that has just been dropped.
        is_readable: row.get::<_, Option<bool>>(9) == Some(true),
        analysed_at: row.get(10),
    });
    Ok(tables.collect())
}

/// All of the users' tables, partitions too, and any others with these OIDs.
pub async fn all_relations(database: &Client, others: &[u32]) -> Result<Vec<CatalogTable>> {
    listing(database, &format!("({IS_USERS} OR c.oid = ANY ($1))"), &[&others]).await
}

/// The table that SQL would find by a name.
pub async fn relation(database: &Client, name: &str) -> Result<Option<CatalogTable>> {
    Ok(listing(database, "c.oid = to_regclass($1)", &[&name]).await?.pop())
}

/// The tables with these names, or else all that are listed.
pub async fn relations(database: &Client, names: &[String]) -> Result<Vec<CatalogTable>> {
    let mut found = Vec::new();
    if names.is_empty() {
        found = all_relations(database, &[]).await?;
        found.retain(|table| table.is_listed);
        ensure!(!found.is_empty(), "the database has no tables");
    }
    for name in names {
        let missing = || {
            format!("the database has no table {name}; a name with capitals needs double quotes")
        };
        found.push(relation(database, name).await.with_context(missing)?.with_context(missing)?);
    }
    Ok(found)
}

impl CatalogTable {
    /// SQL for its rows, but not those of tables that inherit from it, which are scanned apart.
    pub fn own_rows(&self) -> String {
        format!("{}{}", if self.partitioned { "" } else { "ONLY " }, self.name)
    }

    /// A domain counts as its base type, and an enum as text.
    pub async fn attributes(&self, database: &Client) -> Result<Vec<Attribute>> {
        const ATTRIBUTES: &str = "
            WITH RECURSIVE typed AS (
                SELECT attnum, attname, attcollation, format_type(atttypid, atttypmod) AS shown, atttypid AS base
                FROM pg_attribute WHERE attrelid = $1 AND attnum > 0 AND NOT attisdropped
                UNION ALL
                SELECT attnum, attname, attcollation, shown, t.typbasetype
                FROM typed JOIN pg_type t ON t.oid = base WHERE t.typtype = 'd')
            SELECT attname::text, shown, base, t.typtype = 'e', attnum,
                   format('%s.%s', collnamespace::regnamespace, quote_ident(collname)), collisdeterministic
            FROM typed JOIN pg_type t ON t.oid = base LEFT JOIN pg_collation k ON k.oid = attcollation
            WHERE t.typtype <> 'd' ORDER BY attnum";
        let attributes =
            database.query(ATTRIBUTES, &[&self.oid]).await?.into_iter().map(|row| Attribute {
                name: row.get(0),
                type_name: row.get(1),
                kind: if row.get(3) {
                    Some((ColumnType::Text, ""))
                } else {
                    column_type(row.get(2))
                },
                number: row.get(4),
                base_type: row.get(2),
                is_enum: row.get(3),
                collation: row.get::<_, Option<bool>>(6).map(|it| (row.get(5), it)),
            });
        Ok(attributes.collect())
    }

    /// The table's structure on these columns. A key on any other column is left out.
    /// `name` gives the daemon's name for a schema's table.
    pub async fn structure(
        &self,
        database: &Client,
        columns: Vec<proto::Column>,
        name: impl Fn(&str, &str) -> String,
    ) -> Result<proto::DeclareTableRequest> {
        const CONSTRAINTS: &str = "
            SELECT k.contype = 'p', n.nspname::text, c.relname::text,
                   ARRAY(SELECT attname::text FROM unnest(k.conkey) WITH ORDINALITY AS u(number, place)
                         JOIN pg_attribute ON attrelid = k.conrelid AND attnum = number ORDER BY place),
                   ARRAY(SELECT attname::text FROM unnest(k.confkey) WITH ORDINALITY AS u(number, place)
                         JOIN pg_attribute ON attrelid = k.confrelid AND attnum = number ORDER BY place)
            FROM pg_constraint k
            LEFT JOIN pg_class c ON c.oid = k.confrelid LEFT JOIN pg_namespace n ON n.oid = c.relnamespace
            WHERE k.conrelid = $1 AND k.contype IN ('p', 'f') AND k.convalidated
              AND NOT coalesce(c.relispartition AND k.conparentid <> 0, false)
            ORDER BY k.conname";
        const INDEXES: &str = "
            SELECT relname::text, indpred IS NULL
            FROM tree JOIN pg_index ON indrelid = tree.oid JOIN pg_class c ON c.oid = indexrelid ORDER BY 1";
        const NAMES: &str = "
            SELECT nspname::text, relname::text FROM tree JOIN pg_class USING (oid)
            JOIN pg_namespace n ON n.oid = relnamespace ORDER BY tree.oid <> $1, 1, 2";
        const TREE: &str = "
            WITH RECURSIVE tree AS (
                SELECT $1::oid AS oid UNION ALL
                SELECT inhrelid FROM tree JOIN pg_inherits ON inhparent = tree.oid
                JOIN pg_class c ON c.oid = inhrelid WHERE relispartition)";
        let mut table = proto::DeclareTableRequest {
            table: name(&self.schema, &self.bare_name),
            ..Default::default()
        };
        for row in database.query(CONSTRAINTS, &[&self.oid]).await? {
            let own: Vec<String> = row.get(3);
            if !own.iter().all(|name| columns.iter().any(|column| column.name == *name)) {
                continue;
            }
            if row.get(0) {
                table.key = own;
            } else {
                table.foreign_keys.push(proto::ForeignKey {
                    columns: own,
                    table: name(row.get(1), row.get(2)),
                    references: row.get(4),
                });
            }
        }
        let indexes = database.query(&format!("{TREE}{INDEXES}"), &[&self.oid]).await?;
        let [indexes, whole] = [false, true].map(|is_whole| {
            let rows = indexes.iter().filter(|row| row.get::<_, bool>(1) == is_whole);
            rows.map(|row| row.get::<_, &str>(0)).join("\n")
        });
        let names = database.query(&format!("{TREE}{NAMES}"), &[&self.oid]).await?;
        let names = serde_json::to_string(
            &names.iter().map(|row| [0, 1].map(|at| row.get::<_, &str>(at))).collect_vec(),
        )?;
        if indexes.len() + whole.len() + names.len() <= MOST_NAME_BYTES {
            table.annotations.insert(WHOLE_INDEXES.to_owned(), whole);
        }
        // Without both, no plan in a log teaches a partitioned table.
        if !self.partitioned || indexes.len() + names.len() <= MOST_NAME_BYTES {
            table
                .annotations
                .extend((!indexes.is_empty()).then(|| (PARTIAL_INDEXES.to_owned(), indexes)));
            table.annotations.extend(self.partitioned.then(|| (PARTITIONS.to_owned(), names)));
        }
        Ok(proto::DeclareTableRequest { columns, ..table })
    }

    /// Fills in what ANALYZE found of each column, for a table of so many `rows`.
    pub async fn describe(
        &self,
        database: &Client,
        rows: f64,
        columns: &mut [proto::Column],
    ) -> Result<()> {
        const STATISTICS: &str = "
            SELECT attname::text, null_frac::float8, n_distinct::float8, avg_width::float8,
                   coalesce(histogram_bounds::text::text[], '{}'), coalesce(most_common_vals::text::text[], '{}'),
                   coalesce(most_common_freqs::float8[], '{}')
            FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
            JOIN pg_stats s ON s.schemaname = n.nspname AND s.tablename = c.relname
            WHERE c.oid = $1 AND s.inherited = (c.relkind = 'p') AND attname::text = ANY ($2)";
        let names = columns.iter().map(|column| column.name.clone()).collect_vec();
        for row in database.query(STATISTICS, &[&self.oid, &names]).await? {
            let Some(column) =
                columns.iter_mut().find(|column| column.name == row.get::<_, &str>(0))
            else {
                continue;
            };
            let (kind, distinct) = (ColumnType::from(column.r#type()), row.get::<_, f64>(2));
            column.nulls = Some((row.get::<_, f64>(1) * rows).min(rows));
            // A negative count is a share of the rows, and zero is none that is known.
            column.distinct = (distinct != 0.0).then(|| distinct.max(-distinct * rows));
            column.width = Some(row.get(3));
            let values =
                |at| row.get::<_, Vec<&str>>(at).into_iter().map(|text| kind.try_parse(text));
            let bounds = values(4).flatten().collect_vec();
            let shares = values(5)
                .zip(row.get::<_, Vec<f64>>(6))
                .filter_map(|(value, share)| Some((value?, share)));
            // Values that PostgreSQL tells apart can be one here, as numerics of many digits are.
            let common = shares
                .sorted_by(|a, b| a.0.cmp(&b.0))
                .coalesce(|a, b| if a.0 == b.0 { Ok((a.0, a.1 + b.1)) } else { Err((a, b)) });
            let common = common.collect_vec();
            // The ends of text are in the order of its collation, which need not be that of its bytes.
            let seen = bounds
                .iter()
                .chain(common.iter().map(|it| &it.0))
                .filter(|_| kind != ColumnType::Text);
            let finite =
                seen.filter(|value| Key::of(value).is_some_and(|key| kind.is_finite(&key)));
            (column.low, column.high) = finite
                .minmax()
                .into_option()
                .map(|(low, high)| (low.clone().into(), high.clone().into()))
                .unzip();
            column.bounds = bounds.into_iter().map(Into::into).collect();
            column.common_values = (common.into_iter())
                .map(|(value, share)| proto::histogram::CommonValue {
                    value: Some(value.into()),
                    rows: share * rows,
                })
                .collect();
        }
        Ok(())
    }
}
