//! An inner join in canonical form: filters, classes of equal columns, and whatever is left.

use std::collections::BTreeMap;

use itertools::{Either, Itertools};

use crate::error::Result;
use crate::estimate::bind::{Attr, Inputs, Scalar, members};
use crate::estimate::context::Context;
use crate::query::{Comparison, Expr, Operator, Predicate, bind};
use crate::stats::Signature;
use crate::types::{Column, ColumnType, ValueSet, digest};

/// Neither the order of tables and conditions, nor a condition that the others imply, changes it.
#[derive(Debug, Clone)]
pub struct Graph {
    /// In an order that depends only on what they are.
    pub nodes: Vec<Node>,
    pub classes: Vec<Class>,
    /// The other conditions on several inputs, over the columns in `residual_columns`.
    pub residual: Predicate,
    pub residual_columns: Vec<Attr>,
    /// Left empty for a single input, which most often needs none.
    pub(super) signature: Signature,
}

#[derive(Debug, Clone)]
pub struct Node {
    pub input: usize,
    /// With all that its classes imply: no NULL, and any filter on a partner's key.
    pub filter: Predicate,
}

/// Columns of different inputs that are all equal.
#[derive(Debug, Clone)]
pub struct Class {
    /// One of each input, in the order of the nodes.
    pub members: Vec<Attr>,
    /// The values that the filters leave to them, if they are all of one type.
    pub set: Option<ValueSet>,
}

impl Class {
    pub fn inputs(&self) -> Inputs {
        self.members.iter().fold(0, |inputs, attr| inputs | 1 << attr.input)
    }
}

impl Graph {
    /// The columns of `padded` inputs are NULL. A condition on any other input is left out.
    pub fn new<'c>(
        context: &Context,
        inputs: Inputs,
        conditions: impl IntoIterator<Item = &'c Scalar>,
        padded: Inputs,
    ) -> Result<Self> {
        let within =
            conditions.into_iter().filter(|condition| condition.inputs() & !(inputs | padded) == 0);
        let (pairs, mut others): (Vec<_>, Vec<_>) =
            within.map(|condition| condition.padded(padded)).partition_map(|condition| {
                equated(context, &condition).map_or(Either::Right(condition), Either::Left)
            });
        let mut groups = classes(pairs);
        // Equal columns of one input are a filter on it, and only the first of them joins.
        for group in &groups {
            for same in group.chunk_by(|a, b| a.input == b.input) {
                others.extend(same[1..].iter().map(|&twin| {
                    Expr::Column(same[0]).compare(Comparison::Equal, Expr::Column(twin))
                }));
            }
        }
        let (local, wide): (Vec<_>, Vec<_>) =
            others.into_iter().partition(|condition| condition.inputs().count_ones() <= 1);
        let mut local = local
            .into_iter()
            .into_group_map_by(|c| members(c.inputs()).next().or(members(inputs).next()));
        let mut filters = BTreeMap::new();
        for input in members(inputs) {
            let conditions = local.remove(&Some(input)).unwrap_or_default();
            let condition = Expr::Apply(Operator::And, conditions)
                .with_columns(|attr| Expr::Column(attr.column));
            filters.insert(input, bind(condition, &context.table(input).schema.columns)?);
        }
        groups.retain(|group| !group.iter().map(|attr| attr.input).all_equal());
        let classes =
            groups.iter().map(|group| share_filters(context, group, &mut filters)).collect();
        let nodes = filters.into_iter().map(|(input, filter)| Node { input, filter }).collect();
        let mut graph = Self {
            nodes,
            classes,
            residual: Predicate::TRUE,
            residual_columns: Vec::new(),
            signature: Signature::default(),
        };
        if inputs.count_ones() > 1 {
            graph.sort(context);
            graph.bind_residual(context, &wide)?;
        }
        Ok(graph)
    }

    pub fn signature(&self, context: &Context) -> Signature {
        if self.nodes.len() > 1 {
            return self.signature.clone();
        }
        let mut alone = self.clone();
        alone.sort(context);
        alone.signature
    }

    pub fn filter(&self, input: usize) -> &Predicate {
        self.nodes
            .iter()
            .find(|node| node.input == input)
            .map_or(const { &Predicate::TRUE }, |node| &node.filter)
    }

    /// A digest of an expression, whatever the order of the query's tables.
    pub fn digest(&self, value: &Scalar) -> u64 {
        digest(&value.with_columns(|attr| Expr::Column(self.rank(attr))))
    }

    /// A column's place, whatever the order of the query's tables.
    fn rank(&self, attr: &Attr) -> (Option<usize>, usize) {
        (self.nodes.iter().position(|node| node.input == attr.input), attr.column)
    }

    /// The first column of the class that this one is in, or else itself.
    pub fn representative(&self, attr: Attr) -> Attr {
        let class =
            self.classes.iter().find(|class| class.set.is_some() && class.members.contains(&attr));
        class.map_or(attr, |class| class.members[0])
    }

    /// Labels each input by its table and its neighbours' labels, with and without filters, and
    /// orders everything by those.
    pub fn sort(&mut self, context: &Context) {
        /// Colour refinement (Weisfeiler and Leman): each round lets a label see one join further.
        const ROUNDS: usize = 3;
        let mut labels = BTreeMap::new();
        let mut filters = Vec::new();
        for Node { input, filter } in &self.nodes {
            let table = context.table(*input);
            // What is learnt is of one load of a table, and lapses with it.
            let own = || [digest(&(&table.schema.name, table.origin)); 2];
            let derivation =
                context.inputs[*input].derivation.as_ref().map(|count| &count.signature);
            let [shape, exact] = derivation.map_or_else(own, |signature| {
                [signature.shape, signature.exact]
                    .map(|own| digest(&(own, context.inputs[*input].contents)))
            });
            labels.insert(*input, [shape, digest(&(exact, filter))]);
            filters.extend(derivation.iter().flat_map(|signature| &signature.filters));
            filter.each_leaf(&mut |leaf| match leaf {
                Predicate::Within(column, set) if *set != ValueSet::not_null() => {
                    filters.push(digest(&(shape, column, set.form(table.schema.kind(*column)))))
                }
                Predicate::Opaque(term) => {
                    filters.push(digest(&(shape, term.expr.without_constants())))
                }
                _ => {}
            });
        }
        for _ in 0..ROUNDS {
            let old = labels.clone();
            for (input, label) in &mut labels {
                for (side, label) in label.iter_mut().enumerate() {
                    let neighbours = self.classes.iter().filter_map(|class| {
                        let own = class.members.iter().find(|attr| attr.input == *input)?;
                        Some((
                            own.column,
                            class
                                .members
                                .iter()
                                .map(|attr| (old[&attr.input][side], attr.column))
                                .sorted()
                                .collect_vec(),
                        ))
                    });
                    *label = digest(&(*label, neighbours.sorted().collect_vec()));
                }
            }
        }
        self.nodes.sort_by_key(|node| labels[&node.input]);
        let mut classes = std::mem::take(&mut self.classes);
        classes.iter_mut().for_each(|class| class.members.sort_by_key(|attr| self.rank(attr)));
        classes.sort_by_key(|class| self.rank(&class.members[0]));
        self.classes = classes;
        let [shape, exact] = [0, 1]
            .map(|side| digest(&labels.values().map(|label| label[side]).sorted().collect_vec()));
        self.signature =
            Signature { exact, shape, filters: filters.into_iter().sorted().dedup().collect() };
    }

    fn bind_residual(&mut self, context: &Context, conditions: &[Scalar]) -> Result<()> {
        if conditions.is_empty() {
            return Ok(());
        }
        // `a.x <= b.x` adds nothing to `a.x = b.x`, which shows once both are the same column.
        let condition = Expr::Apply(Operator::And, conditions.to_vec())
            .with_columns(|attr| Expr::Column(self.representative(*attr)));
        let attrs =
            condition.columns().into_iter().sorted_by_key(|attr| self.rank(attr)).collect_vec();
        let columns = attrs.iter().map(|attr| context.column(*attr)).collect_vec();
        let place = |attr: &Attr| {
            Expr::Column(attrs.iter().position(|other| other == attr).unwrap_or_default())
        };
        let residual = bind(condition.with_columns(place), &columns)?;
        let implied = |part: &Predicate| matches!(part, Predicate::Within(at, set) if *set == ValueSet::not_null() && self.classes.iter().any(|c| c.members.contains(&attrs[*at])));
        self.residual =
            Predicate::all(residual.conjuncts().iter().filter(|part| !implied(part)).cloned());
        if self.residual != Predicate::TRUE {
            let ranks = attrs.iter().map(|attr| self.rank(attr)).collect_vec();
            let unnamed = columns.iter().map(|column| Column::new("", column.kind)).collect_vec();
            self.signature.exact = digest(&(self.signature.exact, &ranks, &self.residual));
            self.signature.shape =
                digest(&(self.signature.shape, &ranks, self.residual.shape(&unnamed)));
            self.residual_columns = attrs;
        }
        Ok(())
    }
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
        Expr::Apply(Operator::Cast(to), inner) => match inner[..] {
            [Expr::Column(attr)]
                if context.kind(attr) == *to
                    || (context.kind(attr), *to) == (ColumnType::Int, ColumnType::Float) =>
            {
                Some(attr)
            }
            _ => None,
        },
        _ => None,
    };
    let Expr::Apply(Operator::Compare(Comparison::Equal), operands) = condition else {
        return None;
    };
    let pair = [column(&operands[0])?, column(&operands[1])?];
    (pair[0] != pair[1] && context.kind(pair[0]).compares_with(context.kind(pair[1])))
        .then_some(pair)
}

/// Gives every column of a group the filters that any of them has, and makes its class.
fn share_filters(
    context: &Context,
    group: &[Attr],
    filters: &mut BTreeMap<usize, Predicate>,
) -> Class {
    let alike = group.iter().map(|attr| context.kind(*attr)).all_equal();
    let sets =
        group.iter().filter_map(|attr| filters[&attr.input].set_on(attr.column)).filter(|_| alike);
    let unknown = group.iter().any(|attr| context.kind(*attr) == ColumnType::Unknown);
    let set = if unknown {
        ValueSet::EMPTY
    } else {
        ValueSet::intersection(sets.chain([&ValueSet::not_null()]))
    };
    for attr in group {
        let filter = filters.remove(&attr.input).unwrap_or(Predicate::TRUE);
        filters.insert(
            attr.input,
            Predicate::all([filter, Predicate::within(attr.column, set.clone())]),
        );
    }
    Class {
        members: group.iter().copied().dedup_by(|a, b| a.input == b.input).collect(),
        set: alike.then_some(set),
    }
}
