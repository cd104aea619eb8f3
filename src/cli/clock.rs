//! The flags that say when and where queries are run.

use anyhow::Result;

use crate::query::Clock;
use crate::types::{ColumnType, Value};
use crate::wire::proto;

#[derive(clap::Args)]
pub struct ClockOptions {
    /// The time that now() gives, such as 2025-01-31T12:00:00Z [default: the daemon's]
    #[arg(long, value_name = "TIME", value_parser = instant)]
    now: Option<i64>,
    /// The session's time zone, such as Europe/Berlin [default: UTC]
    #[arg(long, value_name = "ZONE", value_parser = zone)]
    time_zone: Option<String>,
}

impl ClockOptions {
    pub fn query(&self, sql: &str) -> proto::Query {
        proto::Query {
            now: self.now,
            time_zone: self.time_zone.clone().unwrap_or_default(),
            ..sql.into()
        }
    }
}

fn instant(text: &str) -> Result<i64> {
    match ColumnType::Timestamp.parse(text)? {
        Value::Timestamp(micros) => Ok(micros),
        other => anyhow::bail!("{other} is not a time"),
    }
}

fn zone(name: &str) -> Result<String> {
    Clock::DEFAULT.in_zone(name)?;
    Ok(name.to_owned())
}
