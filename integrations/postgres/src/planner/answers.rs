//! What is asked about a level, and what the answers come to.

use std::collections::HashMap;

use histune::postgres::freshness::{Correction, Freshness, Marginal};
use histune::postgres::level::{FromItem, JoinGraph, JoinSizes, Set, hedged, members};
use histune::proto::estimate_subplans_request::Tables as Subplan;
use histune::proto::{self, Basis, ColumnType, EstimateResponse};
use pgrx::pg_sys::RestrictInfo;

use super::question::{Level, LinkOrigins, Probe, Question, Scan};

/// What one estimate is of. A relation goes by its place.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Part {
    /// A relation of the level, or a join of several.
    Joined(Set),
    Branch(usize),
    /// A subquery before its scan's conditions.
    Unfiltered(usize),
    Marginal(usize, usize),
    Search(usize, usize),
    Groups,
    /// The groups that pass HAVING.
    KeptGroups,
}

#[derive(Default)]
pub struct Asked {
    pub join: Option<proto::Query>,
    pub subplans: Vec<(Part, Subplan)>,
    pub others: Vec<(Part, proto::Query)>,
}

#[derive(Default)]
pub struct Answers {
    pub estimates: HashMap<Part, EstimateResponse>,
    /// Whether the daemon could not read the join.
    pub were_refused: bool,
}

#[derive(Default)]
pub struct Corrections {
    /// By the places of the level's relations, and of the branches of its UNION ALLs.
    pub scans: HashMap<usize, ScanSize>,
    pub joins: JoinSizes,
    pub origins: LinkOrigins,
    pub searches: Vec<Search>,
    pub groups: Option<Groups>,
    /// By a table's place and a column's number, the pages that a search for one value visits for each row.
    pub clustering: HashMap<(usize, i16), f64>,
    /// By a subquery's place and a column's number, the values that it has.
    pub distinct: HashMap<(usize, i16), f64>,
}

#[derive(Clone, Copy)]
pub struct ScanSize {
    /// The rows that pass the conditions that were asked about.
    pub answer: Correction,
    /// What PostgreSQL expects the others to keep of them.
    pub unasked: f64,
    /// For a subquery, all the rows that histune takes it to have.
    pub unfiltered: Option<f64>,
}

/// The rows of a table that an index would find by some conditions.
pub struct Search {
    pub place: usize,
    pub clauses: Vec<*mut RestrictInfo>,
    pub rows: f64,
}

#[derive(Clone, Copy)]
pub struct Groups {
    /// The relations whose join is grouped.
    pub of: Set,
    pub count: Correction,
    /// The share of them that pass HAVING, if histune can tell.
    pub kept: Option<f64>,
}

fn alone(question: &Question, item: FromItem) -> proto::Query {
    question.on_tables(format!("SELECT * {}", JoinGraph::default().from_and_where(&[item])))
}

fn all_scans(level: &Level) -> impl Iterator<Item = (Part, &Scan)> {
    let own = level.scans.iter().map(|scan| (Part::Joined(level.places.one(scan.place)), scan));
    own.chain(
        level
            .branches
            .iter()
            .filter(|it| !it.conditions.is_empty())
            .map(|scan| (Part::Branch(scan.place), scan)),
    )
}

/// The place of each subquery that the level joins to something, with the part that is all of its rows.
fn joined_subqueries(level: &Level) -> impl Iterator<Item = (Part, usize)> {
    let is_join = level.places.all().count() > 1;
    level.scans.iter().filter(move |scan| is_join && scan.is_subquery()).map(|scan| {
        match scan.conditions.is_empty() {
            true => (Part::Joined(level.places.one(scan.place)), scan.place),
            false => (Part::Unfiltered(scan.place), scan.place),
        }
    })
}

impl Asked {
    pub fn everything(question: &Question, level: &Level) -> Self {
        let (mut asked, mut loose) = (Self::probes(question, level), Vec::new());
        let subplan = |tables| Subplan { tables, profile: false };
        let aliases = |set| members(set).map(|at| format!("r{}", level.places.at(at))).collect();
        let joins = level.graph.wanted().into_iter();
        asked.subplans.extend(joins.map(|set| (Part::Joined(set), subplan(aliases(set)))));
        for (part, scan) in all_scans(level) {
            if let Part::Branch(_) = part {
                asked.subplans.push((part, subplan(vec![scan.alias()])));
                loose.push(scan.item(0));
            }
            if scan.is_subquery() && !scan.conditions.is_empty() {
                let alias = format!("u{}", scan.place);
                loose.push(FromItem {
                    set: 0,
                    sql: format!("{} {alias}", scan.source.name()),
                    conditions: &[],
                });
                asked.subplans.push((Part::Unfiltered(scan.place), subplan(vec![alias])));
            }
        }
        for (part, subplan) in &mut asked.subplans {
            subplan.profile = joined_subqueries(level).any(|(whole, _)| whole == *part);
        }
        if !level.scans.is_empty() {
            asked.join = Some(question.query(format!("SELECT * {}", level.joined_rows(loose))));
            asked.others.extend(level.groups().map(|sql| (Part::Groups, question.query(sql))));
            asked
                .others
                .extend(level.kept_groups().map(|sql| (Part::KeptGroups, question.query(sql))));
        }
        asked
    }

    pub fn each_alone(question: &Question, level: &Level) -> Self {
        let mut asked = Self::probes(question, level);
        asked
            .others
            .extend(all_scans(level).map(|(part, scan)| (part, alone(question, scan.item(0)))));
        asked
    }

    fn probes(question: &Question, level: &Level) -> Self {
        let mut others = Vec::new();
        for (_, scan) in all_scans(level) {
            let ask = |probe: &Probe| {
                alone(question, FromItem { conditions: &probe.conditions, ..scan.item(0) })
            };
            others.extend(
                (0..)
                    .zip(&scan.marginals)
                    .map(|(at, it)| (Part::Marginal(scan.place, at), ask(it))),
            );
            let searches =
                (0..).zip(&scan.searches).filter(|(_, it)| it.conditions != scan.conditions);
            others.extend(searches.map(|(at, it)| (Part::Search(scan.place, at), ask(it))));
        }
        Self { others, ..Self::default() }
    }
}

impl Answers {
    pub fn has(&self, set: Set) -> bool {
        self.estimates.contains_key(&Part::Joined(set))
    }

    /// Whether they come from the checkpoints that were looked up.
    pub fn are_from(&self, level: &Level) -> bool {
        all_scans(level).all(|(part, scan)| {
            self.estimates.get(&part).is_none_or(|estimate| {
                let used =
                    || estimate.versions.iter().flat_map(|it| it.version).map(|it| it.checkpoint);
                scan.grounds.checkpoints.iter().all(|&known| used().any(|it| it == known))
            })
        })
    }

    /// The rows of an estimate that was made by the best method. Of tables, PostgreSQL has rules of thumb as
    /// good as histune's. Of a subquery's columns it knows next to nothing.
    fn rows(&self, part: Part, reads_subquery: bool) -> Option<f64> {
        let estimate = self.estimates.get(&part).filter(|it| !it.degraded)?;
        (reads_subquery || estimate.basis() != Basis::RuleOfThumb).then_some(estimate.rows)
    }

    fn scan(&self, part: Part, scan: &Scan) -> Option<ScanSize> {
        let rows = self.rows(part, scan.is_subquery())?;
        let (place, unasked) = (scan.place, scan.unasked);
        if scan.is_subquery() {
            let all = if scan.conditions.is_empty() {
                rows
            } else {
                self.rows(Part::Unfiltered(place), true)?
            };
            let answer = Correction { rows, freshness: scan.grounds.freshness };
            return (all > 0.0).then_some(ScanSize { answer, unasked, unfiltered: Some(all) });
        }
        let marginals = (0..).zip(&scan.marginals).filter_map(|(at, probe)| {
            Some(Marginal {
                histune: self.rows(Part::Marginal(place, at), false)?,
                postgres: probe.stock_rows,
            })
        });
        let freshness = Freshness::of_scan(scan.changes, &marginals.collect::<Vec<_>>());
        Some(ScanSize { answer: Correction { rows, freshness }, unasked, unfiltered: None })
    }

    /// The rows to plan a set with, which has been answered. The product of its relations bounds its range.
    fn hedged(&self, set: Set) -> f64 {
        let rows = |set| self.estimates.get(&Part::Joined(set)).map_or(0.0, |it| it.rows);
        let most = members(set).map(|at| rows(1 << at)).product();
        hedged(rows(set), self.estimates[&Part::Joined(set)].likely_high, most)
    }

    fn distinct(&self, level: &Level) -> HashMap<(usize, i16), f64> {
        let mut distinct = HashMap::new();
        for (part, place) in joined_subqueries(level) {
            let profile = self.estimates.get(&part).and_then(|it| it.profile.as_ref());
            let columns = (1..).zip(profile.into_iter().flat_map(|it| &it.columns));
            // A column that could not be written is NULL to the daemon.
            let known = columns.filter(|(_, column)| column.r#type() != ColumnType::Unspecified);
            distinct.extend(known.filter_map(|(at, column)| Some(((place, at), column.distinct?))));
        }
        distinct
    }

    pub fn corrections(self, level: Level) -> Corrections {
        let (mut scans, mut searches) = (HashMap::new(), Vec::new());
        for (part, scan) in all_scans(&level) {
            let Some(size) = self.scan(part, scan) else { continue };
            scans.insert(scan.place, size);
            searches.extend((0..).zip(&scan.searches).filter_map(|(at, probe)| {
                let part = if probe.conditions == scan.conditions {
                    part
                } else {
                    Part::Search(scan.place, at)
                };
                let rows = Correction { rows: self.rows(part, false)?, ..size.answer }
                    .of(probe.stock_rows);
                Some(Search { place: scan.place, clauses: probe.clauses.clone(), rows })
            }));
        }
        let of_join = |part: Part, set: Set| {
            let (mut freshness, mut reads_subquery) = (Freshness::WHOLE, false);
            for at in members(set) {
                let scan = scans.get(&level.places.at(at))?;
                freshness = freshness.joined(scan.answer.freshness);
                reads_subquery |= scan.unfiltered.is_some();
            }
            Some(Correction { rows: self.rows(part, reads_subquery)?, freshness })
        };
        let joins = self.estimates.keys().filter_map(|&part| match part {
            Part::Joined(set) => {
                let join = of_join(part, set)?;
                Some((set, Correction { rows: self.hedged(set), ..join }))
            }
            _ => None,
        });
        let joins: HashMap<_, _> = joins.collect();
        // A join that is left to PostgreSQL must have the rows that it would have had without histune.
        let sizes_all =
            joins.contains_key(&level.places.all().map(|it| level.places.one(it)).sum());
        let of = level.scans.iter().fold(0, |set, scan| set | level.places.one(scan.place));
        let groups = of_join(Part::Groups, of).map(|count| {
            let kept = of_join(Part::KeptGroups, of).filter(|_| count.rows > 0.0);
            Groups { of, count, kept: kept.map(|kept| (kept.rows / count.rows).min(1.0)) }
        });
        let clustering = level.scans.iter().flat_map(Scan::clustering).collect();
        Corrections {
            distinct: if sizes_all { self.distinct(&level) } else { HashMap::new() },
            joins: JoinSizes::new(level.graph, joins),
            origins: level.origins,
            scans,
            searches,
            groups,
            clustering,
        }
    }
}
