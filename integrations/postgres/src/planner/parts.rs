//! Settles the rows of each scan, join and grouping, and finds the node of the finished plan that has them.
//!
//! A part's digest is the same in every plan of a statement, so a count that one run gives serves the next. A node
//! does not say which part it is. It is known by the tables below it, its kind and its rows.

use std::collections::HashMap;
use std::hash::{Hash, Hasher};

use histune::postgres::last_run::Count;
use histune::postgres::level::{Set, members};
use pgrx::pg_sys::{self, NodeTag, Plan, PlannedStmt, RangeTblEntry};
use xxhash_rust::xxh3::Xxh3;

use super::root::Root;
use crate::server::lists::items;
use crate::server::plans::{children, entry, scanned_place};
use crate::verdicts::{Label, Origin};
use crate::{settings, shared};

#[derive(Clone, Copy, Hash)]
pub enum Sized {
    /// That of the relation at this place.
    Scan(usize),
    Join(Set),
    Groups,
    Distinct,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Kind {
    Scan,
    /// A scan for each outer row.
    Loop,
    Join,
    Groups,
}

#[derive(Clone, Copy)]
struct Part {
    digest: u32,
    rows: f64,
    origin: Origin,
}

/// The sum of a digest of each range table entry that a part scans, at any depth but that of a named subquery.
type Leaves = u64;

pub struct Parts {
    /// The key of the statement's counts. With none, and no need to explain, nothing is recorded.
    key: Option<u64>,
    counts: HashMap<u32, Count>,
    /// For each level, a digest of it and the leaves of each of its relations.
    levels: HashMap<Root, (u64, Vec<Leaves>)>,
    /// In the order of their sizing, and so from the bottom up.
    recorded: HashMap<(Leaves, Kind), Vec<Part>>,
    has_corrections: bool,
}

fn digest(value: impl Hash) -> u64 {
    let mut digest = Xxh3::new();
    value.hash(&mut digest);
    digest.finish()
}

/// The finished plan has a copy of each entry, which shares its names.
fn leaf(entry: &RangeTblEntry) -> Leaves {
    xxhash_rust::xxh3::xxh3_64(&entry.eref.addr().to_le_bytes())
}

fn leaves(root: Root, place: usize) -> Leaves {
    let (entry, relation) = (root.entry(place), root.relation(place));
    let sum = |root: Root, places: Vec<usize>| {
        places.into_iter().map(|it| leaves(root, it)).fold(0, u64::wrapping_add)
    };
    match entry.rtekind {
        _ if entry.inh => sum(root, root.children(place)),
        pg_sys::RTEKind::RTE_RESULT => 0,
        _ if relation.subroot.is_null() => leaf(entry),
        _ => {
            let below = unsafe { Root::new(relation.subroot) };
            sum(
                below,
                if below.query().setOperations.is_null() { below.places() } else { below.inputs() },
            )
        }
    }
}

impl Parts {
    pub fn new(key: Option<u64>, uses_counts: bool) -> Self {
        let counts = key.filter(|_| uses_counts).map(|key| shared::last_runs().recall(key));
        let key = key.or(settings::explains().then_some(0));
        Self {
            key,
            counts: counts.unwrap_or_default(),
            levels: HashMap::new(),
            recorded: HashMap::new(),
            has_corrections: false,
        }
    }

    pub fn has_corrections(&self) -> bool {
        self.has_corrections
    }

    /// The planner comes to a statement's levels in one order. A level's counts lapse once a table has doubled or halved.
    pub fn enter(&mut self, root: Root) {
        let Some(key) = self.key else { return };
        let size = |place| {
            (u32::from(root.entry(place).relid), root.relation(place).pages.checked_ilog2())
        };
        let own = digest((
            key,
            self.levels.len(),
            root.places().into_iter().map(size).collect::<Vec<_>>(),
        ));
        self.levels.insert(
            root,
            (own, root.places().into_iter().map(|place| leaves(root, place)).collect()),
        );
    }

    /// A part's rows: the last run's, or else histune's, or else PostgreSQL's.
    pub fn settle(&mut self, root: Root, sized: Sized, histune: Option<f64>, postgres: f64) -> f64 {
        let level = self.levels.get(&root);
        let digest = level.map_or(0, |(level, _)| (digest((level, sized)) as u32).max(1));
        let estimate = histune.unwrap_or(postgres);
        let (rows, origin) = match (self.counts.get(&digest), histune) {
            (Some(count @ Count::Exact(_)), _) => (count.applied_to(estimate), Origin::LastRun),
            (Some(count), _) if count.applied_to(estimate) > estimate => {
                (count.applied_to(estimate), Origin::LastRun)
            }
            (_, Some(rows)) => (rows, Origin::Histune),
            (_, None) => (postgres, Origin::Postgres),
        };
        // SAFETY: it only rounds a number.
        let rows =
            if origin == Origin::Postgres { rows } else { unsafe { pg_sys::clamp_row_est(rows) } };
        self.has_corrections |= origin != Origin::Postgres;
        if let Some((_, own)) = level {
            let sum = |set: Set| {
                members(set)
                    .filter_map(|at| own.get(at))
                    .fold(0, |sum: u64, it| sum.wrapping_add(*it))
            };
            let key = match sized {
                Sized::Scan(place) => (leaves(root, place), Kind::Scan),
                Sized::Join(set) => (sum(set), Kind::Join),
                Sized::Groups | Sized::Distinct => (sum(Set::MAX), Kind::Groups),
            };
            let parts = self.recorded.entry(key).or_default();
            parts.retain(|part| part.digest != digest);
            parts.push(Part { digest, rows, origin });
        }
        rows
    }

    /// Notes that histune has given a scan so many rows for each outer one.
    pub fn note_loops(&mut self, root: Root, place: usize, rows: f64) {
        if self.key.is_some() {
            let part = Part { digest: 0, rows, origin: Origin::Histune };
            self.recorded.entry((leaves(root, place), Kind::Loop)).or_default().push(part);
        }
    }

    pub fn labels(&mut self, statement: &PlannedStmt) -> Vec<Label> {
        let mut finder = Finder { parts: self, statement, labels: Vec::new() };
        // SAFETY: the statement is the planner's.
        let tops = unsafe { items::<Plan>(statement.subplans).chain(statement.planTree.as_mut()) };
        for top in tops {
            if !finder.parts.recorded.is_empty() {
                unsafe { finder.visit(top, &[], false) };
            }
        }
        finder.labels
    }
}

struct Finder<'a> {
    parts: &'a mut Parts,
    statement: &'a PlannedStmt,
    labels: Vec<Label>,
}

impl Finder<'_> {
    /// `given` are the parameters that nested loops set for each of their outer rows.
    unsafe fn visit(&mut self, node: *mut Plan, given: &[i32], is_shared: bool) -> Leaves {
        unsafe {
            pg_sys::check_stack_depth();
            let (plan, mut given_below) = (&*node, given.to_vec());
            if plan.type_ == NodeTag::T_NestLoop {
                let set =
                    items::<pg_sys::NestLoopParam>((*node.cast::<pg_sys::NestLoop>()).nestParams);
                given_below.extend(set.map(|it| it.paramno));
            }
            let is_shared_below =
                is_shared || matches!(plan.type_, NodeTag::T_Gather | NodeTag::T_GatherMerge);
            let leaves = match scanned_place(node).filter(|_| plan.type_ != NodeTag::T_SubqueryScan)
            {
                Some(place) => leaf(entry(self.statement, place as u32)),
                None => {
                    let below = children(node)
                        .into_iter()
                        .map(|child| self.visit(child, &given_below, is_shared_below));
                    below.fold(0, u64::wrapping_add)
                }
            };
            let is_looped =
                given.iter().any(|&parameter| pg_sys::bms_is_member(parameter, plan.extParam));
            let kind = match plan.type_ {
                NodeTag::T_NestLoop | NodeTag::T_HashJoin | NodeTag::T_MergeJoin if !is_looped => {
                    Kind::Join
                }
                NodeTag::T_Agg | NodeTag::T_Group | NodeTag::T_Unique if !is_looped => Kind::Groups,
                NodeTag::T_Append | NodeTag::T_MergeAppend if !is_looped => Kind::Scan,
                _ if scanned_place(node).is_none() => return leaves,
                _ if is_looped => Kind::Loop,
                _ => Kind::Scan,
            };
            // Each process of a parallel plan is expected to have a share of the rows.
            let fits = |part: &Part| {
                part.rows == plan.plan_rows
                    || (is_shared && matches!(kind, Kind::Scan | Kind::Join))
            };
            if let Some(parts) = self.parts.recorded.get_mut(&(leaves, kind))
                && let Some(at) = parts.iter().position(fits)
            {
                let Part { digest, origin, .. } = parts.remove(at);
                self.labels.push(Label { node: plan.plan_node_id, digest, origin });
            }
            leaves
        }
    }
}
