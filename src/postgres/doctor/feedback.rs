//! Whether the server's true counts can reach the daemon: through the extension, or through the log.

use std::path::Path;

use itertools::Itertools;

use super::finding::Finding;
use crate::postgres::database::{Database, ServerSettings};
use crate::postgres::log::holds_a_plan;
use crate::types::quote;

const VERSION: &str = env!("CARGO_PKG_VERSION");

pub fn sources(settings: &ServerSettings, database: &Database) -> Vec<Finding> {
    let set = |assignment: &str| {
        format!("ALTER DATABASE {} SET {assignment}", quote(&database.source.database))
    };
    let mode = settings.get("histune.mode");
    let mut findings = match mode {
        Some(mode) => extension(settings, mode, set),
        None => vec![Finding::note(
            "extension",
            "it is not loaded, so the planner does not get histune's estimates",
            "add histune to shared_preload_libraries; where that cannot be done, `histune postgres advise` helps",
        )],
    };
    if !matches!(mode, Some("auto" | "on" | "learn")) {
        findings.extend(auto_explain(settings, set));
    }
    findings
}

fn extension(settings: &ServerSettings, mode: &str, set: impl Fn(&str) -> String) -> Vec<Finding> {
    const SUBJECT: &str = "extension";
    let (version, server) =
        (settings.get("histune.version"), settings.get("histune.server").unwrap_or_default());
    let auto = format!("{}, with histune in shared_preload_libraries", set("histune.mode = auto"));
    let mut findings = vec![match mode {
        "auto" => Finding::ok(
            SUBJECT,
            format!("it is in the mode auto, and calls the daemon at {server}"),
        ),
        "off" => Finding::problem(SUBJECT, "it is loaded, but in the mode off", auto),
        "learn" => Finding::note(SUBJECT, "in the mode learn it changes no plan", auto),
        _ => Finding::note(
            SUBJECT,
            format!("in the mode {mode} it keeps histune's plans even where they are slower"),
            auto,
        ),
    }];
    if version != Some(VERSION) {
        let found = format!(
            "it is of {}, and this program is of {VERSION}",
            version.unwrap_or("an earlier release")
        );
        findings.push(Finding::problem(
            SUBJECT,
            found,
            "install it from the same release, and restart the server",
        ));
    }
    if mode == "auto" && settings.get("compute_query_id") == Some("off") {
        findings.push(Finding::problem(
            SUBJECT,
            "the mode auto needs query ids",
            set("compute_query_id = auto"),
        ));
    }
    if mode == "auto" && !settings.has_verdicts_view {
        findings.push(Finding::note(
            SUBJECT,
            "its verdicts cannot be overruled in this database",
            "CREATE EXTENSION histune",
        ));
    }
    findings
}

fn auto_explain(settings: &ServerSettings, set: impl Fn(&str) -> String) -> Vec<Finding> {
    const SUBJECT: &str = "log";
    const NEEDED: [(&str, &str); 3] =
        [("log_analyze", "on"), ("log_verbose", "on"), ("log_format", "json")];
    let get = |name: &str| settings.get(&format!("auto_explain.{name}"));
    let mut faults = Vec::new();
    if get("log_min_duration").is_none_or(|it| it == "-1") {
        faults.push(("logs no plan".to_owned(), "log_min_duration = '10ms'".to_owned()));
    }
    if get("sample_rate") == Some("0") {
        faults.push(("samples no statement".to_owned(), "sample_rate = 0.1".to_owned()));
    }
    let wrong = NEEDED.into_iter().filter(|(name, wanted)| get(name) != Some(wanted));
    faults.extend(wrong.map(|(name, wanted)| {
        (format!("does not have {name} = {wanted}"), format!("{name} = {wanted}"))
    }));
    let mend = faults.iter().map(|(_, setting)| set(&format!("auto_explain.{setting}"))).join("; ");
    let mut findings = vec![if get("log_analyze").is_none() {
        let others = settings.get("session_preload_libraries").filter(|it| !it.is_empty());
        let load = set(&format!(
            "session_preload_libraries = {}",
            others.into_iter().chain(["auto_explain"]).join(", ")
        ));
        Finding::problem(
            SUBJECT,
            "no true count reaches the daemon, since neither auto_explain nor the extension reports any",
            format!("{load}; {mend}"),
        )
    } else if faults.is_empty() {
        Finding::ok(SUBJECT, "auto_explain logs plans that histune can read")
    } else {
        Finding::problem(
            SUBJECT,
            format!("auto_explain {}", faults.iter().map(|it| &it.0).join(", and ")),
            mend,
        )
    }];
    if get("log_timing") == Some("on") {
        let found = "auto_explain times each node, which slows statements and is not needed";
        findings.push(Finding::note(SUBJECT, found, set("auto_explain.log_timing = off")));
    }
    let prefix = settings.get("log_line_prefix").unwrap_or_default();
    let is_plain = settings
        .get("log_destination")
        .is_none_or(|it| !it.contains("csvlog") && !it.contains("jsonlog"));
    if is_plain
        && !(prefix.contains("%d") && ["%m", "%t", "%n"].iter().any(|it| prefix.contains(it)))
    {
        let found = "its lines do not give both the time and the database, so some plans may be missed or misplaced";
        findings.push(Finding::note(SUBJECT, found, "set log_line_prefix = '%m [%p] %q%u@%d '"));
    }
    findings
}

pub fn log(path: &Path) -> Finding {
    match holds_a_plan(path) {
        Ok(true) => Finding::ok("log", format!("{} holds plans", path.display())),
        Ok(false) => Finding::note(
            "log",
            format!("{} holds no plan", path.display()),
            "run a query, and check that this is the server's log",
        ),
        Err(error) => Finding::problem(
            "log",
            format!("{error:#}"),
            "give the log's path, and run as a user who may read it",
        ),
    }
}
