//! WITH. Each definition is read once, and each use of it refers to that.

use std::cell::Cell;

use sqlparser::ast::{self, SetExpr, SetOperator};

use super::reader::{Definition, Reader, With, aliases, refuse};
use crate::error::{Error, Result};
use crate::query::relation::Relation;
use crate::types::Name;

/// Far more than a query can use within its limit of tables.
const MOST_DEFINITIONS: usize = 1000;

impl<'a> Reader<'a> {
    pub fn definitions(self, sql: &ast::With) -> Result<With<'a>> {
        let ast::With { with_token: _, recursive, cte_tables } = sql;
        if cte_tables.len() > MOST_DEFINITIONS {
            return Err(Error::invalid(format!(
                "WITH is past the limit of {MOST_DEFINITIONS} names"
            )));
        }
        let mut with = With { definitions: Vec::new(), outer: self.with };
        for ast::Cte { alias, query, from, materialized: _, closing_paren_token: _ } in cte_tables {
            refuse([(from.is_some(), "WITH … FROM")])?;
            let ((name, columns), reader) = (aliases(alias)?, Reader { with: Some(&with), ..self });
            let definition = reader.define(&name, &columns, || match recursive {
                true => reader.recursive(&name, &columns, query),
                false => reader.query(query),
            })?;
            with.definitions.push(definition);
        }
        Ok(with)
    }

    fn define(
        self,
        name: &Name,
        columns: &[Name],
        read: impl FnOnce() -> Result<Relation>,
    ) -> Result<Definition> {
        let before = self.progress.deepest.replace(self.depth);
        let relation = read()?.aliased(Some(name.clone()), columns.to_vec());
        let height = self.progress.deepest.get() - self.depth;
        self.progress.deepest.update(|deepest| deepest.max(before));
        Ok(Definition {
            name: name.clone(),
            place: self.add_subquery(relation),
            height,
            is_used: Cell::new(false),
        })
    }

    /// In its step, the name stands for the anchor. Not every definition of a recursive WITH uses it.
    fn recursive(self, name: &Name, columns: &[Name], query: &ast::Query) -> Result<Relation> {
        let SetExpr::SetOperation { left, op: SetOperator::Union, set_quantifier: _, right: _ } =
            &*query.body
        else {
            return self.query(query);
        };
        refuse([(query.with.is_some(), "WITH within a recursive one")])?;
        self.charge_text(left)?;
        let anchor = self.define(name, columns, || self.body(left, None))?;
        let with = With { definitions: vec![anchor], outer: self.with };
        let union = Reader { with: Some(&with), ..self }.query(query)?;
        Ok(match union.unlimited().0 {
            Relation::Set { left, right, operation: _, all: _ }
                if with.definitions[0].is_used.get() =>
            {
                Relation::Recursive { anchor: left.clone(), step: right.clone() }
            }
            _ => union,
        })
    }

    /// The named subquery that a table's name stands for, if there is one.
    pub fn named(self, name: &Name) -> Result<Option<Relation>> {
        let levels = std::iter::successors(self.with, |with| with.outer);
        let mut all = levels.flat_map(|with| with.definitions.iter().rev());
        let Some(found) = all.find(|it| it.name.folded() == name.folded()) else {
            return Ok(None);
        };
        found.is_used.set(true);
        self.deeper_by(found.height).map(|_| Some(Relation::Named(found.place)))
    }
}
