//! The state of one call: a query's inputs, and what has been worked out about them.

use std::any::Any;
use std::cell::{Cell, OnceCell, RefCell};
use std::hash::{BuildHasher, Hash};
use std::rc::Rc;
use std::sync::Arc;

use foldhash::HashMap;
use itertools::Itertools;

use super::answer::{Answer, Basis, Method, Urgency, Watch};
use super::bind::{Attr, Inputs, members};
use super::table::{Evidence, SampleScanner, TermMemo, answer_by};
use crate::error::{Error, ErrorKind, Result};
use crate::query::Predicate;
use crate::stats::{BaseEstimate, Catalog, Mask, Signature, Table, Version};
use crate::types::{Column, ColumnType, TableName, digest};

/// What one call keeps of its own work, past which it starts afresh.
const MOST_KEPT_BYTES: usize = 32 << 20;

/// The conditions that one call tests by walks, past which it makes do with cheap methods. Each takes up to
/// a few milliseconds.
const MOST_TESTS: usize = 256;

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

impl Input {
    pub fn of_table(table: Arc<Table>) -> Self {
        Self { label: table.schema.name.to_string(), table, derivation: None, contents: 0 }
    }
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

/// A predicate on one input, with what has been worked out about it.
#[derive(Debug)]
pub struct Filter {
    pub input: usize,
    pub predicate: Predicate,
    /// Tells it from the call's other filters.
    pub id: u64,
    answer: OnceCell<Result<Answer>>,
    mask: OnceCell<Option<Rc<Mask>>>,
}

impl Filter {
    /// The rows that pass.
    pub fn answer(&self, context: &Context) -> Result<Answer> {
        let answer = self.answer.get_or_init(|| {
            let Input { table, derivation, .. } = &context.inputs[self.input];
            let method = if derivation.is_some() { Method::Rules } else { context.method };
            let evidence = Evidence::new(table, &self.predicate).sharing(&context.terms);
            let mut answer = answer_by(&evidence, method)?;
            derivation.iter().for_each(|count| answer.basis = answer.basis.min(count.basis));
            Ok(answer)
        });
        answer.clone()
    }

    /// The sampled rows that pass, if its input has a sample that can be used.
    pub fn mask(&self, context: &Context) -> Option<Rc<Mask>> {
        let scan = || Some(context.scanner(self.input)?.mask(&self.predicate).into());
        self.mask.get_or_init(scan).clone()
    }
}

/// A name for some work of one call, from all that its outcome depends on.
pub fn work_id(ingredients: impl Hash) -> u64 {
    foldhash::quality::FixedState::default().hash_one(ingredients)
}

pub struct Context<'a> {
    pub catalog: &'a Catalog,
    pub method: Method,
    watch: Watch<'a>,
    pub inputs: Vec<Input>,
    /// The shapes of the opaque terms that have been priced.
    pub opaque_terms: RefCell<Vec<String>>,
    /// The views that have been used.
    pub views: RefCell<Vec<Arc<Table>>>,
    /// Whether a cheaper method than the best has had to serve.
    pub is_degraded: Cell<bool>,
    /// How many conditions have been tested by walks.
    pub tests: Cell<usize>,
    terms: TermMemo,
    kept: RefCell<HashMap<u64, Rc<dyn Any>>>,
    kept_bytes: Cell<usize>,
}

impl<'a> Context<'a> {
    pub fn new(catalog: &'a Catalog, method: Method, watch: Watch<'a>) -> Self {
        let (inputs, opaque_terms, views, is_degraded, tests, kept_bytes) = Default::default();
        let kept = RefCell::new(HashMap::with_capacity_and_hasher(56, Default::default()));
        Self {
            catalog,
            method,
            watch,
            inputs,
            opaque_terms,
            views,
            is_degraded,
            tests,
            terms: TermMemo::default(),
            kept,
            kept_bytes,
        }
    }

    /// Another call on the same catalog, for the same caller.
    pub fn beside(&self, method: Method) -> Self {
        Self::new(self.catalog, method, self.watch)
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

    /// Fails if nobody waits for the answer any more.
    pub fn urgency(&self) -> Result<Urgency> {
        match (self.watch)() {
            Urgency::Abandoned => Err(Error::new(ErrorKind::Unavailable, "the call was abandoned")),
            urgency => Ok(urgency),
        }
    }

    /// Whether there is time for the best method. If there is not, the answer will say so.
    pub fn has_time(&self) -> Result<bool> {
        let has_time = self.urgency()? == Urgency::Calm && self.tests.get() < MOST_TESTS;
        self.is_degraded.update(|is_degraded| is_degraded || !has_time);
        Ok(has_time)
    }

    /// Does some work once, however many sub-plans need it. Its outcome takes about `bytes`.
    pub fn once<T: Any>(
        &self,
        id: u64,
        bytes: usize,
        work: impl FnOnce() -> Result<T>,
    ) -> Result<Rc<T>> {
        if let Some(Ok(known)) = self.kept.borrow().get(&id).map(|it| it.clone().downcast()) {
            return Ok(known);
        }
        let outcome = Rc::new(work()?);
        let mut kept = self.kept.borrow_mut();
        self.kept_bytes.update(|so_far| so_far + bytes + size_of::<T>());
        if self.kept_bytes.get() > MOST_KEPT_BYTES {
            kept.clear();
            self.kept_bytes.set(bytes);
        }
        kept.insert(id, outcome.clone());
        Ok(outcome)
    }

    pub fn filter(&self, input: usize, predicate: Predicate) -> Result<Rc<Filter>> {
        let (id, (answer, mask)) = (work_id(("filter", input, &predicate)), Default::default());
        let bytes = self.table(input).sample_rows() / 8;
        self.once(id, bytes, || Ok(Filter { input, predicate, id, answer, mask }))
    }

    /// The rows of one input that pass a predicate.
    pub fn answer(&self, input: usize, predicate: &Predicate) -> Result<Answer> {
        self.filter(input, predicate.clone())?.answer(self)
    }

    /// The sampled rows of one input that pass a predicate, if it has a sample that can be used.
    pub fn mask(&self, input: usize, predicate: &Predicate) -> Option<Rc<Mask>> {
        self.filter(input, predicate.clone()).ok()?.mask(self)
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
        Some(SampleScanner { sample, schema: &table.schema, memo: Some(&self.terms) })
    }

    pub fn note_terms(&self, shapes: &[String]) {
        let mut noted = self.opaque_terms.borrow_mut();
        for shape in shapes {
            if let Err(at) = noted.binary_search(shape) {
                noted.insert(at, shape.clone());
            }
        }
    }

    /// The table that keeps what is learnt about a query on these: the first by name.
    pub fn owner(&self, tables: Inputs) -> Option<&Table> {
        members(tables).map(|input| self.table(input)).min_by_key(|table| &table.schema.name)
    }
}
