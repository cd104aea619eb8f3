//! Joins from each key's row counts, with the share that passes the filters read off the samples.
//!
//! ```text
//! rows = Σ over keys k of Π over tables t of (the rows of t that have k and pass)
//! ```
//!
//! The classes that can be priced so form a forest. Each table hands its parent class a vector:
//! for each key, how many combinations of rows its subtree has with that key.

use std::cmp::Reverse;
use std::sync::Arc;

use itertools::{Itertools, izip};

use super::graph::{Class, Graph};
use super::pass_rates::{KeyPassRates, KeySums};
use super::summary::{containment_divisor, distinct_counts};
use crate::error::Result;
use crate::estimate::answer::{Answer, Basis};
use crate::estimate::bind::{Attr, Inputs};
use crate::estimate::context::Context;
use crate::estimate::distinct::distinct_within;
use crate::query::Predicate;
use crate::stats::{Alignment, Mask};
use crate::types::ValueSet;

/// A subset of the keys serves only if the filters on the key leave this many of it, for a relative
/// standard error of 1/√30, or 18 %, at least.
const FEWEST_KEYS: f64 = 30.0;

pub struct Forest<'a> {
    context: &'a Context<'a>,
    graph: &'a Graph,
    branches: Vec<Branch<'a>>,
}

struct Branch<'a> {
    class: &'a Class,
    alignment: Arc<Alignment>,
    /// For each key, its weight if the class's set holds it, and else 0.
    admitted: Vec<f32>,
}

impl<'a> Forest<'a> {
    /// Takes the classes with the most values first. One that would close a cycle is left out.
    pub fn new(context: &'a Context<'a>, graph: &'a Graph) -> Self {
        let (mut branches, mut trees) = (Vec::new(), Vec::<Inputs>::new());
        // Floats that are not negative order as their bits do.
        for class in graph
            .classes
            .iter()
            .sorted_by_cached_key(|class| Reverse(containment_divisor(context, class).to_bits()))
        {
            if trees.iter().all(|tree| (tree & class.inputs()).count_ones() < 2)
                && let Some(branch) = Branch::new(context, class)
            {
                let tree = trees
                    .extract_if(.., |tree| *tree & class.inputs() != 0)
                    .fold(class.inputs(), |a, b| a | b);
                trees.push(tree);
                branches.push(branch);
            }
        }
        Self { context, graph, branches }
    }

    pub fn holds(&self, input: usize) -> bool {
        self.branches.iter().any(|branch| branch.class.inputs() >> input & 1 == 1)
    }

    pub fn prices(&self, class: &Class) -> bool {
        self.branches.iter().any(|branch| std::ptr::eq(branch.class, class))
    }

    /// The size of each tree. Its root is its largest join, whose keys it matters most to get right.
    pub fn sizes(&self) -> Result<Vec<Answer>> {
        let (mut sizes, mut done) = (Vec::new(), 0);
        for root in
            self.branches.iter().sorted_by(|a, b| b.alignment.rows.total_cmp(&a.alignment.rows))
        {
            if root.class.inputs() & done == 0 {
                let rows = total(&self.combinations(root, &|_| true, &mut done)?);
                sizes.push(Answer { rows, basis: Basis::Sample });
            }
        }
        Ok(sizes)
    }

    /// The combinations of the other inputs that have a match in the `right` ones, and their matches,
    /// if each also passes with the chance `extra`. `None` unless one class links the two sides.
    ///
    /// A key's rows are assumed to pass independently, so n that each pass with the chance p give a
    /// match with the chance 1 − (1 − p)ⁿ.
    pub fn matches(&self, right: Inputs, extra: f64) -> Result<Option<(f64, f64)>> {
        let links = self
            .branches
            .iter()
            .filter(|b| b.class.inputs() & right != 0 && b.class.inputs() & !right != 0);
        let Ok(link) = links.exactly_one() else { return Ok(None) };
        let is_right = |attr: &Attr| right >> attr.input & 1 == 1;
        let left = self.combinations(link, &|attr| !is_right(attr), &mut 0)?;
        let (mut matched, mut joined) = (left.clone(), left);
        for (at, attr) in link.class.members.iter().enumerate().filter(|(_, attr)| is_right(attr)) {
            let passing = self.passing(link, at, attr, &mut 0)?;
            for (matched, joined, (seen, unseen, rate)) in
                izip!(&mut matched, &mut joined, passing.keys())
            {
                let none =
                    |chance: f32, tries: f32| (1.0 - (chance * extra as f32).min(1.0)).powf(tries);
                *matched *= 1.0 - none(seen.min(1.0), seen.max(1.0)) * none(rate, unseen);
                *joined *= (seen + unseen * rate) * extra as f32;
            }
        }
        let [matched, joined] = [matched, joined].map(|rows| rows.into_iter().map(f64::from).sum());
        Ok(Some((matched, joined)))
    }

    /// For each key of a class, the combinations of rows in the subtrees of the `wanted` members.
    fn combinations(
        &self,
        branch: &Branch,
        wanted: &dyn Fn(&Attr) -> bool,
        done: &mut Inputs,
    ) -> Result<Vec<f32>> {
        let mut product = branch.admitted.clone();
        for (at, attr) in branch.class.members.iter().enumerate().filter(|(_, attr)| wanted(attr)) {
            self.passing(branch, at, attr, done)?.scale(&mut product);
        }
        Ok(product)
    }

    /// How the rows of each key fare in the member `at` of a class, and in the classes below it.
    fn passing<'b>(
        &self,
        branch: &'b Branch,
        at: usize,
        attr: &Attr,
        done: &mut Inputs,
    ) -> Result<KeyPassRates<'b>> {
        let (input, side, table) =
            (attr.input, &branch.alignment.sides[at], self.context.table(attr.input));
        *done |= 1 << input;
        let own = self
            .branches
            .iter()
            .filter_map(|b| Some((b, b.class.members.iter().position(|m| m.input == input)?)))
            .collect_vec();
        // The sets of keys are applied key by key, and must not count again here.
        let on_key = |part: &&Predicate| matches!(part, Predicate::Within(column, _) if own.iter().any(|(b, at)| b.class.members[*at].column == *column));
        let filter = Predicate::all(
            self.graph.filter(input).conjuncts().iter().filter(|part| !on_key(part)).cloned(),
        );
        if filter == Predicate::TRUE && own.len() == 1 {
            return Ok(KeyPassRates::all(side));
        }
        let mut values: Option<Vec<f32>> = None;
        for (below, at) in own.into_iter().filter(|(other, _)| !std::ptr::eq(*other, branch)) {
            let mut by_key = self.combinations(below, &|other| other.input != input, done)?;
            by_key.push(0.0);
            let factors =
                below.alignment.sides[at].row_keys.iter().map(|&key| by_key[key as usize]);
            match &mut values {
                Some(values) => {
                    values.iter_mut().zip(factors).for_each(|(value, factor)| *value *= factor)
                }
                None => values = Some(factors.collect()),
            }
        }
        let mean = values.as_ref().map_or(1.0, |values| total(values) / values.len() as f64);
        let share = self.context.answer(input, &filter)?.rows / table.rows().max(1.0);
        let sampled = side.row_keys.len();
        let mask = self.context.mask(input, &filter).unwrap_or_else(|| Mask::all(sampled).into());
        // The sample passes every row on a term that it cannot evaluate.
        let thinning = (!filter.is_evaluable())
            .then(|| (share * sampled as f64 / mask.count() as f64).min(1.0) as f32);
        let sums = match values.or_else(|| thinning.map(|_| vec![1.0; sampled])) {
            None => KeySums::of_rows(side, &mask),
            Some(mut values) => {
                let mut failing = Mask::all(sampled);
                failing.remove_all(&mask);
                failing.rows().for_each(|row| values[row] = 0.0);
                thinning.inspect(|share| values.iter_mut().for_each(|value| *value *= share));
                KeySums::of_weights(side, &values)
            }
        };
        Ok(KeyPassRates::infer(&branch.alignment, side, &branch.admitted, sums, share, mean))
    }
}

/// Adds in eight columns, since one running sum could not vectorise.
fn total(values: &[f32]) -> f64 {
    let (rows, rest) = values.as_chunks::<8>();
    let sums = rows
        .iter()
        .fold([0.0; 8], |sums, row| std::array::from_fn(|at| sums[at] + f64::from(row[at])));
    sums.into_iter().chain(rest.iter().map(|&value| value.into())).sum()
}

impl<'a> Branch<'a> {
    fn new(context: &Context, class: &'a Class) -> Option<Self> {
        let set = class.set.as_ref()?;
        let loaded = |attr: &Attr| {
            Some((
                context.scanner(attr.input).and(context.table(attr.input).loaded.as_ref())?,
                attr.column,
            ))
        };
        let columns: Vec<_> = class.members.iter().map(loaded).collect::<Option<_>>()?;
        let coverage = columns
            .iter()
            .map(|(loaded, column)| loaded.keys[*column].coverage())
            .fold(1.0, f64::min);
        if coverage < 1.0
            && distinct_counts(context, class)
                .into_iter()
                .any(|values| values * coverage < FEWEST_KEYS)
        {
            return None;
        }
        let alignment = context.catalog.alignments().of(&columns);
        let mut admitted = alignment.weights.clone();
        if *set != ValueSet::not_null() {
            // Of a key that is known only by its digest, a range holds the share that it does of all.
            let (first, named) =
                (class.members[0], set.points().map(|key| key.digest()).sorted().collect_vec());
            let share = match named.len() == set.intervals().len() {
                true => 0.0,
                false => {
                    distinct_within(context, first, Some(set))?
                        / distinct_within(context, first, None)?.max(1.0)
                }
            };
            for (weight, key, digest) in izip!(&mut admitted, &alignment.keys, &alignment.digests) {
                *weight *= match key {
                    Some(key) => f32::from(set.contains(Some(key))),
                    None => f32::from(named.binary_search(digest).is_ok()).max(share as f32),
                };
            }
        }
        Some(Self { class, alignment, admitted })
    }
}
