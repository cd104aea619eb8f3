//! A remedy as SQL that can be run twice, and a script of them.

use itertools::Itertools;
use serde::Serialize;

use super::choice::Choice;
use super::forecast::Remedy;
use super::workload::Workload;
use crate::display::{counted, factor};
use crate::postgres::database::{CatalogTable, PlannerTable};
use crate::types::{digest, quote};

/// It is printed as JSON, whose keys are for good.
#[derive(Serialize)]
pub struct Advice {
    /// As SQL names it.
    pub table: String,
    /// `analyze`, `target`, `expression`, `mcv` or `dependencies`.
    pub kind: &'static str,
    /// The columns and the expressions, as SQL.
    pub on: Vec<String>,
    /// Without the `ANALYZE` that makes it work.
    pub sql: Vec<String>,
    /// The different scans whose estimates it changes, and their runs.
    pub scans: usize,
    pub runs: u64,
    pub q_error: Errors,
    pub expected_q_error: Errors,
    #[serde(skip)]
    pub gain: f64,
}

/// Of those scans. The mean is geometric.
#[derive(Serialize)]
pub struct Errors {
    pub mean: f64,
    pub worst: f64,
}

/// The name of a remedy's object, which is the same on every run and within PostgreSQL's 63 bytes.
pub fn object_name(table: &CatalogTable, workload: &Workload, remedy: &Remedy) -> String {
    let on = subjects(workload, remedy);
    let words = [&table.bare_name]
        .into_iter()
        .chain(&on)
        .flat_map(|it| it.split(|c: char| !c.is_ascii_alphanumeric()));
    let words = words.filter(|word| !word.is_empty()).join("_").to_lowercase();
    let is_dependency = matches!(remedy, Remedy::Dependency { .. });
    format!("histune_{words:.45}_{:08x}", digest(&(&table.bare_name, on, is_dependency)) as u32)
}

fn subjects(workload: &Workload, remedy: &Remedy) -> Vec<String> {
    remedy.subjects().iter().map(|&at| workload.subjects[at].subject.sql.clone()).sorted().collect()
}

impl Advice {
    pub fn new(
        table: &CatalogTable,
        planner: &PlannerTable,
        workload: &Workload,
        choice: Choice,
    ) -> Self {
        let Choice { remedy, gain, changed } = choice;
        let (name, on) = (&table.name, subjects(workload, &remedy));
        let object =
            format!("{}.{}", quote(&table.schema), quote(&object_name(table, workload, &remedy)));
        let create = |kinds: &str, target: u32| {
            let create = format!(
                "CREATE STATISTICS IF NOT EXISTS {object}{kinds} ON {} FROM {name};",
                on.join(", ")
            );
            let raise = (target > planner.default_target)
                .then(|| format!("ALTER STATISTICS {object} SET STATISTICS {target};"));
            [create].into_iter().chain(raise).collect()
        };
        let (kind, sql) = match remedy {
            Remedy::Analyse(_) => ("analyze", Vec::new()),
            Remedy::Detail { subject, target }
                if workload.subjects[subject].subject.column.is_some() =>
            {
                (
                    "target",
                    vec![format!("ALTER TABLE {name} ALTER {} SET STATISTICS {target};", on[0])],
                )
            }
            Remedy::Detail { target, .. } => ("expression", create("", target)),
            Remedy::Combinations { target, .. } => ("mcv", create(" (mcv)", target)),
            Remedy::Dependency { .. } => ("dependencies", create(" (dependencies)", 0)),
        };
        let [q_error, expected_q_error] = [0, 1].map(|when| {
            let errors = changed.iter().map(|(_, errors)| errors[when]);
            let mean =
                (errors.clone().map(f64::ln).sum::<f64>() / changed.len().max(1) as f64).exp();
            Errors { mean, worst: errors.fold(1.0, f64::max) }
        });
        let (scans, runs) = (changed.len(), changed.iter().map(|(runs, _)| runs).sum());
        Self { table: name.clone(), kind, on, sql, scans, runs, q_error, expected_q_error, gain }
    }

    fn comment(&self, rank: usize) -> String {
        let on = self.on.join(", ");
        let cause = match self.kind {
            "analyze" => "its statistics are out of date".to_owned(),
            "target" => format!("the statistics on {on} are too coarse"),
            "expression" => format!("the planner has no statistics on {on}"),
            _ => format!("the planner takes {on} to be independent"),
        };
        let [now, expected] = [&self.q_error, &self.expected_q_error].map(|it| {
            format!("{} times off on average, and {} at worst", factor(it.mean), factor(it.worst))
        });
        let (scans, runs) = (counted(self.scans as f64, "scan"), counted(self.runs as f64, "time"));
        format!(
            "-- {rank}. {}: {cause}.\n--    Evidence: {scans}, run {runs}, {now}.\n--    Expected: {expected}.",
            self.table
        )
    }
}

/// All of the advice, and then an `ANALYZE` of each table. No name or expression in it holds a line break, so none
/// can leave its comment.
pub fn script(all: &[Advice]) -> String {
    if all.is_empty() {
        return "-- There is nothing to advise.".to_owned();
    }
    let each = all
        .iter()
        .zip(1..)
        .map(|(advice, rank)| [advice.comment(rank)].iter().chain(&advice.sql).join("\n"));
    let analyses = all
        .iter()
        .map(|advice| &advice.table)
        .unique()
        .map(|table| format!("ANALYZE {table};"))
        .join("\n");
    let start = "-- With these, a function's name finds the built-in one, and a string is read as it is written.\n\
                 SET search_path = pg_catalog;\nSET standard_conforming_strings = on;";
    let end = "RESET search_path;\nRESET standard_conforming_strings;";
    let guard = |text: &str| {
        all.iter().flat_map(|it| &it.on).any(|on| on.starts_with('(')).then(|| text.to_owned())
    };
    guard(start).into_iter().chain(each).chain(guard(end)).chain([analyses]).join("\n\n")
}
