//! Tests a condition between tables on rows that really join, by random walks (Li et al., 2016).
//!
//! A walk starts at a sampled row that passes its filter, and steps to one of its sampled partners in each
//! further table. It counts as often as it had choices. Where no key leads to the next table, the
//! comparisons with that table's columns do: they are ranges of its sample, whose rows are counted.

use std::cell::{OnceCell, RefCell};
use std::rc::Rc;
use std::sync::Arc;

use itertools::Itertools;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::forest::Forest;
use super::graph::{Graph, Node};
use super::passing::shrunk;
use super::row_test::RowTest;
use crate::error::Result;
use crate::estimate::bind::{Attr, Inputs, members};
use crate::estimate::context::{Context, Filter, work_id};
use crate::estimate::table::SampleScanner;
use crate::query::{Comparison, Expr, Operator, Predicate, Program, Term, UTC, bind_plainly};
use crate::stats::{KeyIndex, Mask, PartnerRuns};
use crate::types::{Column, Value};

/// Walks go on until h hits at the share p leave a relative variance (1 − p) / h of one over this, which
/// is a standard error of 5 %. But p is not believed to be over 0.9.
const ENOUGH_HITS: f64 = 400.0;
/// And no longer than this. A step by ranges costs as much as this many others.
const MOST_WALKS: usize = 4096;
const RANGE_COST: usize = 4;
/// They are given up once under one in this many comes through, since a few dozen tell little.
const PATIENCE: usize = 512;

pub struct Walk<'a> {
    context: &'a Context<'a>,
    condition: &'a Predicate,
    columns: &'a [Attr],
    test: OnceCell<RefCell<RowTest<'a>>>,
    steps: Vec<Step<'a>>,
    pub id: u64,
}

struct Step<'a> {
    input: usize,
    scanner: SampleScanner<'a>,
    filter: Rc<Filter>,
    way: Way,
}

enum Way {
    /// To a row with the key of an earlier input's row. `own` weighs a row's step to itself.
    Key { from: usize, runs: Arc<PartnerRuns>, index: Arc<KeyIndex>, own: f64 },
    /// To any row whose columns stand so to expressions of the earlier inputs.
    Ranges(Vec<(usize, Bound, RefCell<Program>)>),
}

/// How a column stands to a value.
#[derive(Clone, Copy)]
enum Bound {
    Compared(Comparison),
    NotDistinct,
}

impl Bound {
    /// That of a term's first operand and that of its second, with the two.
    fn of(term: &Term) -> Option<([Self; 2], &[Expr<usize>])> {
        let Expr::Apply(operator, sides) = &term.expr else { return None };
        let comparison = match (operator, term.outcome) {
            (Operator::Distinct, _) if term.outcome == term.negated => {
                return Some(([Self::NotDistinct; 2], sides));
            }
            _ if term.negated => return None,
            (Operator::Compare(comparison), true) => *comparison,
            (Operator::Compare(Comparison::Less), _) => Comparison::GreaterOrEqual,
            (Operator::Compare(Comparison::Greater), _) => Comparison::LessOrEqual,
            _ => return None,
        };
        Some(([comparison, comparison.mirrored()].map(Self::Compared), sides))
    }

    fn condition(self, column: usize, value: Value) -> Expr<usize> {
        match self {
            Self::Compared(comparison) => {
                Expr::Column(column).compare(comparison, Expr::Literal(value))
            }
            Self::NotDistinct => Expr::Column(column).is(value),
        }
    }
}

/// Each input's row.
type JoinedRow = [usize; Inputs::BITS as usize];

impl<'a> Walk<'a> {
    /// A walk through the inputs that a condition reads, and those between them. It ends in the tree of
    /// `last`, if that is given. `None` if the condition cannot be tested.
    pub fn new(
        context: &'a Context<'a>,
        (graph, forest): (&Graph, &Forest),
        (condition, columns): (&'a Predicate, &'a [Attr]),
        last: Option<usize>,
    ) -> Result<Option<Self>> {
        let read = condition.columns().into_iter().map(|at| columns[at]).collect_vec();
        let wanted = read.iter().fold(0, |inputs, attr| inputs | 1 << attr.input);
        if !condition.is_evaluable() || members(wanted).any(|it| context.scanner(it).is_none()) {
            return Ok(None);
        }
        let mut walk =
            Self { context, condition, columns, test: OnceCell::new(), steps: Vec::new(), id: 0 };
        let (path, mut reached) = (path_through(forest, wanted), 0);
        let nodes = graph.nodes.iter().filter(|node| path >> node.input & 1 == 1).collect_vec();
        // A step by ranges looks at every row, and the other steps at few. So it goes to the table with most
        // bounds on its columns, and of those to the one with most rows.
        let merit = |node: &Node| {
            let bounds = walk.bounds(node.input, wanted & !forest.tree_of(node.input));
            let on_one_column = bounds.iter().map(|bound| bound.0).counts().into_values().max()?;
            Some((bounds.len(), on_one_column, node.filter.mask(context)?.count()))
        };
        let merits = nodes.iter().filter_map(|node| Some((merit(node)?, node.input)));
        let last = last.or_else(|| Some(merits.max_by_key(|it| it.0)?.1));
        let order = |input: usize| match last.filter(|&last| forest.tree_of(last) >> input & 1 == 1)
        {
            Some(last) => (1 + u8::from(input != last), 0),
            None => (0, !context.table(input).rows().to_bits()),
        };
        let mut ids = Vec::new();
        while reached != path {
            let left = || nodes.iter().filter(|node| reached >> node.input & 1 == 0);
            let by_key =
                left().cartesian_product(&forest.junctions).find_map(|(node, junction)| {
                    let from = junction.inputs.iter().find(|from| reached >> **from & 1 == 1)?;
                    junction.inputs.contains(&node.input).then_some((node, Some((junction, *from))))
                });
            let by_ranges = || left().min_by_key(|node| order(node.input)).map(|node| (node, None));
            let Some((node, key)) = by_key.or_else(by_ranges) else { break };
            let input = node.input;
            let Some(scanner) = context.scanner(input) else { return Ok(None) };
            let way = key.map_or_else(
                || {
                    let bounds = walk.bounds(input, reached).into_iter();
                    Way::Ranges(
                        bounds
                            .map(|(column, bound, other)| {
                                (column, bound, Program::of_bound(&other, &walk.described()).into())
                            })
                            .collect(),
                    )
                },
                |(junction, from)| {
                    let keys = [from, input].map(|input| &junction.keys[junction.side(input)]);
                    let is_same = keys[0].identity() == keys[1].identity();
                    let cache = context.catalog.join_cache();
                    let (runs, index) =
                        (cache.partner_runs(keys[0], keys[1]), cache.index(keys[1]));
                    Way::Key {
                        from,
                        runs,
                        index,
                        own: if is_same { scanner.sample.fraction() } else { 1.0 },
                    }
                },
            );
            let filter = graph.filter_unjoined(context, input, &read)?;
            ids.push((
                filter.id,
                key.map(|(junction, from)| {
                    [from, input].map(|at| (at, junction.keys[junction.side(at)].identity()))
                }),
            ));
            walk.steps.push(Step { input, scanner, filter, way });
            reached |= 1 << input;
        }
        Ok(Some(Self { id: work_id(("walk", condition, read, ids)), ..walk }))
    }

    /// The conjuncts that compare a column of one input with an expression of the `known` ones.
    fn bounds(&self, input: usize, known: Inputs) -> Vec<(usize, Bound, Expr<usize>)> {
        let bound = |conjunct: &Predicate| {
            let Predicate::Opaque(term) = conjunct else { return None };
            let (bounds, sides) = Bound::of(term)?;
            bounds.into_iter().enumerate().find_map(|(at, bound)| {
                let (Expr::Column(own), other) = (&sides[at], &sides[1 - at]) else {
                    return None;
                };
                let is_known = |&at: &usize| known >> self.columns[at].input & 1 == 1;
                (self.columns[*own].input == input && other.columns().iter().all(is_known))
                    .then(|| (self.columns[*own].column, bound, other.clone()))
            })
        };
        self.condition.conjuncts().iter().filter_map(bound).collect()
    }

    fn value(&self, rows: &JoinedRow, at: usize) -> Value {
        let Attr { input, column } = self.columns[at];
        let step = self.steps.iter().find(|step| step.input == input);
        step.map_or(Value::Null, |step| step.scanner.value(rows[input], column))
    }

    fn passes(&self, rows: &JoinedRow) -> bool {
        let test = self.test.get_or_init(|| RowTest::new(self.condition, &self.described()).into());
        test.borrow_mut().passes(&|at| self.value(rows, at))
    }

    fn described(&self) -> Vec<Column> {
        self.columns.iter().map(|attr| self.context.column(*attr)).collect()
    }

    /// The rows of a step's input that pass its filter, and lie within the ranges that earlier rows give.
    fn within(&self, step: &Step, passing: &Mask, rows: &JoinedRow) -> Mask {
        let Way::Ranges(bounds) = &step.way else { return passing.clone() };
        let bounds = bounds.iter().map(|(column, bound, other)| {
            let value = other.borrow_mut().value(|at| self.value(rows, at)).unwrap_or(Value::Null);
            bound.condition(*column, value)
        });
        let ranges =
            bind_plainly(&bounds.collect_vec(), &step.scanner.schema.columns, &UTC, &|at| {
                Some(*at)
            });
        let mut within = step.scanner.mask(&ranges.unwrap_or(Predicate::TRUE));
        within.keep_only(passing);
        within
    }

    /// Walks through the first steps, again and again. `visit` gets the rows, how many combinations they
    /// stand for, and the share of those that lies within the ranges. It says whether to go on.
    fn each(
        &self,
        steps: usize,
        cost: usize,
        mut visit: impl FnMut(&mut JoinedRow, f64, f64) -> bool,
    ) {
        self.context.tests.update(|tests| tests + 1);
        let masks =
            self.steps.iter().filter_map(|step| step.filter.mask(self.context)).collect_vec();
        let sizes = masks.iter().map(|mask| mask.count()).collect_vec();
        let listed = self.steps[..steps].iter().zip(&masks).map(|(step, mask)| match &step.way {
            Way::Ranges(bounds) if bounds.is_empty() => mask.to_vec(),
            _ => Vec::new(),
        });
        let mut listed = listed.collect_vec();
        let (mut starts, mut arrived) = (std::mem::take(&mut listed[0]), 0);
        let (mut rng, mut rows, mut has_chosen) = (Pcg64Mcg::seed_from_u64(0), [0; _], false);
        'walks: for walk in (0..MOST_WALKS / cost).take_while(|_| !sizes.contains(&0)) {
            if (walk == starts.len() && !has_chosen) || walk > PATIENCE * (arrived + 1) {
                return;
            }
            // Each start has its turn, in a random order, before any has a second.
            let (turn, last) = (walk % starts.len(), starts.len() - 1);
            starts.swap(turn, rng.random_range(turn..=last));
            rows[self.steps[0].input] = starts[turn];
            let (mut weight, mut within) = (1.0, 1.0);
            for (at, step) in self.steps[..steps].iter().enumerate().skip(1) {
                let mut choose = |choices: usize| {
                    has_chosen |= choices > 1;
                    rng.random_range(0..choices)
                };
                rows[step.input] = match &step.way {
                    Way::Key { from, runs, index, own } => {
                        let partners = index.partners(runs, rows[*from]);
                        let row = (!partners.is_empty())
                            .then(|| partners[choose(partners.len())] as usize);
                        let Some(row) = row.filter(|&row| masks[at].contains(row)) else {
                            continue 'walks;
                        };
                        weight *=
                            partners.len() as f64 * if row == rows[*from] { *own } else { 1.0 };
                        row
                    }
                    Way::Ranges(bounds) if bounds.is_empty() => listed[at][choose(sizes[at])],
                    Way::Ranges(_) => {
                        let mask = self.within(step, &masks[at], &rows);
                        // A sample that serves two inputs always has the row itself to offer.
                        let is_own = |it: &&Step| {
                            std::ptr::eq(it.scanner.sample, step.scanner.sample)
                                && mask.contains(rows[it.input])
                        };
                        let excess = self.steps[..at]
                            .iter()
                            .find(is_own)
                            .map_or(0.0, |_| 1.0 - step.scanner.sample.fraction());
                        within *= (mask.count() as f64 - excess) / sizes[at] as f64;
                        // A walk that has left the ranges goes on, since it counts among all combinations.
                        let mask = if within > 0.0 { &mask } else { &*masks[at] };
                        mask.nth(choose(mask.count()))
                    }
                };
            }
            arrived += 1;
            if !visit(&mut rows, weight, within) {
                return;
            }
        }
    }

    /// The share of the joined rows that pass, drawn toward `prior` as far as the walks leave room for.
    /// `None` if no walk comes through.
    pub fn share(&self, prior: f64) -> Option<f64> {
        let ranged = self.steps[1..].iter().filter(|step| matches!(step.way, Way::Ranges(_)));
        let choices: f64 = ranged.clone().map(|step| step.scanner.sample.len() as f64).product();
        let is_bounded =
            ranged.clone().any(|it| matches!(&it.way, Way::Ranges(all) if !all.is_empty()));
        let cost = if is_bounded { RANGE_COST } else { 1 };
        let [mut all, mut all_squares, mut hits, mut hit_squares] = [0.0; 4];
        let mut has_missed = false;
        self.each(self.steps.len(), cost, |rows, weight, within| {
            let hit = if within > 0.0 && self.passes(rows) { weight * within } else { 0.0 };
            has_missed |= within > 0.0 && hit == 0.0;
            (all, all_squares) = (all + weight, all_squares + weight * weight);
            (hits, hit_squares) = (hits + hit, hit_squares + hit * hit);
            // If the prior is right, all further walks would find nothing either.
            let is_futile = hits == 0.0
                && all * all > ENOUGH_HITS * all_squares
                && prior * (MOST_WALKS as f64) < 1.0;
            hits * hits <= ENOUGH_HITS * (1.0 - hits / all).max(0.1) * hit_squares && !is_futile
        });
        let share = (all > 0.0).then(|| hits / all)?;
        if hits == 0.0 {
            // No more than half a hit would give. An empty range has ruled out every row of a sample.
            let walks = all * all / all_squares;
            let starts = self.steps[0].filter.mask(self.context).map_or(0, |mask| mask.count());
            let tested =
                if is_bounded && !has_missed { walks.min(starts as f64) * choices } else { walks };
            return Some(prior.min(0.5 / tested));
        }
        Some(shrunk(share, prior, hit_squares / (all * all) * (1.0 - share)))
    }

    /// The share of the other inputs' rows for which some row of the last one passes.
    ///
    /// If that one is a sample of a share f of its table, some rows have only partners that it lacks. They
    /// are taken to be (1/f − 1) times as many as those for which it has just one (Good and Turing).
    pub fn matched_share(&self) -> Option<f64> {
        /// Of the rows within a walk's ranges, this many at most are tested.
        const TRIES: usize = 64;
        let (last, others) = self.steps.split_last().filter(|(_, others)| !others.is_empty())?;
        let passing = last.filter.mask(self.context)?;
        let (mut all, mut matched, mut single, mut is_thorough) = (0.0, 0.0, 0.0, true);
        self.each(others.len(), 2 * RANGE_COST, |rows, weight, _| {
            let within = self.within(last, &passing, rows);
            let tried = within.rows().step_by(within.count().div_ceil(TRIES).max(1));
            let found = tried.filter(|&row| {
                rows[last.input] = row;
                self.passes(rows)
            });
            let found = found.take(2).count();
            is_thorough &= found > 0 || within.count() <= TRIES;
            all += weight;
            (matched, single) =
                (matched + weight * f64::from(found > 0), single + weight * f64::from(found == 1));
            true
        });
        let share = (matched + single * (1.0 / last.scanner.sample.fraction() - 1.0)) / all;
        // A few tries say little of a row's chance, unless most rows find a partner in them.
        (all > 0.0 && (is_thorough || 2.0 * matched >= all)).then_some(share.min(1.0))
    }
}

/// Some inputs, and those that lie between them in their trees.
fn path_through(forest: &Forest, wanted: Inputs) -> Inputs {
    let mut path = members(wanted).fold(0, |all, input| all | forest.tree_of(input));
    loop {
        let links = forest.junctions.iter().map(|junction| junction.members() & path);
        let (_, inner) = (links.filter(|link| link.count_ones() > 1))
            .fold((0, wanted), |(once, twice), link| (once | link, twice | (once & link)));
        if std::mem::replace(&mut path, inner) == inner {
            return path;
        }
    }
}
