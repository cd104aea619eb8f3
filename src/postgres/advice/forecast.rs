//! What PostgreSQL's planner would expect of a scan if it had some statistics. The arithmetic is that of its
//! `extended_stats.c`, `mcv.c` and `dependencies.c`, on what `ANALYZE` would find in histune's sample.

use std::cell::RefCell;
use std::cmp::Reverse;

use foldhash::HashMap;
use itertools::Itertools;

use super::workload::{Condition, Workload};
use crate::types::combine_digests;

/// `ANALYZE` samples this many rows for each unit of its target.
const ROWS_PER_TARGET: f64 = 300.0;
/// A value is sure to be listed if it is this much commoner than the last on the list, with which many may be level.
const CLEARLY: f64 = 1.1;

/// Something that can be done for a table. Subjects are known by their places in its workload.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Remedy {
    /// With the target that each subject has, or 0 for an expression.
    Analyse(Vec<u32>),
    /// A higher target for a column, or statistics on an expression.
    Detail { subject: usize, target: u32 },
    /// A list of the common combinations of values.
    Combinations { subjects: Vec<usize>, target: u32 },
    /// How far one of two decides the other.
    Dependency { subjects: Vec<usize> },
}

/// A remedy, with what `ANALYZE` would find for it.
pub struct Statistics<'a> {
    pub remedy: Remedy,
    workload: &'a Workload,
    combinations: Vec<Combination>,
    /// For a dependency, the share of the rows in which it holds.
    degree: f64,
    /// For each subject that it gives a histogram, that.
    histograms: HashMap<usize, Resolution>,
    /// For some conditions, the share and the independent share of the combinations that pass them.
    matched: RefCell<HashMap<Vec<usize>, [f64; 2]>>,
}

struct Combination {
    /// A sampled row that has it.
    row: usize,
    share: f64,
    /// What the share would be if its values were independent.
    independent_share: f64,
}

/// How finely one subject's statistics tell shares apart.
#[derive(Clone, Copy)]
struct Resolution {
    target: u32,
    /// The least share of a value that is listed as common, and the mean of those that are not.
    least_common: f64,
    other_value: f64,
}

impl Remedy {
    pub fn subjects(&self) -> &[usize] {
        match self {
            Self::Analyse(_) => &[],
            Self::Detail { subject, .. } => std::slice::from_ref(subject),
            Self::Combinations { subjects, .. } | Self::Dependency { subjects } => subjects,
        }
    }
}

impl<'a> Statistics<'a> {
    pub fn new(remedy: Remedy, workload: &'a Workload) -> Self {
        let is_expression = |subject: &usize| workload.subjects[*subject].subject.column.is_none();
        let (mut combinations, mut degree) = (Vec::new(), 0.0);
        let detailed = match &remedy {
            Remedy::Analyse(targets) => {
                targets.iter().copied().enumerate().filter(|it| it.1 > 0).collect()
            }
            Remedy::Detail { subject, target } => vec![(*subject, *target)],
            Remedy::Combinations { subjects, target } => {
                combinations = common_combinations(workload, subjects, *target);
                subjects
                    .iter()
                    .copied()
                    .filter(is_expression)
                    .map(|subject| (subject, *target))
                    .collect()
            }
            Remedy::Dependency { subjects } => {
                degree = [[0, 1], [1, 0]]
                    .map(|way| dependency(workload, way.map(|at| subjects[at])))
                    .into_iter()
                    .fold(0.0, f64::max);
                Vec::new()
            }
        };
        let histograms = detailed
            .into_iter()
            .map(|(subject, target)| (subject, Resolution::new(workload, subject, target)));
        Self {
            histograms: histograms.collect(),
            remedy,
            workload,
            combinations,
            degree,
            matched: RefCell::default(),
        }
    }

    /// Whether it could bear on a scan of these subjects.
    pub fn bears_on(&self, subjects: &[usize]) -> bool {
        subjects.iter().any(|subject| self.histograms.contains_key(subject))
            || self.remedy.subjects().iter().filter(|subject| subjects.contains(subject)).count()
                > 1
    }

    /// The share that passes some `conditions` on its subjects, which would be `independent` without it.
    ///
    /// ```text
    /// share = the listed combinations that pass + (independent − their independent share), clamped to what is not listed
    /// ```
    fn share_of(&self, conditions: Vec<usize>, independent: f64) -> f64 {
        let [listed, listed_independent] =
            *self.matched.borrow_mut().entry(conditions).or_insert_with_key(|conditions| {
                let passes = |it: &&Combination| {
                    conditions
                        .iter()
                        .all(|&at| self.workload.conditions[at].passing.contains(it.row))
                };
                self.combinations
                    .iter()
                    .filter(passes)
                    .fold([0.0; 2], |sum, it| [sum[0] + it.share, sum[1] + it.independent_share])
            });
        let unlisted = 1.0 - self.combinations.iter().map(|it| it.share).sum::<f64>();
        listed + (independent - listed_independent).min(unlisted).max(0.0)
    }
}

/// The share that the planner would expect to pass some conditions, with `all` those statistics.
pub fn expected_share(workload: &Workload, conditions: &[usize], all: &[&Statistics]) -> f64 {
    let alone = |condition: &Condition| {
        let finest = all
            .iter()
            .filter_map(|it| it.histograms.get(condition.subjects.iter().exactly_one().ok()?));
        finest
            .max_by_key(|it| it.target)
            .map_or(condition.planned_share, |it| it.share_of(condition))
    };
    let mut left = conditions.iter().map(|&at| (at, alone(&workload.conditions[at]))).collect_vec();
    let subjects = |at: usize| &workload.conditions[at].subjects;
    let covers = |it: &Statistics, at| {
        !subjects(at).is_empty()
            && subjects(at).iter().all(|own| it.remedy.subjects().contains(own))
    };
    let mut share = 1.0;

    // The list that covers most subjects goes first, and of those the narrowest.
    let lists = all.iter().filter(|it| matches!(it.remedy, Remedy::Combinations { .. }));
    let rank = |it: &Statistics, left: &[(usize, f64)]| {
        let covered =
            left.iter().filter(|(at, _)| covers(it, *at)).flat_map(|(at, _)| subjects(*at));
        (
            covered.sorted().dedup().count(),
            Reverse(it.remedy.subjects().len()),
            it.combinations.len(),
        )
    };
    while let Some(best) =
        lists.clone().max_by_key(|it| rank(it, &left)).filter(|it| rank(it, &left).0 > 1)
    {
        let (covered, shares): (Vec<_>, Vec<_>) =
            left.extract_if(.., |(at, _)| covers(best, *at)).unzip();
        share *= best.share_of(covered, shares.iter().product());
    }
    // P(a, b) = degree · min(P(a), P(b)) + (1 − degree) · P(a) · P(b), for equalities alone.
    for dependency in all.iter().filter(|it| it.degree > 0.0) {
        let is_covered =
            |at: usize| covers(dependency, at) && workload.conditions[at].named_values.is_some();
        if let Some((a, b)) =
            left.iter().filter(|it| is_covered(it.0)).map(|it| it.1).collect_tuple()
        {
            share *= dependency.degree * f64::min(a, b) + (1.0 - dependency.degree) * a * b;
            left.retain(|it| !is_covered(it.0));
        }
    }
    share * left.iter().map(|(_, share)| share).product::<f64>()
}

/// The least share of a value that `ANALYZE` lists: one that it has counted to 20 %, in n of N rows.
///
/// ```text
/// share = (N − n) / (N − n + 0.04 · n · (N − 1))
/// ```
fn least_listed(rows: f64, target: u32) -> f64 {
    let sampled = rows.min(ROWS_PER_TARGET * f64::from(target));
    (rows - sampled) / (rows - sampled + 0.04 * sampled * (rows - 1.0)).max(1.0)
}

fn common_combinations(workload: &Workload, subjects: &[usize], target: u32) -> Vec<Combination> {
    let indexes = subjects.iter().map(|&subject| &workload.subjects[subject].index).collect_vec();
    let sampled = indexes[0].row_keys.len();
    let mut groups = HashMap::<u64, (u32, usize)>::default();
    for row in 0..sampled {
        let key =
            indexes.iter().fold(0, |key, index| combine_digests(key, index.row_keys[row].into()));
        groups.entry(key).or_insert((0, row)).0 += 1;
    }
    let share = |rows: usize| rows as f64 / sampled as f64;
    let independent_share = |row: usize| {
        indexes
            .iter()
            .map(|index| share(index.rows_of(index.row_keys[row] as usize).len()))
            .product()
    };
    let commonest = groups.into_values().k_largest(target as usize);
    commonest
        .map(|(rows, row)| Combination {
            row,
            share: share(rows as usize),
            independent_share: independent_share(row),
        })
        .take_while(|it| it.share >= least_listed(workload.rows, target))
        .collect()
}

/// The share of the rows whose value of the first subject goes with only one of the second.
fn dependency(workload: &Workload, subjects: [usize; 2]) -> f64 {
    let [from, to] = subjects.map(|subject| &workload.subjects[subject].index);
    let groups = (0..=from.len()).map(|key| from.rows_of(key));
    let holding =
        groups.filter(|rows| rows.iter().map(|&row| to.row_keys[row as usize]).all_equal());
    holding.map(<[u32]>::len).sum::<usize>() as f64 / from.row_keys.len().max(1) as f64
}

impl Resolution {
    fn new(workload: &Workload, subject: usize, target: u32) -> Self {
        let index = &workload.subjects[subject].index;
        let (sampled, least) =
            (index.row_keys.len().max(1) as f64, least_listed(workload.rows, target));
        let shares = index
            .sampled
            .counts
            .iter()
            .k_largest(target as usize)
            .map(|&rows| f64::from(rows) / sampled);
        let fits = index.len() <= target as usize;
        let common = shares.take_while(|share| fits || *share >= least).collect_vec();
        let rest =
            index.sampled.counts.iter().sum::<u32>() as f64 / sampled - common.iter().sum::<f64>();
        let others = index.distinct((sampled / workload.rows).min(1.0)) - common.len() as f64;
        let least_common =
            if fits { 0.0 } else { common.last().map_or(1.0, |last| last.max(least)) };
        Self { target, least_common, other_value: rest.max(0.0) / others.max(1.0) }
    }

    /// A common value is counted, and any other gets the mean. A range is right unless it lies within one bucket.
    fn share_of(&self, condition: &Condition) -> f64 {
        let Condition { true_share, planned_share, .. } = *condition;
        match condition.named_values.map(|values| values as f64) {
            Some(values) if true_share < values * CLEARLY * self.least_common => {
                values * self.other_value
            }
            None if self.least_common > 0.0 && true_share < 1.0 / f64::from(self.target) => {
                planned_share
            }
            _ => true_share,
        }
    }
}
