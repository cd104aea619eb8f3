//! The state of one call: a query's inputs, and what has been worked out about them.

use std::any::Any;
use std::cell::{Cell, OnceCell, RefCell};
use std::hash::{BuildHasher, Hash};
use std::rc::Rc;
use std::sync::Arc;

use foldhash::HashMap;
use itertools::Itertools;

use super::answer::{Answer, Basis, Method, Urgency, Watch};
use super::bind::{Attr, Inputs, Scalar, members};
use super::table::{Evidence, SampleScanner, TermMemo, answer_by};
use crate::error::{Error, ErrorKind, Result};
use crate::query::{Clock, Predicate};
use crate::stats::{BaseEstimate, Catalog, Mask, Signature, Table, Version};
use crate::types::{Column, ColumnType, Rows, TableName, ValueSet, digest};

/// What one call keeps of its own work, past which it starts afresh.
const MOST_KEPT_BYTES: usize = 32 << 20;

/// The conditions that one call tests by walks or traces through operators, past which it makes do with cheap methods. Each takes up to
/// a few milliseconds.
const MOST_TESTS: usize = 256;

/// A table of the catalog, or the result of an operator in the guise of a blind table.
#[derive(Clone)]
pub struct Input {
    /// What the query calls it.
    pub label: String,
    pub table: Arc<Table>,
    /// How the rows of an operator's result were arrived at.
    pub derivation: Option<Cardinality>,
    /// A digest of what its columns are, where its rows alone do not settle that.
    pub contents: u64,
    pub model: Option<Rc<dyn ResultModel>>,
    /// Whether its rows are those for each row of what it is joined to.
    pub is_per_row: bool,
}

/// What an operator knows of its result's rows, beyond their profile.
pub trait ResultModel {
    /// The share of the rows that pass. `None` leaves that to the profile.
    fn share(
        &self,
        context: &Context,
        result: &Table,
        predicate: &Predicate,
    ) -> Result<Option<Answer>>;

    /// A column's value as a constant, if the result has one row and that can be told.
    fn only_value(&self, _: &Context, _column: usize) -> Option<Scalar> {
        None
    }
}

impl Input {
    pub fn of_table(table: Arc<Table>) -> Self {
        Self {
            label: table.schema.name.to_string(),
            table,
            derivation: None,
            contents: 0,
            model: None,
            is_per_row: false,
        }
    }

    /// Whether it is a result that has one row for certain.
    pub fn has_one_row(&self) -> bool {
        !self.is_per_row
            && self
                .derivation
                .as_ref()
                .is_some_and(|it| it.rows == 1.0 && it.basis == Basis::Observed)
    }
}

/// An estimate of part of a query.
#[derive(Debug, Clone)]
pub struct Cardinality {
    pub rows: f64,
    /// The most rows that it can have, where its tables' sizes show that.
    pub most: f64,
    pub basis: Basis,
    pub signature: Signature,
    /// The tables of the catalog that it draws on.
    pub tables: Inputs,
    /// The operator that gives it, in a word.
    pub operator: &'static str,
    /// What the statistics alone said, once feedback on its own signature has been applied.
    pub base_estimate: Option<BaseEstimate>,
    /// How far off it may be, as a power of e, if it comes from a model that has measured that.
    pub calibrated_bound: Option<f64>,
}

impl Cardinality {
    /// Of rows that come from no table of the catalog.
    pub fn of_no_table(
        operator: &'static str,
        rows: f64,
        basis: Basis,
        [exact, shape]: [u64; 2],
    ) -> Self {
        let signature = Signature { exact, shape, filters: Default::default() };
        Self {
            rows,
            most: Rows::MOST,
            basis,
            signature,
            tables: 0,
            operator,
            base_estimate: None,
            calibrated_bound: None,
        }
    }

    pub fn answer(&self) -> Answer {
        Answer { rows: self.rows, basis: self.basis }
    }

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
        Self {
            rows,
            most: Rows::MOST,
            basis,
            signature,
            tables: self.tables,
            operator,
            base_estimate: None,
            calibrated_bound: None,
        }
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
            let Input { table, derivation, model, .. } = &context.inputs[self.input];
            let evidence = Evidence::new(table, &self.predicate).sharing(&context.terms);
            let Some(derivation) = derivation else { return answer_by(&evidence, context.method) };
            // A join asks only that its keys are not NULL, which the profile knows well enough.
            let is_slight = |part: &Predicate| matches!(part, Predicate::Within(_, set) if *set == ValueSet::not_null());
            let model = model.as_ref().filter(|_| derivation.tables == 0 || !self.predicate.conjuncts().iter().all(is_slight));
            if let Some(model) = model.filter(|_| self.predicate != Predicate::TRUE)
                && context.can_test()?
                && let Some(share) = model.share(context, table, &self.predicate)?
            {
                return Ok(derivation.answer().times(share));
            }
            answer_by(&evidence, Method::Rules).map(|it| Answer { basis: it.basis.min(derivation.basis), ..it })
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
    pub clock: Clock,
    /// The best that an estimate can rest on, once a constant in the query is itself an estimate.
    best_basis: Cell<Basis>,
    watch: Watch<'a>,
    pub inputs: Vec<Input>,
    /// The shapes of the opaque terms that have been priced.
    pub opaque_terms: RefCell<Vec<String>>,
    /// The tables beside the query's own that have been used: views, and those that lent a model of joins.
    pub consulted: RefCell<Vec<Arc<Table>>>,
    /// Whether a cheaper method than the best has had to serve.
    pub is_degraded: Cell<bool>,
    /// The tests of conditions on operators' results so far, which are bounded.
    pub tests: Cell<usize>,
    terms: TermMemo,
    kept: RefCell<HashMap<u64, Rc<dyn Any>>>,
    kept_bytes: Cell<usize>,
}

impl<'a> Context<'a> {
    pub fn new(catalog: &'a Catalog, method: Method, clock: &Clock, watch: Watch<'a>) -> Self {
        let (inputs, opaque_terms, consulted, is_degraded, tests, kept_bytes) = Default::default();
        let kept = RefCell::new(HashMap::with_capacity_and_hasher(56, Default::default()));
        Self {
            catalog,
            method,
            clock: clock.stamped(),
            best_basis: Basis::Observed.into(),
            watch,
            inputs,
            opaque_terms,
            consulted,
            is_degraded,
            tests,
            terms: TermMemo::default(),
            kept,
            kept_bytes,
        }
    }

    /// Another call on the same catalog, for the same caller.
    pub fn beside(&self, method: Method) -> Self {
        Self::new(self.catalog, method, &self.clock, self.watch)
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
        Column {
            name: format!("{}.{}", self.inputs[attr.input].label, column.name),
            ..column.clone()
        }
    }

    pub fn kind(&self, attr: Attr) -> ColumnType {
        self.table(attr.input).schema.kind(attr.column)
    }

    pub fn labels(&self, inputs: Inputs) -> Vec<String> {
        members(inputs).map(|input| self.inputs[input].label.clone()).collect()
    }

    pub fn versions(&self, tables: Inputs) -> Vec<(TableName, Version)> {
        let consulted = self.consulted.borrow();
        let used =
            members(tables).map(|input| self.table(input)).chain(consulted.iter().map(Arc::as_ref));
        used.map(|table| (table.schema.name.clone(), table.version)).sorted().dedup().collect()
    }

    /// A bound on the rows of any join of some inputs, outer joins included.
    pub fn most_rows(&self, inputs: Inputs) -> f64 {
        members(inputs).map(|input| self.most_rows_of(input) + 1.0).product::<f64>() - 1.0
    }

    /// The rows of a result are no bound where they are only a guess.
    pub fn most_rows_of(&self, input: usize) -> f64 {
        let Input { table, derivation, is_per_row, .. } = &self.inputs[input];
        match derivation.as_ref().is_some_and(|count| *is_per_row && count.basis != Basis::Observed)
        {
            true => Rows::MOST,
            false => table.row_count.claimed(),
        }
    }

    /// Whether a model of joins may answer for some inputs. Where all have a current sample, those are far better.
    pub fn may_model(&self, inputs: Inputs) -> bool {
        self.catalog.with_join_models().next().is_some()
            && members(inputs).any(|input| !self.table(input).matches_load())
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

    /// The same before a test that is to be counted.
    pub fn can_test(&self) -> Result<bool> {
        self.tests.update(|tests| tests + 1);
        self.has_time()
    }

    pub fn limit_basis(&self, basis: Basis) {
        self.best_basis.update(|best| best.min(basis));
    }

    pub fn best_basis(&self) -> Basis {
        self.best_basis.get()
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
        Some(SampleScanner::new(sample, &table.schema).sharing(Some(&self.terms)))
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
