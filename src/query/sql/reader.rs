//! What the readers of all clauses share: names in scope, refusals and the bound on depth.

use std::cell::{Cell, RefCell};

use sqlparser::ast;

use crate::error::{Error, Result};
use crate::query::expr::Expr;
use crate::query::relation::Relation;
use crate::types::Name;

/// How deeply expressions and subqueries may nest. A chain of AND or OR counts as one level, and a named
/// subquery as if it were written where it is used.
pub const DEEPEST: usize = 100;

/// Twice what the longest text holds. What is read or copied more than once counts each time.
const MOST_NODES: usize = 1 << 20;
/// Steps that are much quicker than reading a node, such as a byte of text, count as one for so many.
pub const STEPS_PER_NODE: usize = 16;

/// What has been read of one statement.
#[derive(Default)]
pub struct Progress {
    pub subqueries: RefCell<Vec<Relation>>,
    pub deepest: Cell<usize>,
    nodes: Cell<usize>,
}

/// A place in a statement.
#[derive(Clone, Copy)]
pub struct Reader<'a> {
    pub progress: &'a Progress,
    pub depth: usize,
    /// The nearest WITH, and the named windows of the nearest SELECT.
    pub with: Option<&'a With<'a>>,
    pub windows: &'a [ast::NamedWindowDefinition],
}

pub struct With<'a> {
    pub definitions: Vec<Definition>,
    pub outer: Option<&'a With<'a>>,
}

pub struct Definition {
    pub name: Name,
    /// Its place among the subqueries, and how many levels it has.
    pub place: usize,
    pub height: usize,
    pub is_used: Cell<bool>,
}

impl Reader<'_> {
    /// One level down.
    pub fn deeper(self) -> Result<Self> {
        self.deeper_by(1)
    }

    pub fn deeper_by(self, levels: usize) -> Result<Self> {
        let depth =
            Some(self.depth + levels).filter(|depth| *depth <= DEEPEST).ok_or_else(too_deep)?;
        self.progress.deepest.update(|deepest| deepest.max(depth));
        self.charge(1).map(|()| Self { depth, ..self })
    }

    /// For SQL that is about to be read again. Its nodes are counted as they come, but not their text.
    pub fn charge_text(self, sql: &impl ToString) -> Result<()> {
        self.charge(sql.to_string().len() / STEPS_PER_NODE)
    }

    pub fn copy(self, expr: &Expr) -> Result<Expr> {
        self.charge(expr.size()).map(|()| expr.clone())
    }

    pub fn charge(self, more: usize) -> Result<()> {
        self.progress.nodes.update(|nodes| nodes + more);
        match self.progress.nodes.get() <= MOST_NODES {
            true => Ok(()),
            false => {
                Err(Error::invalid(format!("the query is past the limit of {MOST_NODES} parts")))
            }
        }
    }

    /// Returns its place.
    pub fn add_subquery(self, subquery: Relation) -> usize {
        let mut all = self.progress.subqueries.borrow_mut();
        all.push(subquery);
        all.len() - 1
    }
}

pub fn too_deep() -> Error {
    Error::invalid(format!("the query nests past the limit of {DEEPEST} levels"))
}

pub fn name(ident: &ast::Ident) -> Name {
    Name { text: ident.value.as_str().into(), quoted: ident.quote_style.is_some() }
}

pub fn names(parts: &ast::ObjectName) -> Result<Vec<Name>> {
    let part = |part: &ast::ObjectNamePart| {
        part.as_ident().map(name).ok_or_else(|| Error::unsupported("a name that is computed"))
    };
    parts.0.iter().map(part).collect()
}

/// A table's alias, and those of its columns.
pub fn aliases(alias: &ast::TableAlias) -> Result<(Name, Vec<Name>)> {
    let ast::TableAlias { explicit: _, name: alias, columns, at } = alias;
    refuse([(at.is_some(), "an alias with AT")])?;
    Ok((
        name(alias),
        columns
            .iter()
            .map(|ast::TableAliasColumnDef { name: column, data_type: _ }| name(column))
            .collect(),
    ))
}

/// Fails on the first of the `constructs` that is present.
pub fn refuse<const N: usize>(constructs: [(bool, &str); N]) -> Result<()> {
    match constructs.into_iter().find(|(present, _)| *present) {
        Some((_, construct)) => Err(Error::unsupported(construct)),
        None => Ok(()),
    }
}
