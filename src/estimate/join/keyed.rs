//! Joins from each key's row counts, with the share that passes the filters read off the samples.
//!
//! The classes that can be priced so form a forest. Each table hands its parent class a vector:
//! for each key, how many combinations of rows its subtree has with that key.

use std::sync::Arc;

use itertools::{Itertools, izip};

use super::graph::{Class, Graph};
use super::passing::Passing;
use crate::estimate::context::{Attr, Context, Inputs};
use crate::estimate::{Answer, Basis};
use crate::query::{Predicate, Result, ValueSet};
use crate::stats::Alignment;

/// A subset of the keys serves only if the filters on the key leave this many of it.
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
        for class in
            graph.classes.iter().sorted_by(|a, b| context.divisor(b).total_cmp(&context.divisor(a)))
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
                let rows = self
                    .combinations(root, &|_| true, &mut done)?
                    .iter()
                    .map(|&rows| f64::from(rows))
                    .sum();
                sizes.push(Answer { rows, basis: Basis::Sample });
            }
        }
        Ok(sizes)
    }

    /// The combinations of the other inputs that have a match in the `right` ones, and their matches,
    /// if each also passes with the chance `extra`. `None` unless one class links the two sides.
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
            let passing = self.passing(branch, at, attr, done)?;
            for (product, (seen, unseen, rate)) in product.iter_mut().zip(passing.keys()) {
                *product = (*product * (seen + unseen * rate)).min(f32::MAX);
            }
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
    ) -> Result<Passing<'b>> {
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
            return Ok(Passing::all(side));
        }
        let mut values = vec![1.0; side.row_keys.len()];
        for (below, at) in own.into_iter().filter(|(other, _)| !std::ptr::eq(*other, branch)) {
            let by_key = self.combinations(below, &|other| other.input != input, done)?;
            let keys = &below.alignment.sides[at].row_keys;
            values
                .iter_mut()
                .zip(keys)
                .for_each(|(value, &key)| *value *= by_key.get(key as usize).unwrap_or(&0.0));
        }
        let mean = values.iter().map(|&value| f64::from(value)).sum::<f64>() / values.len() as f64;
        let share = self.context.answer(input, &filter)?.rows / table.rows().max(1.0);
        if let Some(mask) = self.context.mask(input, &filter) {
            // The sample passes every row on a term that it cannot evaluate.
            let hits =
                || mask.iter().map(|&passes| f64::from(passes)).sum::<f64>() / mask.len() as f64;
            let thinning =
                if filter.is_evaluable() { 1.0 } else { (share / hits()).min(1.0) as f32 };
            values
                .iter_mut()
                .zip(mask.iter())
                .for_each(|(value, &passes)| *value *= thinning * f32::from(passes));
        }
        Ok(Passing::infer(&branch.alignment, side, &branch.admitted, &values, share, mean))
    }
}

impl<'a> Branch<'a> {
    fn new(context: &Context, class: &'a Class) -> Option<Self> {
        let set = class.set.as_ref()?;
        let scan = |attr: &Attr| {
            Some((
                context.scanner(attr.input).and(context.table(attr.input).scan.as_ref())?,
                attr.column,
            ))
        };
        let columns: Vec<_> = class.members.iter().map(scan).collect::<Option<_>>()?;
        let coverage =
            columns.iter().map(|(scan, column)| scan.keys[*column].coverage()).fold(1.0, f64::min);
        if coverage < 1.0
            && context
                .distinct_counts(class)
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
                    context.distinct_within(first, Some(set))?
                        / context.distinct_within(first, None)?.max(1.0)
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
