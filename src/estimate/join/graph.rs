//! An inner join in canonical form: filters, classes of equal columns, and whatever is left.

use std::rc::Rc;
use std::sync::Arc;

use itertools::Itertools;
use smallvec::SmallVec;

use super::signature::{Label, refine_colours};
use crate::error::Result;
use crate::estimate::bind::{Attr, Inputs, Scalar};
use crate::estimate::context::{Context, Filter};
use crate::query::{Expr, Predicate};
use crate::stats::{Signature, Table};
use crate::types::{ValueSet, digest};

/// Neither the order of tables and conditions, nor a condition that the others imply, changes it.
#[derive(Debug, Clone)]
pub struct Graph {
    /// In an order that depends only on what they are.
    pub nodes: Vec<Rc<Node>>,
    pub classes: Vec<Class>,
    pub residual: Option<Rc<Residual>>,
    pub signature: Signature,
}

#[derive(Debug)]
pub struct Node {
    pub input: usize,
    /// With all that its classes imply: no NULL, and any filter on a partner's key.
    pub filter: Rc<Filter>,
    /// The columns that are in classes, and the filter without their sets of values.
    keys: SmallVec<[usize; 8]>,
    beside_keys: Rc<Filter>,
    pub opaque_terms: Vec<String>,
    label: Label,
    table: Arc<Table>,
}

pub type Members = SmallVec<[Attr; 4]>;

/// Columns of different inputs that are all equal.
#[derive(Debug, Clone, Hash)]
pub struct Class {
    /// One of each input, in the order of the nodes.
    pub members: Members,
    /// The values that the filters leave to them, if they are all of one type.
    pub set: Option<ValueSet>,
}

/// The other conditions on several inputs.
#[derive(Debug)]
pub struct Residual {
    /// Its columns are places in `columns`.
    pub predicate: Predicate,
    pub columns: Vec<Attr>,
    pub opaque_terms: Vec<String>,
    /// The predicate without its constants and its columns' names.
    pub shape: String,
}

impl Node {
    pub fn new(context: &Context, input: usize, filter: Predicate, keys: &[usize]) -> Result<Self> {
        let name = |&column: &usize| context.table(input).schema.columns[column].name.clone();
        Ok(Self {
            input,
            keys: keys.into(),
            beside_keys: context.filter(input, without_sets(&filter, keys))?,
            opaque_terms: filter.terms().iter().map(|term| term.expr.shape(&name)).collect(),
            table: context.inputs[input].table.clone(),
            label: Label::new(context, input, &filter),
            filter: context.filter(input, filter)?,
        })
    }

    /// Its filter without the sets of values of some of its keys, which a join applies in its own way.
    pub fn filter_beside(&self, context: &Context, columns: &[usize]) -> Result<Rc<Filter>> {
        match columns {
            [] => Ok(self.filter.clone()),
            _ if self.keys.iter().all(|key| columns.contains(key)) => Ok(self.beside_keys.clone()),
            _ => context.filter(self.input, without_sets(&self.filter.predicate, columns)),
        }
    }
}

fn without_sets(filter: &Predicate, columns: &[usize]) -> Predicate {
    let is_kept = |part: &&_| !matches!(part, Predicate::Within(on, _) if columns.contains(on));
    let kept = filter.conjuncts().iter().filter(is_kept).cloned().collect_vec();
    <[_; 1]>::try_from(kept).map_or_else(Predicate::All, |[only]| only)
}

impl Class {
    /// Whether the filters leave it one value, so that any rows that pass them are equal on it.
    pub fn is_constant(&self) -> bool {
        self.set.as_ref().is_some_and(|set| matches!(set.intervals(), [only] if only.is_point()))
    }

    pub fn inputs(&self) -> Inputs {
        self.members.iter().fold(0, |inputs, attr| inputs | 1 << attr.input)
    }
}

impl Graph {
    /// Puts the nodes and the classes in their order. An input's `role` breaks a tie.
    pub fn ordered(
        context: &Context,
        mut nodes: Vec<Rc<Node>>,
        mut classes: Vec<Class>,
        role: impl Fn(usize) -> Option<u64>,
    ) -> Self {
        let mut labels: SmallVec<[_; 16]> = SmallVec::from_elem([0; 2], context.inputs.len());
        nodes.iter().for_each(|node| labels[node.input] = node.label.digests);
        let inputs = nodes.iter().fold(0, |inputs, node| inputs | 1 << node.input);
        let numbered = |attr: &Attr| Attr {
            column: context.table(attr.input).lineage.number(attr.column),
            ..*attr
        };
        let members = classes.iter().map(|class| class.members.iter().map(numbered).collect());
        let [shape, exact] = refine_colours(&mut labels, inputs, &members.collect_vec());
        nodes.sort_by(|a, b| {
            labels[a.input].cmp(&labels[b.input]).then_with(|| role(a.input).cmp(&role(b.input)))
        });
        let rank = |attr: &Attr| rank(&nodes, attr);
        classes.iter_mut().for_each(|class| class.members.sort_by_key(rank));
        classes.sort_by_key(|class| rank(&class.members[0]));
        let filters = nodes.iter().flat_map(|node| &node.label.filters).copied();
        let filters = filters.sorted_unstable().dedup().collect();
        Self { nodes, classes, residual: None, signature: Signature { exact, shape, filters } }
    }

    pub fn set_residual(&mut self, residual: Rc<Residual>) {
        let ranks = residual.columns.iter().map(|attr| self.rank(attr)).collect_vec();
        self.signature.exact = digest(&(self.signature.exact, &ranks, &residual.predicate));
        self.signature.shape = digest(&(self.signature.shape, &ranks, &residual.shape));
        self.residual = Some(residual);
    }

    pub fn is_contradictory(&self) -> bool {
        let filters = self.nodes.iter().map(|node| &node.filter.predicate);
        filters.chain(self.residual.iter().map(|it| &it.predicate)).contains(&Predicate::FALSE)
    }

    pub fn node(&self, input: usize) -> Option<&Node> {
        self.nodes.iter().find(|node| node.input == input).map(Rc::as_ref)
    }

    pub fn filter(&self, input: usize) -> &Predicate {
        self.node(input).map_or(const { &Predicate::TRUE }, |node| &node.filter.predicate)
    }

    /// An input's filter, without the demand that its keys are not NULL, unless a condition `reads` them.
    /// That demand tells little about the condition, and would set most sub-plans apart.
    pub fn filter_unjoined(
        &self,
        context: &Context,
        input: usize,
        reads: &[Attr],
    ) -> Result<Rc<Filter>> {
        let Some(node) = self.node(input) else { return context.filter(input, Predicate::TRUE) };
        let classes = self.classes.iter().filter(|it| it.set == Some(ValueSet::not_null()));
        let keys = classes.flat_map(|class| &class.members);
        let keys = keys.filter(|attr| attr.input == input && !reads.contains(attr));
        node.filter_beside(context, &keys.map(|attr| attr.column).collect_vec())
    }

    /// A digest of an expression, whatever the order of the query's tables.
    pub fn digest(&self, value: &Scalar) -> u64 {
        digest(&value.with_columns(|attr| Expr::Column(self.rank(attr))))
    }

    /// A column's place, whatever the order of the query's tables and of their columns.
    pub fn rank(&self, attr: &Attr) -> (Option<usize>, usize) {
        rank(&self.nodes, attr)
    }

    /// The first column of the class that this one is in, or else itself.
    pub fn representative(&self, attr: Attr) -> Attr {
        let class =
            self.classes.iter().find(|class| class.set.is_some() && class.members.contains(&attr));
        class.map_or(attr, |class| class.members[0])
    }
}

fn rank(nodes: &[Rc<Node>], attr: &Attr) -> (Option<usize>, usize) {
    let at = nodes.iter().position(|node| node.input == attr.input);
    (at, at.map_or(attr.column, |at| nodes[at].table.lineage.number(attr.column)))
}
