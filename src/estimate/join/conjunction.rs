//! The conditions of an inner join, sorted and bound once. Any of its sub-plans then has a graph cheaply.

use std::borrow::Cow;
use std::rc::Rc;

use itertools::Itertools;
use smallvec::SmallVec;

use super::graph::{Class, Graph, Members, Node, Residual};
use crate::error::Result;
use crate::estimate::bind::{Attr, Inputs, NonInnerJoin, Scalar, Tree, members};
use crate::estimate::context::{Context, Filter, work_id};
use crate::query::{Comparison, Expr, Operator, Predicate, bind, bind_plainly};
use crate::types::{Column, ColumnType, ValueSet};

pub struct Conjunction {
    /// Each input's own conditions.
    filters: Vec<Rc<Filter>>,
    /// Those that read no input.
    constant: Predicate,
    /// The groups of equal columns, each ascending.
    groups: Vec<Vec<Attr>>,
    /// The other conditions on several inputs, with those inputs and a name for each.
    wide: Vec<(Inputs, u64, Scalar)>,
}

/// The graph of some inputs, as for [`Conjunction::new`].
pub fn graph_of<'c>(
    context: &Context,
    inputs: Inputs,
    conditions: impl IntoIterator<Item = &'c Scalar>,
    padded: Inputs,
) -> Result<Graph> {
    Conjunction::new(context, inputs, conditions, padded)?.graph(context, inputs)
}

/// The graph of a tree's rows, as far as it has inner joins. It says what is known of their columns.
pub fn loose_graph(context: &Context, tree: &Tree) -> Result<Graph> {
    let mut conditions = Vec::new();
    let mut pending = vec![tree];
    while let Some(tree) = pending.pop() {
        conditions.extend(tree.conditions());
        match tree {
            Tree::Input(_) => {}
            Tree::Inner { parts, .. } => pending.extend(parts),
            Tree::NonInner { left, right, kind, on } => {
                pending.extend([&**left, right].into_iter().take(
                    if matches!(kind, NonInnerJoin::Anti | NonInnerJoin::NotIn) { 1 } else { 2 },
                ));
                conditions.extend(on.iter().filter(|_| *kind == NonInnerJoin::Semi));
            }
        }
    }
    graph_of(context, tree.inputs(), conditions, 0)
}

impl Conjunction {
    /// The columns of `padded` inputs are NULL. A condition on any other input is left out.
    pub fn new<'c>(
        context: &Context,
        inputs: Inputs,
        conditions: impl IntoIterator<Item = &'c Scalar>,
        padded: Inputs,
    ) -> Result<Self> {
        let (mut pairs, mut local, mut wide) = (Vec::new(), Vec::with_capacity(16), Vec::new());
        for condition in conditions.into_iter().filter(|it| it.inputs() & !(inputs | padded) == 0) {
            let condition = condition.padded_if_need_be(padded);
            match (equated(context, &condition), condition.inputs()) {
                (Some(pair), _) => pairs.push(pair),
                (None, read) if read.count_ones() <= 1 => local.push((read, condition)),
                (None, read) => wide.push((read, work_id(&condition), condition.into_owned())),
            }
        }
        let groups = classes(pairs);
        // Equal columns of one input are a filter on it, and only the first of them joins.
        for same in groups.iter().flat_map(|group| group.chunk_by(|a, b| a.input == b.input)) {
            local.extend(same[1..].iter().map(|&twin| {
                let equal = Expr::Column(same[0]).compare(Comparison::Equal, Expr::Column(twin));
                (1 << twin.input, Cow::Owned(equal))
            }));
        }
        let bound = |read: Inputs, columns: &[Column]| {
            let own = || local.iter().filter(|it| it.0 == read).map(|it| &*it.1);
            bind_plainly(own(), columns, &context.clock, &|attr| Some(attr.column))
                .map(Ok)
                .unwrap_or_else(|| {
                    let own = own().map(|it| it.with_columns(|attr| Expr::Column(attr.column)));
                    bind(Expr::Apply(Operator::And, own.collect()), columns, &context.clock)
                })
        };
        let filter =
            |input| context.filter(input, bound(1 << input, &context.table(input).schema.columns)?);
        let filters = members(inputs).map(filter).try_collect()?;
        Ok(Self { filters, constant: bound(0, &[])?, groups, wide })
    }

    /// The join of some of its inputs. Equalities that follow through other inputs hold in it too.
    pub fn graph(&self, context: &Context, inputs: Inputs) -> Result<Graph> {
        let filters = || self.filters.iter().filter(|filter| inputs >> filter.input & 1 == 1);
        // For each column of a class, the values that the filters on any of them leave.
        let (mut classes, mut keys) = (Vec::new(), SmallVec::<[_; 8]>::new());
        for group in &self.groups {
            let mut members: Members =
                group.iter().filter(|attr| inputs >> attr.input & 1 == 1).copied().collect();
            if members.iter().map(|attr| attr.input).all_equal() {
                continue;
            }
            let kinds = || members.iter().map(|attr| context.kind(*attr));
            let alike = kinds().all_equal();
            let sets = members.iter().filter(|_| alike).filter_map(|attr| {
                filters().find(|filter| filter.input == attr.input)?.predicate.set_on(attr.column)
            });
            let set = match sets.collect::<SmallVec<[_; 4]>>()[..] {
                _ if kinds().contains(&ColumnType::Unknown) => ValueSet::EMPTY,
                [] => ValueSet::not_null(),
                ref sets => ValueSet::intersection(sets.iter().copied()).with_null(false),
            };
            keys.push((members.clone(), work_id(&set), set.clone()));
            members.dedup_by_key(|attr| attr.input);
            classes.push(Class { members, set: alike.then_some(set) });
        }
        let node = |(at, filter): (usize, &Rc<Filter>)| {
            let own = keys.iter().flat_map(|(members, id, set)| {
                let own = members.iter().filter(|attr| attr.input == filter.input);
                own.map(move |attr| ((attr.column, *id), set))
            });
            let (ids, sets): (SmallVec<[_; 8]>, SmallVec<[_; 8]>) = own.unzip();
            let constant = if at == 0 { &self.constant } else { const { &Predicate::TRUE } };
            context.once(work_id(("node", filter.id, &ids, constant)), 0, || {
                let columns: SmallVec<[_; 8]> = ids.iter().map(|id| id.0).collect();
                let sets = columns.iter().zip(sets);
                let sets = sets.map(|(&column, set)| Predicate::within(column, set.clone()));
                let whole =
                    Predicate::all(sets.chain([filter.predicate.clone(), constant.clone()]));
                Node::new(context, filter.input, whole, &columns)
            })
        };
        // Only the other conditions tell apart two inputs of one table that are filtered and joined alike.
        let role = |input: usize| {
            let within =
                self.wide.iter().filter(|(read, ..)| read & !inputs == 0 && read >> input & 1 == 1);
            let seen_from_input = |attr: &Attr| Expr::Column((attr.input == input, attr.column));
            within.map(|(.., condition)| work_id(condition.with_columns(seen_from_input))).min()
        };
        let mut graph =
            Graph::ordered(context, filters().enumerate().map(node).try_collect()?, classes, role);
        if let Some(residual) = self.residual(context, &graph, inputs)? {
            graph.set_residual(residual);
        }
        Ok(graph)
    }

    fn residual(
        &self,
        context: &Context,
        graph: &Graph,
        inputs: Inputs,
    ) -> Result<Option<Rc<Residual>>> {
        let within = || self.wide.iter().filter(|(read, ..)| read & !inputs == 0);
        if within().next().is_none() {
            return Ok(None);
        }
        let mut written = Vec::new();
        within().for_each(|(.., condition)| condition.each_column(&mut |attr| written.push(*attr)));
        let written = written.into_iter().sorted_unstable().dedup().collect_vec();
        // `a.x <= b.x` adds nothing to `a.x = b.x`, which shows once both are the same column.
        let meant = written.iter().map(|&attr| graph.representative(twin(context, graph, attr)));
        let meant = meant.collect_vec();
        let attrs = meant.iter().copied().sorted_by_key(|it| graph.rank(it)).dedup().collect_vec();
        let is_key = |attr| graph.classes.iter().any(|class| class.members.contains(attr));
        let (keys, names) = (attrs.iter().map(is_key).collect_vec(), within().map(|it| it.1));
        let id = work_id(("residual", names.collect_vec(), &meant, &attrs, &keys));
        let residual = context.once(id, 0, || {
            let place = |attr: &Attr| {
                let meant = meant[written.partition_point(|other| other < attr)];
                Expr::Column(attrs.iter().position(|other| *other == meant).unwrap_or_default())
            };
            let conditions = within().map(|(.., condition)| condition.with_columns(place));
            let columns = attrs.iter().map(|attr| context.column(*attr)).collect_vec();
            let bound = bind(Expr::Apply(Operator::And, conditions.collect()), &columns, &context.clock)?;
            let is_implied = |part: &Predicate| matches!(part, Predicate::Within(at, set) if keys[*at] && *set == ValueSet::not_null());
            let predicate =
                Predicate::all(bound.conjuncts().iter().filter(|it| !is_implied(it)).cloned());
            let unnamed = columns.iter().map(|column| Column::new("", column.kind)).collect_vec();
            let name = |&at: &usize| columns[at].name.clone();
            Ok(Residual {
                opaque_terms: predicate.terms().iter().map(|it| it.expr.shape(&name)).collect(),
                shape: predicate.shape(&unnamed),
                columns: attrs.clone(),
                predicate,
            })
        })?;
        Ok(Some(residual).filter(|residual| residual.predicate != Predicate::TRUE))
    }
}

/// The same column of the first input that has the very same row: one of the same table, which is
/// joined to this one on a key that tells its rows apart.
fn twin(context: &Context, graph: &Graph, attr: Attr) -> Attr {
    let table = context.table(attr.input);
    let is_same_row = |&other: &usize| {
        let equal = graph.classes.iter().filter_map(|class| {
            let own = class.members.iter().find(|member| member.input == attr.input)?;
            class.members.contains(&Attr { input: other, ..*own }).then_some(own.column)
        });
        std::ptr::eq(table, context.table(other)) && table.is_surely_unique(&equal.collect_vec())
    };
    let first = graph.nodes.iter().map(|node| node.input).find(is_same_row);
    Attr { input: first.unwrap_or(attr.input), ..attr }
}

/// The groups of columns that some equalities link, each ascending.
pub fn classes(pairs: impl IntoIterator<Item = [Attr; 2]>) -> Vec<Vec<Attr>> {
    let mut groups: Vec<Vec<Attr>> = Vec::new();
    for pair in pairs {
        let linked =
            groups.extract_if(.., |group| pair.iter().any(|attr| group.contains(attr))).flatten();
        let group = linked.chain(pair).sorted().dedup().collect();
        groups.push(group);
    }
    groups
}

/// The two columns, if the condition says that they are equal and their types allow it.
pub fn equated(context: &Context, condition: &Scalar) -> Option<[Attr; 2]> {
    let column = |operand: &Scalar| match operand {
        Expr::Column(attr) => Some(*attr),
        Expr::Apply(cast, inner) if let [Expr::Column(attr)] = inner[..] => {
            let to = if let Operator::Cast(to) = cast {
                *to
            } else {
                (cast.name() == "::numeric").then_some(ColumnType::Float)?
            };
            (context.kind(attr) == to
                || (context.kind(attr), to) == (ColumnType::Int, ColumnType::Float))
                .then_some(attr)
        }
        _ => None,
    };
    let Expr::Apply(Operator::Compare(Comparison::Equal), operands) = condition else {
        return None;
    };
    let pair = [column(&operands[0])?, column(&operands[1])?];
    (pair[0] != pair[1] && context.kind(pair[0]).compares_with(context.kind(pair[1])))
        .then_some(pair)
}
