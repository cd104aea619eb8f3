//! An inner join of tables as a selection on the wide table of `JoinModel`, and back.

use std::rc::Rc;

use itertools::Itertools;

use super::graph::{Class, Graph, Node};
use crate::error::Result;
use crate::estimate::bind::Attr;
use crate::estimate::context::Context;
use crate::query::Predicate;
use crate::stats::{JoinColumn, with_structure};
use crate::types::{ValueSet, digest};

pub struct Selection<'a> {
    context: &'a Context<'a>,
    graph: &'a Graph,
    /// Each input, with the first of its columns in the wide table. They ascend by that.
    inputs: Vec<(usize, JoinColumn)>,
    pub predicate: Predicate,
}

impl<'a> Selection<'a> {
    /// `None` unless the graph joins tables of the catalog, on keys that each have one type.
    pub fn of(context: &'a Context<'a>, graph: &'a Graph) -> Option<Self> {
        let are_tables =
            graph.nodes.iter().all(|node| context.inputs[node.input].derivation.is_none());
        let are_plain = graph.classes.iter().all(|class| class.set.is_some());
        (are_tables && are_plain && graph.nodes.len() > 1 && !graph.is_contradictory())
            .then_some(())?;

        let table = |node: &Rc<Node>| JoinColumn::table_bits(context.table(node.input).digest());
        let tables = graph.nodes.iter().map(|node| (node.input, table(node)));
        let mut tables = tables.sorted_by_key(|(_, table)| *table).collect_vec();
        let are_twins =
            |a: &(usize, _), b: &(usize, _)| a.1 == b.1 && joined_alike(graph, a.0, b.0);
        // The graph has twins in the order of digests, which any other constant shuffles.
        for twins in tables.chunk_by_mut(are_twins).filter(|twins| twins.len() > 1) {
            twins.sort_by_cached_key(|&(input, _)| {
                context.table(input).lineage.numbered(graph.filter(input)).conjuncts().to_vec()
            });
        }
        let inputs = tables.chunk_by(|a, b| a.1 == b.1).flat_map(|same| {
            same.iter().zip(0..).map(|(&(input, table), occurrence)| {
                (input, JoinColumn { table, occurrence, number: 0 })
            })
        });
        let mut selection =
            Self { context, graph, inputs: inputs.collect(), predicate: Predicate::TRUE };
        let filters: Option<Vec<_>> =
            graph.nodes.iter().map(|node| selection.filter_of(node)).collect();
        selection.predicate = Predicate::all(
            filters?.into_iter().chain(selection.key_sets()).chain([selection.structure()]),
        );
        Some(selection)
    }

    fn place(&self, attr: Attr) -> Option<usize> {
        let (_, first) = self.inputs.iter().find(|(input, _)| *input == attr.input)?;
        let number = self.context.table(attr.input).lineage.number(attr.column);
        Some(JoinColumn { number, ..*first }.place())
    }

    /// The inverse of [`Self::place`].
    pub fn attr(&self, place: usize) -> Option<Attr> {
        let column = JoinColumn::at(place);
        let (input, _) =
            self.inputs.iter().find(|(_, first)| *first == JoinColumn { number: 0, ..column })?;
        Some(Attr {
            input: *input,
            column: self.context.table(*input).column_numbered(column.number)?,
        })
    }

    fn places(&self, class: &Class) -> Vec<usize> {
        class.members.iter().filter_map(|attr| self.place(*attr)).sorted().collect()
    }

    fn keys_of(&self, input: usize) -> Vec<usize> {
        let members = self.graph.classes.iter().flat_map(|class| &class.members);
        members.filter(|attr| attr.input == input).map(|attr| attr.column).collect()
    }

    /// An input's filter, without the sets on its keys.
    fn filter_of(&self, node: &Node) -> Option<Predicate> {
        let filter = node.filter_beside(self.context, &self.keys_of(node.input)).ok()?;
        filter.predicate.renumbered(&|column| self.place(Attr { input: node.input, column }))
    }

    /// The columns of a class have one set, which is put on the first of them.
    fn key_sets(&self) -> impl Iterator<Item = Predicate> {
        self.graph.classes.iter().filter_map(|class| {
            let set = class.set.clone().filter(|set| *set != ValueSet::not_null())?;
            Some(Predicate::Within(*self.places(class).first()?, set))
        })
    }

    /// Two joins have the same shape only if their inputs and other conditions match one for one. Their edges are
    /// the pairs of equal columns.
    fn structure(&self) -> Predicate {
        let classes =
            self.graph.classes.iter().map(|class| self.places(class)).sorted().collect_vec();
        let residual = self.graph.residual.as_ref().map(|residual| {
            (
                residual.columns.iter().map(|attr| self.place(*attr)).collect_vec(),
                &residual.predicate,
            )
        });
        let inputs = self.inputs.iter().map(|(_, first)| first.place()).collect_vec();
        let edges = classes.iter().flat_map(|class| class.iter().array_combinations::<2>());
        with_structure(
            edges.map(|edge| digest(&edge)).chain([digest(&(inputs, &classes, residual))]),
        )
    }

    /// The same join with the conditions of another selection on it.
    pub fn graph_with<'p>(&self, conditions: impl Iterator<Item = &'p Predicate>) -> Result<Graph> {
        let (mut graph, mut filters) = (self.graph.clone(), Vec::new());
        graph.classes.iter_mut().for_each(|class| class.set = Some(ValueSet::not_null()));
        for condition in conditions {
            let Some(first) = condition.columns().first().and_then(|&place| self.attr(place))
            else {
                continue;
            };
            match (condition, graph.classes.iter_mut().find(|class| class.members.contains(&first)))
            {
                (Predicate::Within(_, set), Some(class)) => class.set = Some(set.clone()),
                _ => filters.extend(
                    (condition.renumbered(&|place| Some(self.attr(place)?.column)))
                        .map(|own| (first.input, own)),
                ),
            }
        }
        for Class { members, set } in &graph.classes {
            let within =
                |attr: &Attr| Some((attr.input, Predicate::within(attr.column, set.clone()?)));
            filters.extend(members.iter().filter_map(within));
        }
        for node in &mut graph.nodes {
            let own =
                filters.iter().filter(|(input, _)| *input == node.input).map(|(_, it)| it.clone());
            *node = Node::new(
                self.context,
                node.input,
                Predicate::all(own),
                &self.keys_of(node.input),
            )?
            .into();
        }
        Ok(graph)
    }
}

/// Whether two inputs are in the same classes, by the same columns.
fn joined_alike(graph: &Graph, a: usize, b: usize) -> bool {
    graph.classes.iter().all(|class| {
        let column = |input| class.members.iter().find(|it| it.input == input).map(|it| it.column);
        column(a) == column(b)
    })
}
