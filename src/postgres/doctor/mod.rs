//! Finds what is wrong with a set-up, and says how to mend it.

mod feedback;
mod finding;
mod tables;

use std::path::Path;

use anyhow::Result;
pub use finding::{Finding, Level};

use super::database::Database;
use crate::client::Client;

/// Looks at all that can be reached. Of the tables, that is those with these `names`, or else all.
pub async fn examine(
    client: Result<Client>,
    dsn: &str,
    names: &[String],
    log: Option<&Path>,
) -> Vec<Finding> {
    let (mut findings, client) = tables::daemon(client).await;
    let connected = async {
        let database = Database::connect(dsn).await?;
        anyhow::Ok((database.settings().await?, database))
    };
    let (settings, database) = match connected.await {
        Ok(both) => both,
        Err(error) => {
            let remedy = "check the host, the port, the role and its password; the PG* variables and ~/.pgpass apply";
            findings.push(Finding::problem("server", format!("{error:#}"), remedy));
            return findings;
        }
    };
    findings.extend(tables::server(&settings, &database));
    if let Some(client) = &client {
        let found = tables::tables(&database, client, names, &settings).await;
        findings.extend(found.unwrap_or_else(|error| {
            vec![Finding::problem("tables", format!("{error:#}"), "try again")]
        }));
    }
    findings.extend(feedback::sources(&settings, &database));
    findings.extend(log.map(feedback::log));
    findings
}
