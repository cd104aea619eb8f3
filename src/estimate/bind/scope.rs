//! Which columns a query can name at some point, and what each stands for.

use std::sync::Arc;

use itertools::Itertools;
use smallvec::SmallVec;
use smol_str::{SmolStr, ToSmolStr, format_smolstr};

use super::scalar::{Attr, Inputs, Scalar, members, rank};
use super::tree::Tree;
use crate::error::{Error, Result};
use crate::estimate::context::Context;
use crate::query::{ColumnRef, Expr, Item};
use crate::types::{Name, Schema, TableRef, digest, suggestion};

/// An expression that a subquery hands on is written into each use of it, up to this size.
const LARGEST_SHARED: usize = 96;

pub type Columns = Vec<(SmolStr, Scalar)>;

/// What a name could mean.
type Found = SmallVec<[Scalar; 1]>;

/// Some joined and filtered inputs, and the columns that they offer.
#[derive(Clone)]
pub struct Block {
    pub tree: Tree,
    pub scope: Scope,
}

impl Block {
    pub fn of_value(tree: Tree, value: Scalar) -> Self {
        Self { tree, scope: Scope::of_list(vec![("value".into(), value)]) }
    }

    /// Whether it reads a column of an outer query.
    pub fn is_correlated(&self) -> bool {
        let listed = self.scope.sources.iter().flat_map(|source| &source.listed);
        listed.fold(self.tree.mentions(), |inputs, (_, value)| inputs | value.inputs())
            & !self.tree.inputs()
            != 0
    }

    /// The same on new inputs, which are copies of its own. It must not be correlated.
    pub fn copied(&self, context: &mut Context) -> Result<Self> {
        let (first, own) = (context.inputs.len(), self.tree.inputs());
        for input in members(own) {
            context.add(context.inputs[input].clone())?;
        }
        let input = |old: usize| first + rank(own, old);
        let moved = |value: &Scalar| {
            value.with_columns(|attr| Expr::Column(Attr { input: input(attr.input), ..*attr }))
        };
        let mut tree = self.tree.clone();
        tree.rewrite(&input, &moved);
        Ok(Self { tree, scope: self.scope.mapped(moved) })
    }
}

#[derive(Clone, Default)]
pub struct Scope {
    sources: Vec<FromItem>,
    /// The columns of USING, each of which stands for one of each side.
    merged: Columns,
}

/// A table, or a subquery's select list.
#[derive(Clone, Default)]
struct FromItem {
    alias: Option<Name>,
    /// An input's number and its columns.
    table: Option<(usize, Arc<Schema>)>,
    listed: Columns,
    /// Its columns that USING has merged, which only a qualified name now reaches.
    hidden: Vec<Name>,
    /// Whether it has further columns, whose names are not known.
    is_open: bool,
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

    /// What its own name stands for as a value. A function's row of one column is that column.
    fn whole_row(&self) -> Option<Scalar> {
        let columns = self.columns();
        let (_, first) = columns.first()?;
        Some(if columns.len() == 1 && self.table.is_none() {
            first.clone()
        } else {
            Expr::syntax("?.*", [first.clone()])
        })
    }

    fn unlisted(&self, name: &Name) -> Option<Scalar> {
        let (_, first) = self.listed.first().filter(|_| self.is_open)?;
        Some(Expr::syntax(format_smolstr!("?.{}", name.text), [first.clone()]))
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
        Self::of(FromItem { table: Some((input, schema)), ..FromItem::default() })
    }

    pub fn of_list(mut listed: Columns) -> Self {
        // Nested subqueries could else double an expression at each level.
        for (_, value) in listed.iter_mut().filter(|(_, value)| value.size() > LARGEST_SHARED) {
            let name = format_smolstr!(
                "expression_{:x}",
                digest(&value.with_columns(|attr| Expr::Column(attr.column)))
            );
            let text = format_smolstr!("{name}({})", vec!["?"; value.columns().len()].join(", "));
            *value = Expr::syntax(text, value.columns().into_iter().map(Expr::Column));
        }
        Self::of(FromItem { listed, ..FromItem::default() })
    }

    #[must_use]
    pub fn opened(mut self) -> Self {
        self.sources.iter_mut().for_each(|source| source.is_open = true);
        self
    }

    /// The same names, for other values.
    fn mapped(&self, map: impl Fn(&Scalar) -> Scalar) -> Self {
        let all = |columns: &Columns| {
            columns.iter().map(|(name, value)| (name.clone(), map(value))).collect()
        };
        let source = |source: &FromItem| FromItem {
            alias: source
                .alias
                .clone()
                .or_else(|| Some(Name::unquoted(source.table.as_ref()?.1.name.bare()))),
            table: None,
            listed: all(&source.columns()),
            hidden: source.hidden.clone(),
            is_open: source.is_open,
        };
        Self { sources: self.sources.iter().map(source).collect(), merged: all(&self.merged) }
    }

    /// As a subquery sees it once its rows have been grouped.
    pub fn as_parameters(&self) -> Self {
        self.mapped(|value| value.clone().closed_over(0))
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
            let is_open = self.sources.iter().any(|source| source.is_open);
            self = Self::of_list(columns);
            self.sources[0].is_open = is_open;
        }
        self.sources[0].alias = Some(alias.clone());
        Ok(self)
    }

    /// Makes the computed columns NULL wherever an outer join pads all of the `witnesses`.
    pub fn make_nullable(&mut self, witnesses: Inputs) {
        let values =
            self.sources.iter_mut().flat_map(|source| &mut source.listed).map(|(_, value)| value);
        for value in values.filter(|value| !matches!(value, Expr::Column(_))) {
            *value = value.clone().unless_padded(witnesses);
        }
    }

    /// The columns of both sides of a join. Each of `merged` takes the place of a pair of columns.
    pub fn joined(mut self, mut right: Self, merged: Vec<(Name, Scalar)>) -> Result<Self> {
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
        let taken = merged.iter().map(|(name, _)| name.clone()).collect_vec();
        for scope in [&mut self, &mut right] {
            scope.merged.retain(|(own, _)| !taken.iter().any(|name| name.matches(own)));
            scope.sources.iter_mut().for_each(|source| source.hidden.extend(taken.clone()));
        }
        self.sources.extend(right.sources);
        let merged = merged.into_iter().map(|(name, value)| (name.text, value));
        Ok(Self {
            sources: self.sources,
            merged: merged.chain(self.merged).chain(right.merged).collect(),
        })
    }

    /// `None` if the name is not of this scope, and so may be of an enclosing query's.
    fn find(&self, column: &ColumnRef) -> Result<Option<Scalar>> {
        let mut found = Found::new();
        if column.qualifier.is_empty() {
            found = named(&self.merged, &column.name);
            for source in &self.sources {
                if !source.hidden.iter().any(|hidden| column.name.matches(&hidden.text)) {
                    found.extend(source.find(&column.name)?);
                }
            }
        } else if let Some(source) =
            self.sources.iter().find(|source| source.answers_to(&column.qualifier))
        {
            found = source.find(&column.name)?;
            if found.is_empty() {
                let missing = || missing(&column.name, std::slice::from_ref(source));
                return source.unlisted(&column.name).map(Some).ok_or_else(missing);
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
                [] => {
                    let sources =
                        || outer.iter().chain([self]).rev().flat_map(|scope| &scope.sources);
                    let named = sources()
                        .find(|source| source.answers_to(std::slice::from_ref(&column.name)));
                    let found = named
                        .and_then(FromItem::whole_row)
                        .or_else(|| sources().find_map(|it| it.unlisted(&column.name)));
                    let nearest = outer.last().filter(|_| self.sources.is_empty()).unwrap_or(self);
                    found.ok_or_else(|| missing(&column.name, &nearest.sources))
                }
                qualifier => Err(no_table(qualifier)),
            })
        })
    }

    /// The same for an expression that is no condition, whose subqueries are not looked into.
    pub fn value(&self, expr: &Expr, outer: &[Self]) -> Result<Scalar> {
        self.bind(expr, outer).map(Scalar::sealed)
    }

    pub fn star(&self, qualifier: &[Name]) -> Result<Columns> {
        if qualifier.is_empty() {
            let own = self.sources.iter().flat_map(|source| {
                let is_hidden = |own: &str| source.hidden.iter().any(|name| name.matches(own));
                source.columns().into_iter().filter(move |(own, _)| !is_hidden(own))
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
                Ok(vec![(name, self.value(expr, outer)?)])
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
    let place = if sources.is_empty() {
        "a query without FROM".to_owned()
    } else {
        tables.unique().join(" or ")
    };
    Error::invalid(format!("no column {:?} in {place}{hint}", name.text))
}

fn no_table(qualifier: &[Name]) -> Error {
    Error::invalid(format!(
        "no table or alias {:?} in the query",
        qualifier.iter().map(|part| &part.text).join(".")
    ))
}
