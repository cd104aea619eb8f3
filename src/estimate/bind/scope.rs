//! Which columns a query can name at some point, and what each stands for.

use std::sync::Arc;

use itertools::Itertools;
use smallvec::SmallVec;
use smol_str::{SmolStr, ToSmolStr, format_smolstr};

use super::scalar::{Attr, Scalar};
use super::tree::Tree;
use crate::error::{Error, Result};
use crate::query::{ColumnRef, Expr, Item, Operator};
use crate::types::{Name, Schema, TableRef, digest, suggestion};

/// An expression that a subquery hands on is written into each use of it, up to this size.
const LARGEST_SHARED: usize = 32;

pub type Columns = Vec<(SmolStr, Scalar)>;

/// What a name could mean.
type Found = SmallVec<[Scalar; 1]>;

/// Some joined and filtered inputs, and the columns that they offer.
pub struct Block {
    pub tree: Tree,
    pub scope: Scope,
}

#[derive(Clone, Default)]
pub struct Scope {
    sources: Vec<FromItem>,
    /// The columns of USING, each of which stands for one of each side.
    merged: Columns,
}

/// A table, or a subquery's select list.
#[derive(Clone)]
struct FromItem {
    alias: Option<Name>,
    /// An input's number and its columns.
    table: Option<(usize, Arc<Schema>)>,
    listed: Columns,
    /// Its columns that USING has merged, which only a qualified name now reaches.
    hidden: Vec<Scalar>,
}

impl FromItem {
    fn answers_to(&self, qualifier: &[Name]) -> bool {
        match (qualifier, &self.alias, &self.table) {
            ([only], Some(alias), _) => only.matches(&alias.text) || alias.matches(&only.text),
            ([only], None, Some((_, schema))) => only.matches(schema.name.bare()),
            (several, None, Some((_, schema))) => {
                TableRef::new(several.to_vec()).matches(&schema.name)
            }
            _ => false,
        }
    }

    fn label(&self) -> Option<SmolStr> {
        let table = || self.table.as_ref().map(|(_, schema)| schema.name.to_smolstr());
        self.alias.as_ref().map(|alias| alias.text.clone()).or_else(table)
    }

    fn find(&self, name: &Name) -> Result<Found> {
        Ok(match &self.table {
            Some((input, schema)) => Found::from_iter(
                schema.find(name)?.map(|column| Expr::Column(Attr { input: *input, column })),
            ),
            None => named(&self.listed, name),
        })
    }

    fn columns(&self) -> Columns {
        let Some((input, schema)) = &self.table else { return self.listed.clone() };
        let columns = schema.columns.iter().enumerate();
        columns
            .map(|(column, named)| {
                (named.name.as_str().into(), Expr::Column(Attr { input: *input, column }))
            })
            .collect()
    }
}

fn named(columns: &Columns, name: &Name) -> Found {
    columns.iter().filter(|(own, _)| name.matches(own)).map(|(_, value)| value.clone()).collect()
}

impl Scope {
    pub fn of_table(input: usize, schema: Arc<Schema>) -> Self {
        Self::of(FromItem {
            alias: None,
            table: Some((input, schema)),
            listed: Vec::new(),
            hidden: Vec::new(),
        })
    }

    pub fn of_list(mut listed: Columns) -> Self {
        // Nested subqueries could else double an expression at each level.
        for (_, value) in listed.iter_mut().filter(|(_, value)| value.size() > LARGEST_SHARED) {
            let name = format_smolstr!(
                "expression_{:x}",
                digest(&value.with_columns(|attr| Expr::Column(attr.column)))
            );
            *value = Expr::Apply(
                Operator::Call(name),
                value.columns().into_iter().map(Expr::Column).collect(),
            );
        }
        Self::of(FromItem { alias: None, table: None, listed, hidden: Vec::new() })
    }

    fn of(source: FromItem) -> Self {
        Self { sources: vec![source], merged: Vec::new() }
    }

    pub fn aliased(mut self, alias: &Name, names: &[Name]) -> Result<Self> {
        if self.sources.len() > 1 || !names.is_empty() {
            let mut columns = self.star(&[])?;
            if names.len() > columns.len() {
                return Err(Error::invalid(format!(
                    "{:?} has {} columns, but {} are named",
                    alias.text,
                    columns.len(),
                    names.len()
                )));
            }
            columns.iter_mut().zip(names).for_each(|(column, name)| column.0 = name.text.clone());
            self = Self::of_list(columns);
        }
        self.sources[0].alias = Some(alias.clone());
        Ok(self)
    }

    /// Makes the computed columns NULL wherever an outer join pads the input `witness`.
    pub fn make_nullable(&mut self, witness: usize) {
        let values =
            self.sources.iter_mut().flat_map(|source| &mut source.listed).map(|(_, value)| value);
        for value in values.filter(|value| !matches!(value, Expr::Column(_))) {
            *value = value.clone().unless_padded(witness);
        }
    }

    /// The columns of both sides of a join. Each of `merged` takes the place of a pair of columns.
    pub fn joined(
        mut self,
        mut right: Self,
        merged: Vec<(SmolStr, Scalar, [Scalar; 2])>,
    ) -> Result<Self> {
        let is_taken = |label: &SmolStr| {
            self.sources
                .iter()
                .filter_map(FromItem::label)
                .any(|other| Name::unquoted(other).matches(label))
        };
        if let Some(twice) = right.sources.iter().filter_map(FromItem::label).find(is_taken) {
            return Err(Error::invalid(format!(
                "two tables are called {twice:?} in the query; give one an alias"
            )));
        }
        for (side, scope) in [&mut self, &mut right].into_iter().enumerate() {
            let taken = merged.iter().map(|(_, _, pair)| pair[side].clone()).collect_vec();
            scope.merged.retain(|(_, value)| !taken.contains(value));
            scope.sources.iter_mut().for_each(|source| source.hidden.extend(taken.clone()));
        }
        self.sources.extend(right.sources);
        let merged = merged.into_iter().map(|(name, value, _)| (name, value));
        Ok(Self {
            sources: self.sources,
            merged: merged.chain(self.merged).chain(right.merged).collect(),
        })
    }

    /// `None` if the name is not of this scope, and so may be of an enclosing query's.
    pub fn find(&self, column: &ColumnRef) -> Result<Option<Scalar>> {
        let mut found = Found::new();
        if column.qualifier.is_empty() {
            found = named(&self.merged, &column.name);
            for source in &self.sources {
                found.extend(
                    source
                        .find(&column.name)?
                        .into_iter()
                        .filter(|value| !source.hidden.contains(value)),
                );
            }
        } else if let Some(source) =
            self.sources.iter().find(|source| source.answers_to(&column.qualifier))
        {
            found = source.find(&column.name)?;
            if found.is_empty() {
                return Err(missing(&column.name, std::slice::from_ref(source)));
            }
        }
        found.into_iter().at_most_one().map_err(|_| {
            Error::invalid(format!("column {:?} is ambiguous; name its table", column.name.text))
        })
    }

    /// Binds an expression in this scope, and failing that in the `outer` ones, the nearest last.
    pub fn bind(&self, expr: &Expr, outer: &[Self]) -> Result<Scalar> {
        expr.map_columns(&mut |column| {
            let mut scopes = outer.iter().chain([self]).rev();
            scopes.find_map(|scope| scope.find(column).transpose()).unwrap_or_else(|| match &column
                .qualifier[..]
            {
                [] => Err(missing(&column.name, &self.sources)),
                qualifier => Err(no_table(qualifier)),
            })
        })
    }

    pub fn star(&self, qualifier: &[Name]) -> Result<Columns> {
        if qualifier.is_empty() {
            let own = self.sources.iter().flat_map(|source| {
                source.columns().into_iter().filter(|(_, value)| !source.hidden.contains(value))
            });
            return Ok(self.merged.iter().cloned().chain(own).collect());
        }
        let source = self.sources.iter().find(|source| source.answers_to(qualifier));
        source.map(FromItem::columns).ok_or_else(|| no_table(qualifier))
    }

    pub fn select(&self, items: &[Item], outer: &[Self]) -> Result<Columns> {
        let columns = items.iter().map(|item| match item {
            Item::Star(qualifier) => self.star(qualifier),
            Item::Named(expr, alias) => {
                let name =
                    alias.as_ref().map_or_else(|| expr.default_name(), |alias| alias.text.clone());
                Ok(vec![(name, self.bind(expr, outer)?)])
            }
        });
        columns.flatten_ok().collect()
    }
}

fn missing(name: &Name, sources: &[FromItem]) -> Error {
    let hint =
        suggestion(&name.text, sources.iter().flat_map(FromItem::columns).map(|(name, _)| name));
    let tables = sources.iter().map(|source| match &source.table {
        Some((_, schema)) => schema.name.to_smolstr(),
        None => source.label().unwrap_or_else(|| "the subquery".into()),
    });
    Error::invalid(format!("no column {:?} in {}{hint}", name.text, tables.unique().format(" or ")))
}

fn no_table(qualifier: &[Name]) -> Error {
    Error::invalid(format!(
        "no table or alias {:?} in the query",
        qualifier.iter().map(|part| &part.text).join(".")
    ))
}
