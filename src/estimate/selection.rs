//! Binds a query on one table to the catalog.

use itertools::Itertools;

use crate::query::{
    ColumnRef, Error, Expr, Limit, Name, Predicate, Relation, Result, Rows, TableRef, bind,
};
use crate::stats::{Catalog, Report, Table};

/// The rows of one table that pass a predicate, up to a limit.
pub struct Selection<'a> {
    pub table: &'a Table,
    pub predicate: Predicate,
    pub limit: Limit,
}

impl<'a> Selection<'a> {
    pub fn bind(catalog: &'a Catalog, relation: &Relation) -> Result<Self> {
        Self::bind_aliased(catalog, relation).map(|(selection, _)| selection)
    }

    fn bind_aliased<'r>(
        catalog: &'a Catalog,
        relation: &'r Relation,
    ) -> Result<(Self, Option<&'r Name>)> {
        let input = match relation {
            Relation::Table { name, alias } => {
                let table = catalog.resolve(name)?;
                let selection = Self { table, predicate: Predicate::TRUE, limit: Limit::default() };
                return Ok((selection, alias.as_ref()));
            }
            Relation::Filter { input, .. }
            | Relation::Project { input, .. }
            | Relation::Limit { input, .. } => input,
        };
        let (mut selection, alias) = Self::bind_aliased(catalog, input)?;
        let table = selection.table;
        let mut resolve = |column: &ColumnRef| resolve(table, alias, column).map(Expr::Column);
        match relation {
            Relation::Filter { .. } if selection.limit != Limit::default() => {
                return Err(Error::unsupported("a filter over a LIMIT"));
            }
            Relation::Filter { condition, .. } => {
                let bound = bind(condition.map_columns(&mut resolve)?, &table.schema.columns)?;
                selection.predicate = Predicate::all([selection.predicate, bound]);
            }
            Relation::Project { columns, .. } => {
                columns.iter().try_for_each(|column| column.map_columns(&mut resolve).map(drop))?;
            }
            Relation::Limit { limit, .. } => selection.limit = selection.limit.then(*limit),
            Relation::Table { .. } => {}
        }
        Ok((selection, alias))
    }

    /// What it says about the predicate that the query returned `rows`.
    pub fn report(self, rows: Rows, stopped_early: bool) -> Result<Report> {
        let Limit { count, offset } = self.limit;
        let returned = rows.get();
        if let Some(count) = count.filter(|&count| returned > count as f64) {
            return Err(Error::invalid(format!(
                "a query with LIMIT {count} cannot return {returned} rows"
            )));
        }
        // No rows past an offset say only that there are at least none.
        let nothing_known = offset > 0 && returned == 0.0;
        Ok(Report {
            predicate: self.predicate,
            rows: if nothing_known { rows } else { Rows::new(returned + offset as f64)? },
            at_least: stopped_early
                || nothing_known
                || count.is_some_and(|count| returned == count as f64),
        })
    }
}

fn resolve(table: &Table, alias: Option<&Name>, column: &ColumnRef) -> Result<usize> {
    let name = &table.schema.name;
    let qualified = match (&column.qualifier[..], alias) {
        ([], _) => true,
        ([only], Some(alias)) => only.matches(&alias.text) || alias.matches(&only.text),
        ([only], None) => only.matches(name.bare()),
        (several, alias) => alias.is_none() && TableRef::new(several.to_vec()).matches(name),
    };
    if !qualified {
        let qualifier = column.qualifier.iter().map(|part| &part.text).join(".");
        return Err(Error::invalid(format!("no table or alias {qualifier:?} in the query")));
    }
    table.schema.resolve(&column.name)
}
