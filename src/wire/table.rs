//! Profiles, settings, and descriptions of tables.

use itertools::Itertools;

use super::proto;
use crate::error::{Error, Result};
use crate::learn::CarriedOver;
use crate::stats::{
    Bucket, Cells, ColumnGroup, ColumnProfile, ColumnStats, CommonValue, Cuboid, ForeignKey, Group,
    Histogram, HistogramKind, Profile, Settings, Table, Version,
};
use crate::store::{Cause, Manifest};
use crate::types::{Column, ColumnType, Interval, Key, TableName, Value};

impl TryFrom<proto::Column> for ColumnProfile {
    type Error = Error;

    fn try_from(column: proto::Column) -> Result<Self> {
        Ok(Self {
            column: Column::new(column.name, ColumnType::from_code(column.r#type)?)
                .with_sql_type(column.sql_type),
            distinct: column.distinct,
            nulls: column.nulls,
            low: column.low.map(Value::from),
            high: column.high.map(Value::from),
            width: column.width,
            histogram: histogram_kind(&column.histogram)?,
            common_values: (column.common_values.into_iter())
                .map(|common| (common.value.map_or(Value::Null, Value::from), common.rows))
                .collect(),
            bounds: column.bounds.into_iter().map(Value::from).collect(),
        })
    }
}

pub fn profile(request: proto::DeclareTableRequest) -> Result<Profile> {
    let columns = request.columns.into_iter().map(ColumnProfile::try_from).try_collect()?;
    let foreign_keys = request
        .foreign_keys
        .into_iter()
        .map(|key| ForeignKey::new(key.columns, key.table, key.references));
    let groups = request.groups.into_iter().map(|group| {
        let usual = ColumnGroup::new(group.columns, group.kind.parse()?);
        Ok::<_, Error>(ColumnGroup {
            buckets: group.buckets.map_or(usual.buckets, |n| n as usize),
            ..usual
        })
    });
    let view = Some(request.view).filter(|sql| !sql.is_empty());
    Ok(Profile {
        name: request.table,
        rows: request.rows,
        columns,
        key: request.key,
        foreign_keys: foreign_keys.collect(),
        view,
        groups: groups.try_collect()?,
        afresh: request.afresh,
        annotations: request.annotations.into_iter().collect(),
    })
}

/// The settings that a request asks for, with `defaults` for the rest.
pub fn settings(asked: Option<proto::Settings>, defaults: Settings) -> Result<Settings> {
    let asked = asked.unwrap_or_default();
    let or = |asked: Option<u32>, default| asked.map_or(default, |n| n as usize);
    Settings {
        memory_budget_mib: or(asked.memory_budget_mib, defaults.memory_budget_mib),
        sample_rows: or(asked.sample_rows, defaults.sample_rows),
        buckets: or(asked.buckets, defaults.buckets),
        common_values: asked.common_values.map(|n| n as usize).or(defaults.common_values),
        histogram: histogram_kind(&asked.histogram)?.or(defaults.histogram),
    }
    .check()
}

fn histogram_kind(name: &str) -> Result<Option<HistogramKind>> {
    (!name.is_empty()).then(|| name.parse()).transpose()
}

impl From<Version> for proto::Version {
    fn from(Version { checkpoint, position }: Version) -> Self {
        Self { checkpoint, position }
    }
}

pub fn table_version((table, version): (TableName, Version)) -> proto::TableVersion {
    proto::TableVersion { table: table.to_string(), version: Some(version.into()) }
}

/// A table without its histograms, and without its columns unless `with_columns`.
pub fn describe(table: &Table, with_columns: bool) -> proto::Table {
    const WORST_SHAPES: usize = 3;
    let (schema, settings) = (&table.schema, table.settings);
    let shapes =
        table.activity.shapes.worst(WORST_SHAPES).into_iter().map(|worst| proto::ShapeError {
            shape: worst.shape.to_string(),
            feedback_count: worst.reports,
            q_error: worst.q_error(),
        });
    let columns = schema.columns.iter().enumerate().filter(|_| with_columns);
    let foreign_keys = schema.foreign_keys.iter().map(|key| proto::ForeignKey {
        columns: schema.names(&key.columns),
        table: key.table.clone(),
        references: key.references.clone(),
    });
    let [own, planner] = [&table.activity.compared_error, &table.activity.planner_error]
        .map(|errors| errors.summary().map(error_summary));
    proto::Table {
        name: schema.name.to_string(),
        rows: table.row_count.claimed(),
        columns: columns
            .map(|(at, column)| {
                describe_column(
                    column.clone(),
                    table.column_stats(at),
                    table.rows(),
                    table.loaded.is_some(),
                )
            })
            .collect(),
        key: schema.names(&schema.key),
        foreign_keys: foreign_keys.collect(),
        view: table.view.as_ref().map(|view| view.sql.clone()).unwrap_or_default(),
        version: Some(table.version.into()),
        loaded: table.loaded.is_some(),
        settings: Some(proto::Settings {
            memory_budget_mib: Some(settings.memory_budget_mib as u32),
            sample_rows: Some(settings.sample_rows as u32),
            buckets: Some(settings.buckets as u32),
            common_values: settings.common_values.map(|n| n as u32),
            histogram: settings.histogram.map(String::from).unwrap_or_default(),
        }),
        sample_rows: table.sample_rows() as u64,
        memory_bytes: table.bytes() as u64,
        feedback_count: table.activity.reports,
        q_error: table.activity.error.summary().map(error_summary),
        owner: String::new(),
        carried_over: None,
        frozen: table.frozen,
        drifted: table.learnt.drift.has_fired(),
        worst_shapes: shapes.collect(),
        needs_reload: table.needs_reload(),
        histograms: Vec::new(),
        annotations: schema.annotations.clone().into_iter().collect(),
        planner_comparison: own.zip(planner).map(|(own, planner)| proto::PlannerComparison {
            histune: Some(own),
            planner: Some(planner),
        }),
        groups: table.learnt.groups.iter().map(|held| group(table, held, false)).collect(),
    }
}

impl From<CarriedOver> for proto::CarriedOver {
    fn from(carried: CarriedOver) -> Self {
        let CarriedOver {
            kept_reports,
            contradicted_reports,
            orphaned_reports,
            lost_columns,
            kept_joins,
        } = carried;
        Self { kept_reports, contradicted_reports, orphaned_reports, lost_columns, kept_joins }
    }
}

fn error_summary([p50, p95]: [f64; 2]) -> proto::ErrorSummary {
    proto::ErrorSummary { p50, p95 }
}

impl From<Manifest> for proto::Checkpoint {
    fn from(manifest: Manifest) -> Self {
        let cause = match manifest.cause {
            Cause::Declared => proto::checkpoint::Cause::Declared,
            Cause::Loaded => proto::checkpoint::Cause::Loaded,
            Cause::Tuned => proto::checkpoint::Cause::Tuned,
            Cause::RolledBack => proto::checkpoint::Cause::RolledBack,
            Cause::Saved => proto::checkpoint::Cause::Saved,
            Cause::Imported => proto::checkpoint::Cause::Imported,
            Cause::Recovered => proto::checkpoint::Cause::Recovered,
        };
        Self {
            version: Some(manifest.version.into()),
            cause: cause.into(),
            unix_time: manifest.made_at,
            rows: manifest.rows,
            feedback_count: manifest.reports,
            q_error: manifest.error.map(error_summary),
        }
    }
}

pub(super) fn describe_column(
    Column { name, kind, sql_type }: Column,
    stats: ColumnStats,
    rows: f64,
    loaded: bool,
) -> proto::Column {
    let (Interval { low, high }, domain) = (stats.extent, kind.domain());
    // Short of a load, an end of the domain stands for an end that is not known.
    let seen = loaded && stats.distinct > Some(0.0);
    proto::Column {
        name,
        r#type: kind.code(),
        distinct: stats.distinct.map(|values| values.min(rows).round()),
        nulls: stats.null_share.map(|share| (share * rows).round()),
        width: Some(stats.width),
        sql_type: sql_type.into(),
        low: (seen || low != domain.low).then(|| low.value(kind).into()),
        high: high
            .previous()
            .filter(|_| seen || high != domain.high)
            .map(|high| high.value(kind).into()),
        ..proto::Column::default()
    }
}

pub fn histograms(table: &Table, column: usize) -> proto::ColumnHistograms {
    let start = table.loaded.is_none().then(|| table.start_tuning(column));
    let tuned = table.tuned_histogram(column).or(start.as_ref().map(|start| start.histogram()));
    proto::ColumnHistograms {
        column: table.schema.columns[column].name.clone(),
        r#type: table.schema.kind(column).code(),
        loaded: table.loaded_histogram(column).map(|loaded| histogram(loaded, table.rows())),
        self_tuning: tuned.map(|tuned| histogram(tuned, table.rows())),
        self_tuning_answers: table.prefers_tuned(column),
        kind: table
            .loaded
            .as_ref()
            .map(|scan| scan.histograms[column].design().to_string())
            .unwrap_or_default(),
    }
}

pub fn group(table: &Table, group: &Group, with_buckets: bool) -> proto::GroupHistogram {
    let buckets = group
        .boxes
        .iter()
        .filter(|_| with_buckets)
        .map(|cuboid| group_bucket(table, group, cuboid));
    proto::GroupHistogram {
        columns: table.schema.names(&group.columns),
        kind: group.kind.to_string(),
        bucket_count: group.buckets() as u32,
        feedback_count: group.reports,
        answers: group.is_ahead(),
        buckets: buckets.collect(),
    }
}

fn group_bucket(table: &Table, group: &Group, cuboid: &Cuboid) -> proto::group_histogram::Bucket {
    let sides =
        cuboid.sides.iter().zip(&group.axes).zip(&group.columns).map(|((side, axis), &column)| {
            let (kind, mut bins) =
                (table.schema.kind(column), usize::from(side.start).max(1)..side.end.into());
            let value =
                |key: Key| (key != Key::START && key != Key::End).then(|| key.value(kind).into());
            proto::group_histogram::Side {
                nulls: side.start == 0,
                values: !bins.is_empty(),
                low: bins.clone().next().and_then(|bin| value(axis.range(bin).low)),
                high: bins.next_back().and_then(|bin| value(axis.range(bin).high)),
            }
        });
    proto::group_histogram::Bucket {
        sides: sides.collect(),
        rows: cuboid.share * table.rows(),
        holes: cuboid.holes.iter().map(|hole| group_bucket(table, group, hole)).collect(),
    }
}

/// A histogram as it answers: scaled to the table's `rows`.
fn histogram(histogram: &Histogram, rows: f64) -> proto::Histogram {
    let scale = rows / histogram.total().max(1.0);
    let domain = histogram.kind.domain();
    let value = |key: &Key| (*key != domain.high).then(|| key.value(histogram.kind).into());
    let common = histogram.common.iter().map(|common| proto::histogram::CommonValue {
        value: value(&common.key),
        rows: common.rows * scale,
    });
    let buckets = histogram.buckets.iter().map(|bucket| proto::histogram::Bucket {
        low: value(&bucket.range.low),
        high: value(&bucket.range.high),
        rows: bucket.rows * scale,
        distinct: bucket.distinct,
    });
    proto::Histogram {
        nulls: histogram.nulls * scale,
        common_values: common.collect(),
        buckets: buckets.collect(),
    }
}

impl Histogram {
    pub(crate) fn from_message(kind: ColumnType, message: proto::Histogram) -> Self {
        let key = |value: Option<proto::Value>| {
            value.and_then(|v| Key::of(&v.into())).unwrap_or(kind.domain().high)
        };
        let common = message
            .common_values
            .into_iter()
            .map(|c| CommonValue { key: key(c.value), rows: c.rows });
        let buckets = message.buckets.into_iter().map(|bucket| Bucket {
            range: Interval { low: key(bucket.low), high: key(bucket.high) },
            rows: bucket.rows,
            distinct: bucket.distinct,
        });
        Cells {
            nulls: message.nulls,
            common: common.collect(),
            buckets: buckets.collect(),
            ..Cells::new(kind)
        }
        .into()
    }
}
