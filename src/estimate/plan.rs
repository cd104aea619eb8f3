//! The sizes of a query's sub-plans, and its cheapest join order.

use std::collections::BTreeMap;

use itertools::Itertools;

use super::answer::{Method, Watch};
use super::bind::{Attr, Inputs, NonInnerJoin, Scalar, Tree, bind_relation, members};
use super::context::{Cardinality, Context};
use super::join::{Conjunction, cardinality_of_parts, equated, inner_join};
use super::operators::pages;
use super::output::{Estimate, of_cardinality};
use crate::error::{Error, Result};
use crate::query::{Comparison, Expr, Query, Relation, bind};
use crate::stats::Catalog;

/// Up to this many tables every order is weighed. Past it, the cheapest join is taken at each step.
const MOST_EXHAUSTIVE: usize = 10;

/// The most sub-plans that one call lists.
pub(super) const MOST_SUBPLANS: usize = 4096;

#[derive(Debug, Clone, Copy)]
pub struct PlanOptions {
    /// Every join must have a single table as its right side.
    pub left_deep: bool,
    /// System R's W, to cost pages + W × rows. `None` to cost the sum of the intermediate sizes.
    pub row_weight: Option<f64>,
    pub page_bytes: f64,
}

/// A table, or a join of two steps.
#[derive(Debug, Clone, PartialEq)]
pub struct Step {
    pub operator: &'static str,
    pub tables: Vec<String>,
    pub rows: f64,
    pub pages: f64,
    /// Of this step and all below it.
    pub cost: f64,
    pub inputs: Vec<Step>,
}

/// The parts of an inner join, which may be joined in any order.
struct Search<'a> {
    context: &'a Context<'a>,
    parts: Vec<&'a Tree>,
    /// With all that they imply, so that any subset of the parts finds its own.
    conditions: Vec<Scalar>,
    /// Those conditions, bound once for all subsets of the parts that are plain inputs.
    conjunction: Conjunction,
    plain: Inputs,
    /// For each part, the parts that a condition links it with.
    neighbours: Vec<Inputs>,
}

/// The joins under a query's final operators.
pub(super) fn joins_of(relation: &Relation) -> Result<&Relation> {
    match relation {
        Relation::Limit { input, .. }
        | Relation::Distinct { input, .. }
        | Relation::Guessed { input, .. }
        | Relation::Aggregate { input, .. }
        | Relation::Project { input, .. } => joins_of(input),
        Relation::Set { .. } => {
            Err(Error::invalid("a set operation has no one join order; plan each of its sides"))
        }
        other => Ok(other),
    }
}

/// Each table, and each set of them that conditions connect, smallest first.
pub fn subplans(
    catalog: &Catalog,
    query: &Query,
    method: Method,
    own_filters_only: bool,
    watch: Watch,
) -> Result<Vec<(Vec<String>, Estimate)>> {
    let mut context = Context::new(catalog, method, &query.clock, watch);
    let tree = bind_relation(&mut context, query, joins_of(&query.root)?)?.tree;
    let search = Search::with(
        &context,
        &tree,
        implied(&context, tree.conditions().to_vec(), !own_filters_only),
    )?;
    let (mut level, mut all) =
        ((0..search.parts.len()).map(|part| 1 << part).collect_vec(), Vec::new());
    while !level.is_empty() {
        all.extend(&level);
        if all.len() > MOST_SUBPLANS {
            return Err(Error::invalid(format!(
                "the query is past the limit of {MOST_SUBPLANS} sub-plans"
            )));
        }
        level = level
            .iter()
            .flat_map(|&set| members(search.around(set)).map(move |part| set | 1 << part))
            .sorted()
            .dedup()
            .collect();
    }
    let is_degraded = context.is_degraded.get();
    let estimates = all.into_iter().map(|set: Inputs| {
        context.opaque_terms.take();
        context.is_degraded.set(is_degraded);
        Ok((
            context.labels(search.inputs(set)),
            of_cardinality(&context, &search.count(set)?, search.inputs(set)),
        ))
    });
    estimates.collect()
}

pub fn plan(catalog: &Catalog, query: &Query, options: PlanOptions, watch: Watch) -> Result<Step> {
    let mut context = Context::new(catalog, Method::Auto, &query.clock, watch);
    let tree = bind_relation(&mut context, query, joins_of(&query.root)?)?.tree;
    Search::new(&context, &tree, &[])?.best(options)
}

impl<'a> Search<'a> {
    fn new(context: &'a Context<'a>, tree: &'a Tree, inherited: &[Scalar]) -> Result<Self> {
        Self::with(context, tree, implied(context, [inherited, tree.conditions()].concat(), true))
    }

    fn with(context: &'a Context<'a>, tree: &'a Tree, conditions: Vec<Scalar>) -> Result<Self> {
        let parts: Vec<_> =
            if let Tree::Inner { parts, .. } = tree { parts.iter().collect() } else { vec![tree] };

        let touched = |inputs: Inputs| {
            parts
                .iter()
                .positions(|part| part.inputs() & inputs != 0)
                .fold(0, |set: Inputs, at| set | 1 << at)
        };
        let links = conditions
            .iter()
            .filter(|c| c.inputs() & !tree.inputs() == 0)
            .map(|c| touched(c.inputs()))
            .collect_vec();
        let neighbours = (0..parts.len())
            .map(|part| links.iter().filter(|&&link| link >> part & 1 == 1).fold(0, |a, b| a | b))
            .collect();
        let plain = parts.iter().filter(|part| matches!(part, Tree::Input(_)));
        let plain = plain.fold(0, |inputs, part| inputs | part.inputs());
        let conjunction = Conjunction::new(context, plain, &conditions, 0)?;
        Ok(Self { context, parts, conditions, conjunction, plain, neighbours })
    }

    fn around(&self, set: Inputs) -> Inputs {
        members(set).fold(0, |near, part| near | self.neighbours[part]) & !set
    }

    fn inputs(&self, set: Inputs) -> Inputs {
        members(set).fold(0, |inputs, part| inputs | self.parts[part].inputs())
    }

    fn count(&self, set: Inputs) -> Result<Cardinality> {
        let inputs = self.inputs(set);
        if inputs & !self.plain == 0 {
            return inner_join(self.context, &self.conjunction.graph(self.context, inputs)?);
        }
        cardinality_of_parts(
            self.context,
            members(set).map(|part| self.parts[part]).collect(),
            self.conditions.iter().collect(),
        )
    }

    /// The step that gives the parts of `set` from `inputs`.
    fn step(
        &self,
        operator: &'static str,
        set: Inputs,
        rows: f64,
        inputs: Vec<Step>,
        options: PlanOptions,
    ) -> Step {
        let tables = members(self.inputs(set)).map(|input| self.context.table(input));
        let width = tables.clone().map(|table| table.width()).sum();
        let cost = match options.row_weight {
            None => inputs
                .iter()
                .map(|input| input.cost + if input.inputs.is_empty() { 0.0 } else { input.rows })
                .sum(),
            Some(weight) if inputs.is_empty() => tables
                .map(|table| pages(table.rows(), width, options.page_bytes) + weight * table.rows())
                .sum(),
            // A join's result is written out and read back, and a table's is read in its scan.
            Some(weight) => {
                let reading = |input: &Step| {
                    input.cost
                        + weight * input.rows
                        + if input.inputs.is_empty() { 0.0 } else { input.pages }
                };
                inputs.iter().map(reading).sum::<f64>() + weight * rows
            }
        };
        Step {
            operator,
            tables: self.context.labels(self.inputs(set)),
            rows,
            pages: pages(rows, width, options.page_bytes),
            cost,
            inputs,
        }
    }

    /// A single part. The two sides of an outer or a semi join are each planned alone.
    fn leaf(&self, part: usize, options: PlanOptions) -> Result<Step> {
        let rows = self.count(1 << part)?.rows;
        let Tree::NonInner { kind, left, right, on } = self.parts[part] else {
            return Ok(self.step("scan", 1 << part, rows, Vec::new(), options));
        };
        let (operator, inherited) = match kind {
            NonInnerJoin::Left => ("left join", [&self.conditions[..], on]),
            NonInnerJoin::Full => ("full join", [&[][..], &[]]),
            NonInnerJoin::Semi => ("semi join", [&self.conditions[..], on]),
            NonInnerJoin::Anti | NonInnerJoin::NotIn => ("anti join", [&self.conditions[..], on]),
        };
        let sides = [left, right]
            .into_iter()
            .zip(inherited)
            .map(|(side, inherited)| Search::new(self.context, side, inherited)?.best(options));
        Ok(self.step(operator, 1 << part, rows, sides.try_collect()?, options))
    }

    fn best(&self, options: PlanOptions) -> Result<Step> {
        let leaves = (0..self.parts.len()).map(|part| Ok((1 << part, self.leaf(part, options)?)));
        let steps: BTreeMap<Inputs, Step> = leaves.collect::<Result<_>>()?;
        let steps = if steps.len() <= MOST_EXHAUSTIVE {
            self.exhaustive(steps, options)?
        } else {
            self.greedy(steps, options)?
        };
        steps.into_values().next_back().ok_or_else(|| Error::invalid("there is nothing to plan"))
    }

    /// A cross product is allowed only once one side has nothing left to join with.
    fn may_join(&self, left: Inputs, right: Inputs, options: PlanOptions) -> bool {
        (self.around(left) & right != 0 || self.around(left) == 0)
            && (!options.left_deep || right.is_power_of_two())
    }

    fn join(
        &self,
        steps: &BTreeMap<Inputs, Step>,
        left: Inputs,
        right: Inputs,
        rows: f64,
        options: PlanOptions,
    ) -> Step {
        let operator = if self.around(left) & right != 0 { "join" } else { "cross join" };
        self.step(
            operator,
            left | right,
            rows,
            vec![steps[&left].clone(), steps[&right].clone()],
            options,
        )
    }

    /// Dynamic programming over the subsets, as in System R.
    fn exhaustive(
        &self,
        mut steps: BTreeMap<Inputs, Step>,
        options: PlanOptions,
    ) -> Result<BTreeMap<Inputs, Step>> {
        for set in (1..1 << self.parts.len()).filter(|set: &Inputs| !set.is_power_of_two()) {
            let subsets = std::iter::successors(Some((set - 1) & set), |&left| {
                (left > 0).then(|| (left - 1) & set)
            });
            let planned = |side: &Inputs| steps.contains_key(side);
            let splits = subsets.filter(|&left| {
                planned(&left)
                    && planned(&(set & !left))
                    && self.may_join(left, set & !left, options)
            });
            // Of equal plans, the one with more tables on its left reads as a chain.
            let splits = splits
                .sorted_by_key(|left| (std::cmp::Reverse(left.count_ones()), *left))
                .collect_vec();
            if !splits.is_empty() {
                let rows = self.count(set)?.rows;
                let joins = splits
                    .into_iter()
                    .map(|left| self.join(&steps, left, set & !left, rows, options));
                let cheapest = joins.min_by(|a, b| a.cost.total_cmp(&b.cost));
                steps.extend(cheapest.map(|step| (set, step)));
            }
        }
        Ok(steps)
    }

    /// Makes the join with the smallest result, until one step is left.
    fn greedy(
        &self,
        mut steps: BTreeMap<Inputs, Step>,
        options: PlanOptions,
    ) -> Result<BTreeMap<Inputs, Step>> {
        let mut sizes = BTreeMap::new();
        while steps.len() > 1 {
            let chain = steps.keys().find(|set| options.left_deep && !set.is_power_of_two());
            let pairs =
                steps.keys().cartesian_product(steps.keys()).map(|(&left, &right)| (left, right));
            let pairs = pairs.filter(|&(left, right)| {
                left != right
                    && chain.is_none_or(|chain| *chain == left)
                    && self.may_join(left, right, options)
            });
            let pairs =
                pairs.sorted_by_key(|(left, _)| std::cmp::Reverse(left.count_ones())).collect_vec();
            for (left, right) in &pairs {
                if let std::collections::btree_map::Entry::Vacant(size) = sizes.entry(left | right)
                {
                    size.insert(self.count(left | right)?.rows);
                }
            }
            let Some((left, right)) = pairs
                .into_iter()
                .min_by(|a, b| sizes[&(a.0 | a.1)].total_cmp(&sizes[&(b.0 | b.1)]))
            else {
                break;
            };
            let joined = self.join(&steps, left, right, sizes[&(left | right)], options);
            steps.retain(|set, _| set & (left | right) == 0);
            steps.insert(left | right, joined);
        }
        Ok(steps)
    }
}

/// Adds the equalities that follow from others, and perhaps copies each filter on a key to its partners.
pub(super) fn implied(
    context: &Context,
    mut conditions: Vec<Scalar>,
    copy_filters: bool,
) -> Vec<Scalar> {
    let classes =
        super::join::classes(conditions.iter().filter_map(|condition| equated(context, condition)));
    for class in classes {
        let on_key = |condition: &&Scalar| matches!(condition.columns()[..], [only] if class.contains(&only));
        let alike = class.iter().map(|attr| context.kind(*attr)).all_equal();
        // An input's first column stands for its others, so that the pairs are few.
        let by_input = class.chunk_by(|a, b| a.input == b.input).collect_vec();
        let firsts = by_input.iter().map(|own| own[0]).collect_vec();
        let filters = conditions
            .iter()
            .filter(on_key)
            .filter(|filter| copy_filters && alike && is_value_set(context, filter))
            .cartesian_product(&firsts);
        let copies = filters
            .map(|(filter, attr): (_, &Attr)| filter.with_columns(|_| Expr::Column(*attr)))
            .collect_vec();
        conditions.extend(copies);
        let own = by_input.iter().flat_map(|own| own[1..].iter().map(|&other| [own[0], other]));
        let pairs = firsts.iter().copied().array_combinations().chain(own);
        let equal = |[a, b]: [Attr; 2]| Expr::Column(a).compare(Comparison::Equal, Expr::Column(b));
        conditions.extend(pairs.map(equal));
    }
    conditions.into_iter().sorted().dedup().collect()
}

/// Whether a condition on one column is a set of its values, which is all that a join hands on.
fn is_value_set(context: &Context, condition: &Scalar) -> bool {
    let columns = condition.columns().into_iter().map(|attr| context.column(attr)).collect_vec();
    bind(condition.with_columns(|_| Expr::Column(0)), &columns, &context.clock)
        .is_ok_and(|bound| bound.terms().is_empty())
}
