//! The scans that have been reported on a table, each with what the planner expects of it now, and the truth.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::Result;
use itertools::Itertools;

use super::clauses::{Clauses, Subject, clauses};
use crate::estimate::{Evidence, SampleScanner, best_answer};
use crate::postgres::database::{CatalogTable, Database};
use crate::query::{
    Clock, ColumnRef, Comparison, Expr, Operator, Predicate, Program, Query, Relation, bind,
};
use crate::stats::{JoinKey, KeyIndex, Mask, Sample, Table};
use crate::types::Selectivity;

pub struct Workload {
    pub rows: f64,
    /// Conditions and remedies know these by their places.
    pub subjects: Vec<SampledSubject>,
    pub conditions: Vec<Condition>,
    pub scans: Vec<Scan>,
}

pub struct SampledSubject {
    pub subject: Subject,
    /// The sampled rows, by its value.
    pub index: KeyIndex,
}

pub struct Condition {
    /// Ascending.
    pub subjects: Vec<usize>,
    /// The sampled rows that pass.
    pub passing: Mask,
    /// How many values it names, if it is an equality or a list.
    pub named_values: Option<usize>,
    pub planned_share: f64,
    pub true_share: f64,
}

pub struct Scan {
    pub conditions: Vec<usize>,
    pub runs: u64,
    pub planned_share: f64,
    pub true_share: f64,
}

impl Workload {
    /// The truth is histune's estimate: the count that was reported, unless the table has changed since.
    pub async fn of(
        database: &Database,
        source: &CatalogTable,
        table: &Arc<Table>,
        sample: &Sample,
    ) -> Result<Self> {
        let scans = table.activity.scans.iter().filter_map(|scan| {
            let clauses = clauses(&scan.sql, &table.schema)?;
            Some((clauses.iter().map(|it| &it.sql).join(" AND "), clauses, scan.runs))
        });
        let scans = scans.collect_vec();
        let parts = || scans.iter().flat_map(|(_, clauses, _)| clauses).unique_by(|it| &it.sql);
        let asked = scans
            .iter()
            .map(|(sql, ..)| &**sql)
            .chain(parts().map(|it| &*it.sql))
            .unique()
            .collect_vec();
        let planned: HashMap<_, _> =
            asked.iter().copied().zip(database.planned_shares(source, &asked).await?).collect();

        let subjects = parts().flat_map(|it| &it.subjects).unique().filter_map(|subject| {
            let expr = expression(&subject.sql, table)?;
            Program::of_bound(&expr, &table.schema.columns).column("")?;
            let index = KeyIndex::new(&JoinKey {
                table: table.clone(),
                parts: [expr].into_iter().collect(),
            });
            Some(SampledSubject { subject: subject.clone(), index })
        });
        let subjects = subjects.collect_vec();
        let (scanner, clock) =
            (SampleScanner::new(sample, &table.schema), Clock::DEFAULT.stamped());
        let predicate =
            |sql: &str| bind(expression(sql, table)?, &table.schema.columns, &clock).ok();
        let true_share = |it: &Predicate| {
            Selectivity::of(best_answer(&Evidence::new(table, it)).rows, table.rows()).get()
        };
        let condition = |Clauses { subjects: own, sql }: &Clauses| {
            let place = |own: &Subject| subjects.iter().position(|it| it.subject == *own);
            let predicate = predicate(sql)?;
            let places = own
                .iter()
                .map(place)
                .collect::<Option<Vec<_>>>()
                .filter(|_| predicate.is_evaluable());
            Some(Condition {
                subjects: places.unwrap_or_default().into_iter().sorted().collect(),
                passing: scanner.mask(&predicate),
                named_values: named_values(&expression(sql, table)?, &predicate),
                planned_share: planned[&**sql]?,
                true_share: true_share(&predicate),
            })
        };
        let (texts, conditions): (Vec<_>, Vec<_>) =
            parts().filter_map(|it| Some((&it.sql, condition(it)?))).unzip();
        let places: HashMap<_, _> = texts.into_iter().zip(0..).collect();
        let scans = scans.iter().filter_map(|(sql, clauses, runs)| {
            Some(Scan {
                conditions: clauses
                    .iter()
                    .map(|it| places.get(&it.sql).copied())
                    .collect::<Option<_>>()?,
                runs: *runs,
                planned_share: planned[&**sql]?,
                true_share: true_share(&predicate(sql)?),
            })
        });
        Ok(Self { rows: table.rows(), scans: scans.collect(), subjects, conditions })
    }

    /// The subjects of a scan, ascending.
    pub fn subjects_of(&self, scan: &Scan) -> Vec<usize> {
        scan.conditions
            .iter()
            .flat_map(|&at| &self.conditions[at].subjects)
            .copied()
            .sorted()
            .dedup()
            .collect()
    }
}

fn expression(sql: &str, table: &Table) -> Option<Expr<usize>> {
    let Relation::Filter { condition, .. } =
        format!("SELECT * FROM t WHERE {sql}").parse::<Query>().ok()?.root
    else {
        return None;
    };
    condition
        .map_columns(&mut |column: &ColumnRef| table.schema.resolve(&column.name).map(Expr::Column))
        .ok()
}

fn named_values(expr: &Expr<usize>, predicate: &Predicate) -> Option<usize> {
    match (expr, predicate) {
        (Expr::Apply(Operator::Compare(Comparison::Equal), _), _) => Some(1),
        (_, Predicate::Within(_, set))
            if set.points().count() == set.intervals().len() && !set.has_null() =>
        {
            Some(set.intervals().len())
        }
        _ => None,
    }
}
