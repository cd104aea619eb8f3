//! The profile of a result, from which the next operator is estimated.

use std::sync::Arc;

use itertools::Itertools;

use crate::estimate::binder::Block;
use crate::estimate::context::{Attr, Context, Count, Input, Scalar};
use crate::estimate::join::{Graph, Tree};
use crate::estimate::scope::Scope;
use crate::query::{
    Column, ColumnType, Error, Expr, Interval, Key, Result, Rows, Schema, TableRef, ValueSet,
    type_of,
};
use crate::stats::{Outline, Settings, Table, digest};

/// What a page holds besides rows, as in PostgreSQL.
const PAGE_HEADER: f64 = 24.0;

#[derive(Debug, Clone, PartialEq)]
pub struct ColumnSummary {
    pub column: Column,
    pub outline: Outline,
    /// A digest of the expression that gives it, so that feedback tells it from another.
    pub(super) source: u64,
}

/// The pages that rows of a width fill. No row spans two, unless it is larger than one.
pub fn pages(rows: f64, width: f64, page_bytes: f64) -> f64 {
    let per_page = (page_bytes - PAGE_HEADER) / width.max(1.0);
    (rows / if per_page >= 1.0 { per_page.floor() } else { 1.0 / (1.0 / per_page).ceil() }).ceil()
}

impl Context<'_> {
    /// The count of a tree that an operator takes whole, and that thus cannot see an outer query.
    pub fn closed_count(&self, tree: &Tree) -> Result<Count> {
        match tree.mentions() & !tree.inputs() {
            0 => self.count(tree),
            _ => Err(Error::unsupported(
                "a correlated subquery with groups, a LIMIT or a set operation",
            )),
        }
    }

    /// The block's columns. Their distinct counts are not yet capped by its rows.
    pub fn summaries(&self, block: &Block) -> Result<Vec<ColumnSummary>> {
        let graph = self.loose_graph(&block.tree)?;
        block
            .scope
            .star(&[])?
            .into_iter()
            .map(|(name, value)| self.summary(&graph, &name, &value))
            .collect()
    }

    pub fn summary(&self, graph: &Graph, name: &str, value: &Scalar) -> Result<ColumnSummary> {
        let (value, source) = (&value.padded(0), graph.digest(value));
        if let Expr::Column(attr) = value {
            return Ok(ColumnSummary {
                column: Column::new(name, self.kind(*attr)),
                outline: self.outline(graph, *attr),
                source,
            });
        }
        let attrs = value.columns();
        let columns = attrs.iter().map(|attr| self.column(*attr)).collect_vec();
        let numbered = value.with_columns(|attr| {
            Expr::Column(attrs.iter().position(|other| other == attr).unwrap_or_default())
        });
        let kind = type_of(numbered, &columns)?.unwrap_or(ColumnType::Unknown);
        let mut outline = Outline::unknown(kind);
        // An expression has no more values than the columns that it reads have combinations.
        outline.distinct = attrs.iter().map(|attr| self.outline(graph, *attr).distinct).product();
        if kind == ColumnType::Bool {
            outline.distinct = Some(outline.distinct.map_or(2.0, |values| values.min(2.0)));
        }
        if let Expr::Literal(constant) = value {
            outline.extent = Key::of(constant).map_or(outline.extent, Interval::point);
        }
        Ok(ColumnSummary { column: Column::new(name, kind), outline, source })
    }

    /// A column after its filter. A join column keeps the fewest values that its class has.
    pub fn outline(&self, graph: &Graph, attr: Attr) -> Outline {
        let mut outline = self.table(attr.input).outline(attr.column);
        let Some(set) = graph.filter(attr.input).set_on(attr.column) else { return outline };
        let class = graph.classes.iter().find(|class| class.members.contains(&attr));
        let partners = class
            .filter(|class| class.set.is_some())
            .map_or(std::slice::from_ref(&attr), |class| &class.members);
        outline.distinct = partners
            .iter()
            .filter_map(|attr| self.distinct_within(*attr, Some(set)))
            .reduce(f64::min);
        outline.null_share = if *set == ValueSet::NULL {
            Some(1.0)
        } else {
            outline.null_share.filter(|_| set.has_null()).or((!set.has_null()).then_some(0.0))
        };
        let hull = set
            .ranges(self.kind(attr))
            .reduce(Interval::hull)
            .map(|hull| hull.intersect(&outline.extent));
        outline.extent = hull.filter(|hull| !hull.is_empty()).unwrap_or(outline.extent);
        outline
    }

    /// Makes an operator's result an input like any blind table.
    pub fn derive(&mut self, count: Count, columns: Vec<ColumnSummary>) -> Result<Block> {
        let contents = digest(&columns.iter().map(|column| column.source).collect_vec());
        let (columns, mut outlines): (Vec<_>, Vec<_>) =
            columns.into_iter().map(|summary| (summary.column, summary.outline)).unzip();
        outlines.iter_mut().for_each(|outline| {
            outline.distinct = outline.distinct.map(|values| values.min(count.rows))
        });
        let name = TableRef::parse("subquery").to_name()?;
        let schema = Schema {
            name,
            columns,
            key: Vec::new(),
            annotations: Default::default(),
            foreign_keys: Vec::new(),
        };
        let table = Arc::new(Table::declared(
            schema,
            Rows::new(count.rows.min(Rows::MOST))?,
            outlines.into(),
            Settings::default(),
        ));
        let names =
            table.schema.columns.iter().map(|column| column.name.as_str().into()).collect_vec();
        let input = self.add(Input {
            label: count.operator.to_lowercase(),
            table,
            derivation: Some(count),
            contents,
        })?;
        let listed = names
            .into_iter()
            .enumerate()
            .map(|(column, name)| (name, Expr::Column(Attr { input, column })));
        Ok(Block { tree: Tree::Input(input), scope: Scope::of_list(listed.collect()) })
    }
}
