//! A table's profile in a JSON file.

use std::path::Path;

use anyhow::{Context, Result, bail};
use serde::Deserialize;
use serde_json::Value as Json;

use super::Source;
use super::text::read_alone;
use crate::types::{ColumnType, Value};
use crate::wire::proto;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ProfileFile {
    name: String,
    rows: f64,
    columns: Vec<ColumnEntry>,
    #[serde(default)]
    key: Vec<String>,
    #[serde(default)]
    foreign_keys: Vec<ForeignKeyEntry>,
    #[serde(default)]
    view: String,
    #[serde(default)]
    groups: Vec<GroupEntry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct GroupEntry {
    columns: Vec<String>,
    kind: String,
    buckets: Option<u32>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ForeignKeyEntry {
    columns: Vec<String>,
    table: String,
    references: Vec<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ColumnEntry {
    name: String,
    r#type: String,
    distinct: Option<f64>,
    nulls: Option<f64>,
    low: Option<Json>,
    high: Option<Json>,
    width: Option<f64>,
    /// Each value with its rows.
    #[serde(default)]
    common_values: Vec<(Json, f64)>,
    #[serde(default)]
    bounds: Vec<Json>,
}

pub fn read_profile(path: &Path) -> Result<proto::DeclareTableRequest> {
    let source = Source::new(path)?;
    let file: ProfileFile =
        serde_json::from_str(&source.text()?).with_context(|| source.to_string())?;
    let columns = file.columns.into_iter().map(|entry| {
        let place = format!("{source}, column {:?}", entry.name);
        entry.into_message().context(place)
    });
    let columns = columns.collect::<Result<_>>()?;
    let foreign_keys =
        file.foreign_keys.into_iter().map(|ForeignKeyEntry { columns, table, references }| {
            proto::ForeignKey { columns, table, references }
        });
    Ok(proto::DeclareTableRequest {
        table: file.name,
        rows: file.rows,
        columns,
        key: file.key,
        foreign_keys: foreign_keys.collect(),
        view: file.view,
        groups: file
            .groups
            .into_iter()
            .map(|GroupEntry { columns, kind, buckets }| proto::ColumnGroup {
                columns,
                kind,
                buckets,
            })
            .collect(),
        ..Default::default()
    })
}

impl ColumnEntry {
    fn into_message(self) -> Result<proto::Column> {
        let kind: ColumnType = self.r#type.parse()?;
        let value = |json: Json| -> Result<Value> {
            match json {
                Json::String(text) => read_alone(&text, kind),
                Json::Number(_) | Json::Bool(_) => Ok(kind.parse(&json.to_string())?),
                _ => bail!("cannot read {json} as {kind}"),
            }
        };
        let common = self.common_values.into_iter().map(|(json, rows)| {
            Ok(proto::histogram::CommonValue { value: Some(value(json)?.into()), rows })
        });
        let bounds = self.bounds.into_iter().map(|json| Ok(value(json)?.into()));
        Ok(proto::Column {
            common_values: common.collect::<Result<_>>().context("common_values")?,
            bounds: bounds.collect::<Result<_>>().context("bounds")?,
            name: self.name,
            r#type: kind.code(),
            distinct: self.distinct,
            nulls: self.nulls,
            width: self.width,
            histogram: String::new(),
            sql_type: String::new(),
            low: self.low.map(value).transpose().context("low")?.map(Into::into),
            high: self.high.map(value).transpose().context("high")?.map(Into::into),
        })
    }
}
