//! A session that can only read, and that times queries through EXPLAIN.

use anyhow::{Context, Result};
use itertools::Itertools;
use serde_json::Value;
use tokio::runtime::Runtime;
use tokio_postgres::Client;
use tokio_postgres::error::SqlState;

/// Times are in milliseconds.
#[derive(Clone)]
pub struct Run {
    pub planning: f64,
    pub execution: f64,
    pub was_stopped: bool,
    /// The plan without its numbers.
    pub shape: String,
    /// How it was made, as EXPLAIN says.
    pub plan: String,
}

impl Run {
    pub fn total(&self) -> f64 {
        self.planning + self.execution
    }
}

pub struct Session {
    runtime: Runtime,
    client: Client,
    limit: f64,
}

impl Session {
    pub fn open(dsn: &str, daemon: &str, limit: f64) -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let (client, connection) =
            runtime.block_on(tokio_postgres::connect(dsn, tokio_postgres::NoTls))?;
        runtime.spawn(connection);
        let settings = format!(
            "SET default_transaction_read_only = on; SHOW histune.mode; SET histune.mode = auto;
             SET histune.server = '{daemon}'; SET histune.explain = on"
        );
        let needs = "this needs a superuser, and histune in shared_preload_libraries";
        runtime.block_on(client.batch_execute(&settings)).context(needs)?;
        Ok(Self { runtime, client, limit })
    }

    /// It has no execution time.
    pub fn plan(&mut self, mode: &str, sql: &str) -> Result<Run> {
        self.explain(mode, "SUMMARY", sql)?.context("a query could not be planned within the limit")
    }

    pub fn run(&mut self, mode: &str, sql: &str) -> Result<Run> {
        match self.explain(mode, "ANALYZE, TIMING OFF", sql)? {
            Some(run) => Ok(run),
            None => Ok(Run { execution: self.limit, was_stopped: true, ..self.plan(mode, sql)? }),
        }
    }

    /// `None` if it was stopped. Whatever the query does to the session is rolled back.
    fn explain(&mut self, mode: &str, options: &str, sql: &str) -> Result<Option<Run>> {
        let begin = format!(
            "BEGIN READ ONLY; SET LOCAL histune.mode = {mode}; SET LOCAL statement_timeout = {:.0}",
            self.limit
        );
        let outcome = self.runtime.block_on(async {
            self.client.batch_execute(&begin).await?;
            let outcome =
                self.client.simple_query(&format!("EXPLAIN ({options}, FORMAT JSON) {sql}")).await;
            // A timeout that fires as a query ends cancels the next statement.
            if self.client.batch_execute("ROLLBACK").await.is_err() {
                self.client.batch_execute("ROLLBACK").await?;
            }
            outcome
        });
        let messages = match outcome {
            Err(error) if error.code() == Some(&SqlState::QUERY_CANCELED) => return Ok(None),
            outcome => outcome.with_context(|| {
                format!("a query failed: {}", sql.trim().escape_debug().take(80).join(""))
            })?,
        };
        let json = messages.iter().find_map(|message| match message {
            tokio_postgres::SimpleQueryMessage::Row(row) => row.get(0),
            _ => None,
        });
        let explained = &serde_json::from_str::<Value>(json.context("EXPLAIN gave no plan")?)?[0];
        let own = if mode == "off" { "stock" } else { "histune" };
        Ok(Some(Run {
            planning: explained["Planning Time"].as_f64().context("a plan has no time")?,
            execution: explained["Execution Time"].as_f64().unwrap_or(0.0),
            was_stopped: false,
            shape: shape(&explained["Plan"]),
            plan: explained["Plan"]["Histune Plan"].as_str().unwrap_or(own).to_owned(),
        }))
    }
}

fn shape(node: &Value) -> String {
    let choices =
        ["Node Type", "Alias", "Index Name", "Join Type", "Strategy"].map(|name| &node[name]);
    let below = node["Plans"].as_array().into_iter().flatten().map(shape);
    format!("{} ({})", choices.iter().format(" "), below.format(", "))
}
