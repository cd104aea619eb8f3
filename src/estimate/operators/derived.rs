//! Makes an operator's result an input like any blind table.

use std::rc::Rc;
use std::sync::Arc;

use itertools::Itertools;

use super::profile::ColumnSummary;
use crate::error::Result;
use crate::estimate::answer::Basis;
use crate::estimate::bind::{Attr, Block, Scope, Tree};
use crate::estimate::context::{Cardinality, Context, Input, ResultModel};
use crate::query::Expr;
use crate::stats::{Settings, Table};
use crate::types::{Rows, Schema, TableRef, digest};

pub struct Derived {
    pub count: Cardinality,
    pub columns: Vec<ColumnSummary>,
    pub model: Option<Rc<dyn ResultModel>>,
    /// Whether its rows are those for each row of what it is joined to, so that it has more values than rows.
    pub is_per_row: bool,
}

impl Derived {
    pub fn new(count: Cardinality, columns: Vec<ColumnSummary>) -> Self {
        Self { count, columns, model: None, is_per_row: false }
    }

    #[must_use]
    pub fn modelled_by(self, model: impl ResultModel + 'static) -> Self {
        Self { model: Some(Rc::new(model)), ..self }
    }

    pub fn add_to(self, context: &mut Context) -> Result<Block> {
        let Self { count, mut columns, model, is_per_row } = self;
        let contents = digest(&columns.iter().map(|column| column.source).collect_vec());
        let input = context.inputs.len();
        let listed = columns.iter().enumerate().map(|(column, summary)| {
            let value = Expr::Column(Attr { input, column });
            (
                summary.column.name.as_str().into(),
                if summary.is_opaque { value.opaque() } else { value },
            )
        });
        let listed = listed.collect_vec();
        // An outer join tells that it has padded an input by its first column.
        columns.extend(listed.is_empty().then(|| ColumnSummary::opaque("", 0)));
        let (columns, mut declared): (Vec<_>, Vec<_>) =
            columns.into_iter().map(|summary| (summary.column, summary.stats)).unzip();
        for stats in declared.iter_mut().filter(|_| !is_per_row) {
            stats.distinct = stats.distinct.map(|values| values.min(count.rows));
        }
        let name = TableRef::parse("subquery").to_name()?;
        let schema = Schema {
            name,
            columns,
            key: Vec::new(),
            annotations: Default::default(),
            foreign_keys: Vec::new(),
        };
        let rows = Rows::new(count.rows.min(Rows::MOST))?;
        let table = Arc::new(Table::declared(schema, rows, declared.into(), Settings::default()));
        let label = count.operator.to_lowercase();
        context.add(Input {
            label,
            table,
            derivation: Some(count),
            contents,
            model,
            is_per_row,
        })?;
        Ok(Block { tree: Tree::Input(input), scope: Scope::of_list(listed) })
    }
}

/// A tree's rows, times a factor that is only a guess. That is a cross join with an input of so many rows, which
/// leaves the tables their samples, and keeps a report on the whole from being taken for one on them.
pub fn guessed(context: &mut Context, tree: Tree, factor: f64, construct: &str) -> Result<Tree> {
    context.note_terms(&[construct.to_owned()]);
    let count = Cardinality::of_no_table(
        "guess",
        factor,
        Basis::RuleOfThumb,
        [digest(&(construct, factor.to_bits())); 2],
    );
    let guess = Derived { is_per_row: true, ..Derived::new(count, Vec::new()) }.add_to(context)?;
    Ok(Tree::inner([tree, guess.tree], Vec::new()))
}
