//! Whether the daemon and the server answer, and whether the one has the other's tables.

use anyhow::Result;
use itertools::Itertools;

use super::finding::Finding;
use crate::client::Client;
use crate::display::counted;
use crate::error::ErrorKind;
use crate::postgres::database::{Database, ImportOptions, ServerSettings};
use crate::postgres::sync::{Comparison, Standing};

/// Gives the client back if it can list the tables.
pub async fn daemon(client: Result<Client>) -> (Vec<Finding>, Option<Client>) {
    const TOKEN: &str = "give a token of the role admin in HISTUNE_TOKEN or --token-file";
    let client = match client {
        Ok(client) => client,
        Err(error) => {
            let remedy = "start `histune serve`, or give its address in --server";
            return (vec![Finding::problem("daemon", format!("{error:#}"), remedy)], None);
        }
    };
    let mut findings = match client.cluster().await {
        Err(error) if error.kind() == ErrorKind::Unauthenticated => {
            return (vec![Finding::problem("daemon", error.to_string(), TOKEN)], None);
        }
        Err(error) => {
            return (vec![Finding::problem("daemon", error.to_string(), "see its log")], None);
        }
        Ok(Some(cluster)) if !cluster.following => {
            vec![Finding::problem(
                "daemon",
                "it is not following its cluster",
                "see its log, and check NATS",
            )]
        }
        Ok(_) => vec![Finding::ok("daemon", "it answers")],
    };
    // No table has this name, so the call shows only whether it is allowed.
    if client.export("").await.is_err_and(|error| error.kind() == ErrorKind::Denied) {
        findings.push(Finding::note("daemon", "this token may not import, sync or advise", TOKEN));
    }
    (findings, Some(client))
}

pub fn server(settings: &ServerSettings, database: &Database) -> Vec<Finding> {
    const VERSIONS: std::ops::RangeInclusive<u32> = 15..=18;
    let version =
        settings.get("server_version_num").and_then(|it| it.parse::<u32>().ok()).unwrap_or(0)
            / 10_000;
    let found = format!(
        "PostgreSQL {version}, the database {}, as {}",
        database.source.database, settings.role
    );
    let mut findings = vec![match VERSIONS.contains(&version) {
        true => Finding::ok("server", found),
        false => Finding::note("server", found, "histune is tested with versions 15 to 18"),
    }];
    if settings.is_standby {
        findings.push(Finding::note(
            "server",
            "a standby counts no writes, so a sync misses most updates",
            "sync from the primary",
        ));
    } else if settings.get("track_counts") == Some("off") {
        findings.push(Finding::problem(
            "server",
            "it counts no writes, so a sync misses most updates",
            "set track_counts = on",
        ));
    }
    findings
}

pub async fn tables(
    database: &Database,
    client: &Client,
    names: &[String],
    settings: &ServerSettings,
) -> Result<Vec<Finding>> {
    const SYNC: &str = "run `histune postgres sync`, or add the database to the config of `serve`";
    let Comparison { tables, gone, unknown, damaged, .. } =
        Comparison::of(database, client, names, &ImportOptions::default()).await?;
    let (mut unreadable, mut taken, mut new, mut behind) =
        (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    let mut unfit = Vec::new();
    for compared in &tables {
        let label = compared.table.label.clone();
        let chosen = || database.choose(compared.table.clone(), ImportOptions::default(), &[]);
        match compared.standing {
            Standing::NameUnfit => unfit.push(label),
            Standing::Due(_) if compared.held.is_none() && chosen().await?.columns.is_empty() => {
                unfit.push(label)
            }
            Standing::InStep => {}
            Standing::Unreadable => unreadable.push(label),
            Standing::NameTaken => taken.push(label),
            Standing::Due(_) if compared.held.is_none() => new.push(match &compared.former {
                Some((old, _)) => format!("{label} (renamed from {old})"),
                None => label,
            }),
            Standing::Due(due) => behind.push(format!("{label} ({due})")),
        }
    }
    let grant = format!(
        "GRANT pg_read_all_data TO {}; under row security, the role needs BYPASSRLS too",
        settings.role
    );
    let mut findings = Vec::from_iter(
        [
            listed("the database lacks", &unknown).map(|it| {
                Finding::problem("tables", it, "a name with capitals needs double quotes")
            }),
            listed("the role may not read", &unreadable)
                .map(|it| Finding::problem("rights", it, grant)),
            listed("the daemon's store is damaged for", &damaged)
                .map(|it| Finding::problem("tables", it, "run `histune postgres import` on each")),
            listed("the daemon has not imported", &new)
                .map(|it| Finding::problem("tables", it, SYNC)),
            listed("the daemon has the names, from elsewhere, of", &taken).map(|it| {
                Finding::problem(
                    "tables",
                    it,
                    "`histune postgres import` replaces those, and with --qualify it keeps both",
                )
            }),
            listed("histune cannot take the name, or any column, of", &unfit).map(|it| {
                Finding::note("tables", it, "none is needed; PostgreSQL's own estimates stand")
            }),
            listed("the daemon is behind on", &behind).map(|it| Finding::note("tables", it, SYNC)),
            listed("the database no longer has", &gone).map(|it| Finding::note("tables", it, SYNC)),
        ]
        .into_iter()
        .flatten(),
    );
    if findings.is_empty() {
        findings.push(Finding::ok(
            "tables",
            format!("{} in step", counted(tables.len() as f64, "table")),
        ));
    }
    let mut held = tables.iter().filter_map(|it| it.held.as_ref()).peekable();
    if held.peek().is_some() && held.all(|(table, _)| table.feedback_count == 0) {
        let remedy =
            "run some queries, with `histune postgres follow` on the log or with the extension";
        findings.push(Finding::note("tables", "none has had feedback yet", remedy));
    }
    Ok(findings)
}

/// `None` if there are none.
fn listed(start: &str, tables: &[String]) -> Option<String> {
    const SHOWN: usize = 5;
    let more = if tables.len() > SHOWN { ", …" } else { "" };
    let (count, names) =
        (counted(tables.len() as f64, "table"), tables.iter().take(SHOWN).join(", "));
    (!tables.is_empty()).then(|| format!("{start} {count}: {names}{more}"))
}
