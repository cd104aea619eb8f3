//! Chooses the keys by which a graph's inputs are joined from counts and samples. They form a forest.
//!
//! All equalities between two inputs are one key. The keys with most values are taken first, and one that
//! would close a cycle is left over. For a join without cycles this is its junction tree.

use std::rc::Rc;

use itertools::Itertools;
use smallvec::SmallVec;

use super::graph::{Class, Graph, Residual};
use super::junction::Junction;
use crate::error::Result;
use crate::estimate::bind::{Attr, Inputs, members};
use crate::estimate::context::{Context, work_id};
use crate::query::{Comparison, Expr, Operator, Predicate, Program};
use crate::stats::JoinKey;
use crate::types::ValueSet;

/// A set of a graph's equalities, a bit for each. Any past these are left over.
type Equalities = u64;

/// Inputs, each with its expression that is equal to the others'.
type Sides = SmallVec<[(usize, Expr<usize>); 4]>;

#[derive(Default)]
pub struct Forest {
    pub junctions: SmallVec<[Rc<Junction>; 8]>,
    /// The inputs of each tree.
    pub trees: SmallVec<[Inputs; 2]>,
    /// The columns whose sets of values a junction applies.
    pub keyed: SmallVec<[Attr; 16]>,
    /// For each class, the groups of its inputs that junctions make equal on it.
    joined: SmallVec<[SmallVec<[Inputs; 2]>; 8]>,
    /// The places of the residual's conjuncts that are part of a key.
    pub conjuncts: SmallVec<[usize; 2]>,
}

/// A class, or a residual conjunct that equates expressions of two inputs.
struct Equality<'g> {
    sides: Sides,
    inputs: Inputs,
    /// The logarithm of the most values that a side has.
    log_values: f64,
    source: Source<'g>,
}

enum Source<'g> {
    Class(usize, &'g ValueSet),
    Conjunct(usize),
}

impl Forest {
    pub fn none(graph: &Graph) -> Self {
        Self {
            joined: SmallVec::from_elem(SmallVec::new(), graph.classes.len()),
            ..Self::default()
        }
    }

    pub fn new(context: &Context, graph: &Graph) -> Result<Self> {
        let (mut forest, equalities) = (Self::none(graph), equalities(context, graph));
        let of_input = |input: usize| {
            let own = equalities.iter().positions(|it| it.inputs >> input & 1 == 1);
            own.fold(0, |all: Equalities, at| all | 1 << at)
        };
        let own: SmallVec<[_; 16]> = graph.nodes.iter().map(|node| of_input(node.input)).collect();
        let shared = own.iter().array_combinations().map(|[a, b]| a & b);
        let keys = shared.filter(|key| key.count_ones() > 1);
        let keys = keys.chain((0..equalities.len()).map(|at| 1 << at));
        let log_values = |key| members(key).map(|at| equalities[at].log_values).sum::<f64>();
        let mut keys: SmallVec<[_; 16]> = keys.map(|key| (log_values(key), key)).collect();
        keys.sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
        keys.dedup();
        for (_, key) in keys {
            let parts = members(key).map(|at| &equalities[at]).collect();
            forest.join_on(context, graph, parts)?;
        }
        Ok(forest)
    }

    /// Adds a junction on a key, with one input of each tree that has it.
    fn join_on(
        &mut self,
        context: &Context,
        graph: &Graph,
        mut parts: SmallVec<[&Equality; 2]>,
    ) -> Result<()> {
        let holders = parts.iter().fold(Inputs::MAX, |inputs, part| inputs & part.inputs);
        let nodes = graph.nodes.iter().map(|node| node.input);
        let mut inputs: SmallVec<[_; 4]> =
            nodes.filter(|input| holders >> input & 1 == 1).collect();
        // The larger table of a tree is the one that its others hang from.
        inputs.sort_by(|&a, &b| context.table(b).rows().total_cmp(&context.table(a).rows()));
        let mut is_first = first_of_each(&self.trees);
        inputs.retain(move |input| is_first(*input));
        if inputs.len() < 2 {
            return Ok(());
        }
        inputs.sort_by_key(|&input| (&context.table(input).schema.name, parts[0].side(input)));
        parts.sort_by_key(|part| part.side(inputs[0]));
        let sets = parts.iter().enumerate().filter_map(|(at, part)| match part.source {
            Source::Class(class, set) if self.joined[class].is_empty() => Some((at, set)),
            _ => None,
        });
        let sets: SmallVec<[_; 2]> =
            sets.filter(|(_, set)| **set != ValueSet::not_null()).collect();
        let sides = inputs.iter().flat_map(|&input| parts.iter().map(move |part| part.side(input)));
        let id = work_id(("junction", &inputs, sides.collect::<SmallVec<[_; 8]>>(), &sets));
        let sampled: usize = inputs.iter().map(|&input| context.table(input).sample_rows()).sum();
        let junction = context.once(id, 8 * sampled * usize::from(!sets.is_empty()), || {
            let key = |&input: &usize| {
                let parts = parts.iter().map(|part| part.side(input).clone()).collect();
                (input, JoinKey { table: context.inputs[input].table.clone(), parts })
            };
            let sets = sets.iter().map(|&(part, set)| (part, set.clone())).collect();
            Ok(Junction::new(context, id, inputs.iter().map(key), sets).map(Rc::new))
        })?;
        let Some(junction) = &*junction else { return Ok(()) };
        merge(&mut self.trees, junction.members());
        for part in parts {
            match part.source {
                Source::Conjunct(at) => self.conjuncts.push(at),
                Source::Class(class, _) => {
                    merge(&mut self.joined[class], junction.members());
                    let columns = graph.classes[class].members.iter();
                    self.keyed.extend(columns.filter(|it| inputs.contains(&it.input)).copied());
                }
            }
        }
        self.junctions.push(junction.clone());
        Ok(())
    }

    /// The inputs of the tree that an input is in, or else that input alone.
    pub fn tree_of(&self, input: usize) -> Inputs {
        group_of(&self.trees, input)
    }

    /// What is left to price of a class: one member for each group that junctions have made equal.
    pub fn left_over(&self, graph: &Graph, class: usize) -> Option<Class> {
        let (Class { members, set }, mut is_first) =
            (&graph.classes[class], first_of_each(&self.joined[class]));
        let firsts = members.iter().copied().filter(|attr| is_first(attr.input));
        let members: SmallVec<_> = firsts.collect();
        (members.len() > 1 && !graph.classes[class].is_constant())
            .then(|| Class { members, set: set.clone() })
    }
}

/// The one of some disjoint groups that an input is in, or else that input alone.
fn group_of(groups: &[Inputs], input: usize) -> Inputs {
    groups.iter().copied().find(|group| group >> input & 1 == 1).unwrap_or(1 << input)
}

/// A test that only the first input of each group passes.
pub fn first_of_each(groups: &[Inputs]) -> impl FnMut(usize) -> bool {
    let mut reached = 0;
    move |input| {
        let is_first = reached >> input & 1 == 0;
        reached |= group_of(groups, input);
        is_first
    }
}

fn merge(groups: &mut SmallVec<[Inputs; 2]>, inputs: Inputs) {
    let merged = groups.iter().filter(|group| **group & inputs != 0).fold(inputs, |a, b| a | b);
    groups.retain(|group| *group & merged == 0);
    groups.push(merged);
}

/// Those between inputs whose samples can be used. Any other member of a class is left over.
fn equalities<'g>(context: &Context, graph: &'g Graph) -> SmallVec<[Equality<'g>; 4]> {
    // A key of one value adds something only if that finds one row, whose degree is then known.
    let is_useful = |class: &Class| {
        !class.is_constant()
            || class.members.iter().any(|it| context.table(it.input).is_unique(&[it.column]))
    };
    let classes =
        graph.classes.iter().enumerate().filter(|it| is_useful(it.1)).filter_map(|(at, class)| {
            let sampled = class.members.iter().filter(|attr| context.scanner(attr.input).is_some());
            let sides: Sides =
                sampled.map(|attr| (attr.input, Expr::Column(attr.column))).collect();
            let source = Source::Class(at, class.set.as_ref().filter(|_| sides.len() > 1)?);
            Equality::new(context, sides, source)
        });
    let conjuncts = graph.residual.iter().flat_map(|residual| {
        residual.predicate.conjuncts().iter().enumerate().filter_map(|(at, conjunct)| {
            Equality::new(
                context,
                equated_sides(context, residual, conjunct)?,
                Source::Conjunct(at),
            )
        })
    });
    classes.chain(conjuncts).take(Equalities::BITS as usize).collect()
}

/// The two sides of `f(a) = g(b)`, if each reads one input and they are of one type.
fn equated_sides(context: &Context, residual: &Residual, conjunct: &Predicate) -> Option<Sides> {
    let Predicate::Opaque(term) = conjunct else { return None };
    let Expr::Apply(Operator::Compare(Comparison::Equal), sides) = &term.expr else { return None };
    let side = |side: &Expr<usize>| {
        let inputs = side.columns().into_iter().map(|at| residual.columns[at].input);
        let input = inputs.dedup().exactly_one().ok()?;
        let own = side.with_columns(|&at| Expr::Column(residual.columns[at].column));
        Some((
            Program::of_bound(&own, &context.table(input).schema.columns).column("")?.kind,
            (input, own),
        ))
    };
    let ((kind, left), (other, right)) = (side(&sides[0])?, side(&sides[1])?);
    let is_key = term.outcome && !term.negated && kind == other && left.0 != right.0;
    is_key.then(|| [left, right].into_iter().collect())
}

impl<'g> Equality<'g> {
    fn new(context: &Context, sides: Sides, source: Source<'g>) -> Option<Self> {
        // Even a key of one value counts for something, so that a key of several parts comes before each.
        let (mut inputs, mut values) = (0, 2.0_f64);
        for (input, side) in &sides {
            let loaded = context.scanner(*input).and(context.table(*input).loaded.as_ref())?;
            side.each_column(&mut |&column| values = values.max(loaded.distinct(column)));
            inputs |= 1 << input;
        }
        Some(Self { sides, inputs, log_values: values.ln(), source })
    }

    fn side(&self, input: usize) -> &Expr<usize> {
        &self.sides.iter().find(|side| side.0 == input).unwrap_or(&self.sides[0]).1
    }
}
