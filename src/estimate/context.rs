//! The state of one call: a query's inputs, and what has been worked out about them.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;

use foldhash::HashMap;
use itertools::Itertools;

use super::answer::{Answer, Basis, Method};
use super::bind::{Attr, Inputs, members};
use super::table::{Evidence, SampleScanner, answer_by};
use crate::error::{Error, Result};
use crate::query::Predicate;
use crate::stats::{BaseEstimate, Catalog, Mask, Signature, Table, Version};
use crate::types::{Column, ColumnType, TableName, digest};

/// The most inner joins that one call works out. Each outer join that a later condition looks into
/// doubles their number.
const MOST_JOINS: usize = 20_000;

/// A table of the catalog, or the result of an operator in the guise of a blind table.
pub struct Input {
    /// What the query calls it.
    pub label: String,
    pub table: Arc<Table>,
    /// How the rows of an operator's result were arrived at.
    pub derivation: Option<Cardinality>,
    /// A digest of what its columns are, where its rows alone do not settle that.
    pub contents: u64,
}

/// An estimate of part of a query.
#[derive(Debug, Clone)]
pub struct Cardinality {
    pub rows: f64,
    pub basis: Basis,
    pub signature: Signature,
    /// The tables of the catalog that it draws on.
    pub tables: Inputs,
    /// The operator that gives it, in a word.
    pub operator: &'static str,
    /// What the statistics alone said, once feedback on its own signature has been applied.
    pub base_estimate: Option<BaseEstimate>,
}

impl Cardinality {
    /// The result of an operator on this one. `exact` and `shape` tell it from other such operators.
    pub fn then(
        &self,
        operator: &'static str,
        rows: f64,
        basis: Basis,
        [exact, shape]: [u64; 2],
    ) -> Self {
        let signature = Signature {
            exact: digest(&(operator, self.signature.exact, exact)),
            shape: digest(&(operator, self.signature.shape, shape)),
            filters: self.signature.filters.clone(),
        };
        Self { rows, basis, signature, tables: self.tables, operator, base_estimate: None }
    }
}

pub struct Context<'a> {
    pub catalog: &'a Catalog,
    pub method: Method,
    pub inputs: Vec<Input>,
    /// The shapes of the opaque terms that have been priced.
    pub opaque_terms: RefCell<Vec<String>>,
    /// The views that have been used.
    pub views: RefCell<Vec<Arc<Table>>>,
    answers: RefCell<HashMap<(usize, Predicate), Answer>>,
    masks: RefCell<HashMap<(usize, Predicate), Rc<Mask>>>,
    joins: Cell<usize>,
}

impl<'a> Context<'a> {
    pub fn new(catalog: &'a Catalog, method: Method) -> Self {
        let (opaque_terms, views, answers, masks, joins) = Default::default();
        Self { catalog, method, inputs: Vec::new(), opaque_terms, views, answers, masks, joins }
    }

    pub fn add(&mut self, input: Input) -> Result<usize> {
        if self.inputs.len() == Inputs::BITS as usize {
            return Err(Error::invalid(format!(
                "the query is past the limit of {} tables and subqueries",
                Inputs::BITS
            )));
        }
        self.inputs.push(input);
        Ok(self.inputs.len() - 1)
    }

    pub fn table(&self, input: usize) -> &Table {
        &self.inputs[input].table
    }

    /// A column, named with its input's label.
    pub fn column(&self, attr: Attr) -> Column {
        let column = &self.table(attr.input).schema.columns[attr.column];
        Column::new(format!("{}.{}", self.inputs[attr.input].label, column.name), column.kind)
    }

    pub fn kind(&self, attr: Attr) -> ColumnType {
        self.table(attr.input).schema.kind(attr.column)
    }

    pub fn labels(&self, inputs: Inputs) -> Vec<String> {
        members(inputs).map(|input| self.inputs[input].label.clone()).collect()
    }

    pub fn versions(&self, tables: Inputs) -> Vec<(TableName, Version)> {
        let views = self.views.borrow();
        let used =
            members(tables).map(|input| self.table(input)).chain(views.iter().map(Arc::as_ref));
        used.map(|table| (table.schema.name.clone(), table.version)).sorted().dedup().collect()
    }

    /// A bound on the rows of any join of some inputs, outer joins included.
    pub fn most_rows(&self, inputs: Inputs) -> f64 {
        members(inputs).map(|input| self.table(input).row_count.claimed() + 1.0).product::<f64>()
            - 1.0
    }

    pub fn spend_join(&self) -> Result<()> {
        self.joins.set(self.joins.get() + 1);
        match self.joins.get() {
            ..=MOST_JOINS => Ok(()),
            _ => Err(Error::invalid(format!(
                "the query is past the limit of {MOST_JOINS} joins to work out"
            ))),
        }
    }

    /// The rows of one input that pass a predicate, worked out once however many joins need them.
    pub fn answer(&self, input: usize, predicate: &Predicate) -> Result<Answer> {
        let key = (input, predicate.clone());
        if let Some(known) = self.answers.borrow().get(&key) {
            return Ok(*known);
        }
        let Input { table, derivation, .. } = &self.inputs[input];
        let mut answer = answer_by(
            &Evidence::new(table, predicate),
            if derivation.is_some() { Method::Rules } else { self.method },
        )?;
        derivation.iter().for_each(|count| answer.basis = answer.basis.min(count.basis));
        self.answers.borrow_mut().insert(key, answer);
        Ok(answer)
    }

    /// The sampled rows of one input that pass a predicate, if it has a sample that can be used.
    pub fn mask(&self, input: usize, predicate: &Predicate) -> Option<Rc<Mask>> {
        let scanner = self.scanner(input)?;
        let mut masks = self.masks.borrow_mut();
        Some(
            masks
                .entry((input, predicate.clone()))
                .or_insert_with(|| scanner.mask(predicate).into())
                .clone(),
        )
    }

    pub fn scanner(&self, input: usize) -> Option<SampleScanner<'_>> {
        let table = self.table(input);
        let usable =
            self.method == Method::Sample || (self.method == Method::Auto && table.matches_load());
        let sample = table
            .loaded
            .as_ref()
            .map(|loaded| &*loaded.sample)
            .filter(|sample| usable && sample.len() > 0)?;
        Some(SampleScanner { sample, schema: &table.schema })
    }

    pub fn note_terms(&self, predicate: &Predicate, name: impl Fn(&usize) -> String) {
        let mut noted = self.opaque_terms.borrow_mut();
        noted.extend(predicate.terms().iter().map(|term| term.expr.shape(&name)));
        noted.sort();
        noted.dedup();
    }

    /// The table that keeps what is learnt about a query on these: the first by name.
    pub fn owner(&self, tables: Inputs) -> Option<&Table> {
        members(tables).map(|input| self.table(input)).min_by_key(|table| &table.schema.name)
    }
}
