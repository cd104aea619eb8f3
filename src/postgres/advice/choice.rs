//! Chooses a table's remedies one at a time, each the one that gains most beside those before it.

use std::collections::HashMap;

use itertools::Itertools;

use super::forecast::{Remedy, Statistics, expected_share};
use super::workload::{Scan, Workload};
use crate::postgres::database::PlannerTable;
use crate::types::{Schema, q_error};

/// Each costs planning time and `ANALYZE` time, so a table gets no more than this many.
const MOST_REMEDIES: usize = 6;
/// A remedy must take away this share of the table's loss, and as much as mending one scan that is four times off.
const LEAST_GAIN: (f64, f64) = (0.02, 0.48);
/// A list of ten times this length would take milliseconds of each plan.
const HIGH_TARGET: u32 = 1000;
/// PostgreSQL takes up to eight subjects together. Past four, only all of a scan's are tried.
const WIDEST: (usize, usize) = (4, 8);
/// So many sets of subjects of each size are tried.
const SETS_TRIED: usize = 48;

pub struct Choice {
    pub remedy: Remedy,
    pub gain: f64,
    /// For each scan that it changes, its runs, and its q-error without it and with it.
    pub changed: Vec<(u64, [f64; 2])>,
}

/// An error within a factor of two, or of a few rows, seldom changes a plan. Beyond that, great ones count most.
///
/// ```text
/// loss = (1 + ln runs) · max(0, ln q − ln 2)²,  with q the q-error after two rows are added to each side
/// ```
fn loss(workload: &Workload, scan: &Scan, share: f64) -> f64 {
    let [expected, truth] =
        [share, scan.true_share].map(|share| (share * workload.rows).max(1.0) + 2.0);
    (1.0 + (scan.runs as f64).ln()) * (q_error(expected, truth) / 2.0).ln().max(0.0).powi(2)
}

/// `is_made` says whether a remedy's own object is there already.
pub fn choose(
    workload: &Workload,
    planner: &PlannerTable,
    schema: &Schema,
    is_made: impl Fn(&Remedy) -> bool,
) -> Vec<Choice> {
    let mut shares = workload.scans.iter().map(|scan| scan.planned_share).collect_vec();
    let losses =
        workload.scans.iter().map(|scan| loss(workload, scan, scan.planned_share)).collect_vec();
    let least = LEAST_GAIN.1.max(LEAST_GAIN.0 * losses.iter().sum::<f64>());
    let subjects = workload.scans.iter().map(|scan| workload.subjects_of(scan)).collect_vec();
    let present = present(workload, planner, schema);
    let candidates = candidates(workload, planner, schema, subjects.iter().zip(losses));
    let build = |remedy| Statistics::new(remedy, workload);
    let candidates = candidates
        .into_iter()
        .filter(|it| !present.contains(it) && !is_made(it))
        .map(build)
        .collect_vec();
    let present = present.into_iter().map(build).collect_vec();

    let (mut all, mut choices) = (present.iter().collect_vec(), Vec::<Choice>::new());
    while choices.len() < MOST_REMEDIES {
        let open = candidates
            .iter()
            .filter(|it| choices.iter().all(|made| !is_same_object(&made.remedy, &it.remedy)));
        let tried = open.map(|candidate| {
            let with_it = [&all[..], &[candidate]].concat();
            let affected = subjects.iter().positions(|subjects| candidate.bears_on(subjects));
            let expected = affected
                .map(|at| (at, expected_share(workload, &workload.scans[at].conditions, &with_it)))
                .collect_vec();
            let gain = |&(at, share): &(usize, f64)| {
                loss(workload, &workload.scans[at], shares[at])
                    - loss(workload, &workload.scans[at], share)
            };
            (candidate, expected.iter().map(gain).sum::<f64>(), expected)
        });
        let worth = |(candidate, gain, _): &(&Statistics, f64, _)| {
            gain * thrift(&candidate.remedy, planner)
        };
        let Some((best, gain, expected)) =
            tried.filter(|it| it.1 >= least).max_by(|a, b| worth(a).total_cmp(&worth(b)))
        else {
            break;
        };
        let changed = expected.into_iter().map(|(at, share)| {
            let (scan, before) = (&workload.scans[at], std::mem::replace(&mut shares[at], share));
            (
                scan.runs,
                [before, share]
                    .map(|share| q_error(share * workload.rows, scan.true_share * workload.rows)),
            )
        });
        let changed =
            changed.filter(|(_, [before, after])| q_error(*before, *after) > 1.01).collect();
        choices.push(Choice { remedy: best.remedy.clone(), gain, changed });
        all.push(best);
    }
    choices
}

fn is_same_object(a: &Remedy, b: &Remedy) -> bool {
    std::mem::discriminant(a) == std::mem::discriminant(b) && a.subjects() == b.subjects()
}

/// What a gain is worth, so that the cheaper of two like remedies wins. A dependency is the last resort, since it takes
/// any two values to go together.
fn thrift(remedy: &Remedy, planner: &PlannerTable) -> f64 {
    let kind = match remedy {
        Remedy::Detail { target, .. } | Remedy::Combinations { target, .. }
            if *target > planner.default_target =>
        {
            0.85
        }
        Remedy::Dependency { .. } => 0.8,
        _ => 1.0,
    };
    kind * 0.98_f64.powi(remedy.subjects().len() as i32)
}

/// The objects that the table has, as far as they bear on the workload's columns.
fn present(workload: &Workload, planner: &PlannerTable, schema: &Schema) -> Vec<Remedy> {
    let mut all = Vec::new();
    for object in &planner.statistics {
        let is_covered = |column: usize| object.columns.contains(&schema.columns[column].name);
        let subjects = workload
            .subjects
            .iter()
            .positions(|it| it.subject.column.is_some_and(is_covered))
            .collect_vec();
        let pairs = subjects.iter().copied().combinations(2).filter(|_| object.has_dependencies);
        all.extend(pairs.map(|subjects| Remedy::Dependency { subjects }));
        all.extend(
            (object.has_common_values && subjects.len() > 1)
                .then_some(Remedy::Combinations { subjects, target: object.target }),
        );
    }
    all
}

/// From each scan's subjects and its loss.
fn candidates<'s>(
    workload: &Workload,
    planner: &PlannerTable,
    schema: &Schema,
    scans: impl Iterator<Item = (&'s Vec<usize>, f64)>,
) -> Vec<Remedy> {
    let mut by_scan = HashMap::<_, f64>::new();
    scans
        .filter(|(_, loss)| *loss > 0.0)
        .for_each(|(subjects, loss)| *by_scan.entry(subjects).or_default() += loss);
    let mut by_set = HashMap::<_, f64>::new();
    for (subjects, loss) in by_scan.into_iter().sorted_by_key(|(subjects, _)| *subjects) {
        let sizes = (1..=WIDEST.0)
            .chain(Some(subjects.len()).filter(|all| (WIDEST.0 + 1..=WIDEST.1).contains(all)));
        for set in sizes.flat_map(|size| subjects.iter().copied().combinations(size)) {
            *by_set.entry(set).or_default() += loss;
        }
    }
    let by_size = by_set
        .into_iter()
        .sorted_by(|a, b| b.1.total_cmp(&a.1).then(a.0.cmp(&b.0)))
        .into_group_map_by(|it| it.0.len());
    let sets = by_size
        .into_values()
        .flat_map(|sets| sets.into_iter().take(SETS_TRIED))
        .map(|(set, _)| set)
        .sorted();

    let target_of = |column: usize| planner.targets.get(&schema.columns[column].name).copied();
    let own_targets = workload
        .subjects
        .iter()
        .map(|it| it.subject.column.and_then(target_of).unwrap_or(0))
        .collect_vec();
    let targets =
        [planner.default_target, HIGH_TARGET.max(planner.default_target)].into_iter().dedup();
    let mut all = Vec::new();
    for subjects in sets {
        all.extend(targets.clone().filter_map(|target| match subjects[..] {
            [subject] => {
                (target > own_targets[subject]).then_some(Remedy::Detail { subject, target })
            }
            _ => Some(Remedy::Combinations { subjects: subjects.clone(), target }),
        }));
        all.extend((subjects.len() == 2).then_some(Remedy::Dependency { subjects }));
    }
    all.extend(planner.is_stale.then_some(Remedy::Analyse(own_targets)));
    all
}
