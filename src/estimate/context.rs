//! The state of one call: a query's inputs, and what has been worked out about them.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;

use foldhash::HashMap;
use smol_str::SmolStr;

use super::table::{Evidence, Scanner};
use super::{Answer, Basis, Method};
use crate::query::{Error, Expr, Operator, Predicate, Result, Rows, Value};
use crate::stats::{Amendment, Catalog, Forecast, Mask, Signature, Table};

/// A set of a query's inputs, a bit for each.
pub type Inputs = u64;

/// The most inner joins that one call works out. Each outer join that a later condition looks into
/// doubles their number.
const MOST_JOINS: usize = 20_000;

pub fn members(inputs: Inputs) -> impl Iterator<Item = usize> + Clone {
    std::iter::successors(Some(inputs), |rest| Some(rest & rest.wrapping_sub(1)))
        .take_while(|&rest| rest != 0)
        .map(|rest| rest.trailing_zeros() as usize)
}

/// A column of one of a query's inputs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Attr {
    pub input: usize,
    pub column: usize,
}

pub type Scalar = Expr<Attr>;

impl Scalar {
    pub fn inputs(&self) -> Inputs {
        let mut inputs = 0;
        self.each_column(&mut |attr| inputs |= 1 << attr.input);
        inputs
    }

    /// A computed column of one side of an outer join, which is NULL wherever the `witness` is padded.
    #[must_use]
    pub fn unless_padded(self, witness: usize) -> Self {
        Self::Apply(UNLESS_PADDED, vec![self, Self::Column(Attr { input: witness, column: 0 })])
    }

    /// A column of a full join's USING: this side's, unless that is padded.
    #[must_use]
    pub fn or_if_padded(self, other: Self) -> Self {
        Self::Apply(OR_IF_PADDED, vec![self, other])
    }

    /// The expression with NULL for the columns of some inputs, as an outer join pads them.
    #[must_use]
    pub fn padded(&self, inputs: Inputs) -> Self {
        const NULL: Scalar = Scalar::Literal(Value::Null);
        match self {
            Self::Column(attr) if inputs >> attr.input & 1 == 1 => NULL,
            Self::Apply(operator, operands) => {
                let mut operands: Vec<_> =
                    operands.iter().map(|operand| operand.padded(inputs)).collect();
                match operator {
                    _ if *operator == UNLESS_PADDED && operands[1] == NULL => NULL,
                    _ if *operator == OR_IF_PADDED && operands[0] == NULL => {
                        operands.swap_remove(1)
                    }
                    _ if [UNLESS_PADDED, OR_IF_PADDED].contains(operator) => {
                        operands.swap_remove(0)
                    }
                    _ => Self::Apply(operator.clone(), operands),
                }
            }
            other => other.clone(),
        }
    }
}

/// Marks that [`Scalar::padded`] resolves. No SQL is spelt so.
const UNLESS_PADDED: Operator = Operator::Syntax(SmolStr::new_static("? unless padded ?"));
const OR_IF_PADDED: Operator = Operator::Syntax(SmolStr::new_static("? or if padded ?"));

/// A table of the catalog, or the result of an operator in the guise of a blind table.
pub struct Input {
    /// What the query calls it.
    pub label: String,
    pub table: Arc<Table>,
    /// How the rows of an operator's result were arrived at.
    pub derivation: Option<Count>,
    /// A digest of what its columns are, where its rows alone do not settle that.
    pub contents: u64,
}

/// An estimate of part of a query.
#[derive(Debug, Clone)]
pub struct Count {
    pub rows: f64,
    pub basis: Basis,
    pub signature: Signature,
    /// The tables of the catalog that it draws on.
    pub tables: Inputs,
    /// The operator that gives it, in a word.
    pub operator: &'static str,
    /// What the statistics alone said, once feedback on its own signature has been applied.
    pub forecast: Option<Forecast>,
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

    /// A bound on the rows of any join of some inputs, outer joins included.
    pub fn most_rows(&self, inputs: Inputs) -> f64 {
        members(inputs).map(|input| self.table(input).size.claimed() + 1.0).product::<f64>() - 1.0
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
        let mut answer = Evidence::new(table, predicate).by_method(if derivation.is_some() {
            Method::Rules
        } else {
            self.method
        })?;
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

    pub fn scanner(&self, input: usize) -> Option<Scanner<'_>> {
        let table = self.table(input);
        let usable =
            self.method == Method::Sample || (self.method == Method::Auto && table.matches_load());
        let sample = table
            .scan
            .as_ref()
            .map(|scan| &*scan.sample)
            .filter(|sample| usable && sample.len() > 0)?;
        Some(Scanner { sample, schema: &table.schema })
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

    /// Applies what feedback has shown of this very query, or of its shape. `most` bounds the rows.
    pub fn amended(&self, mut count: Count, most: f64) -> Count {
        /// How far off an estimate may be, as a power of e, from the sample and from summaries.
        const REACH: (f64, f64) = (0.2, 2.0);
        let Some(owner) = self.owner(count.tables).filter(|_| count.forecast.is_none()) else {
            return count;
        };
        count.rows = count.rows.clamp(0.0, most.min(Rows::MOST));
        let tables = members(count.tables).map(|input| self.table(input));
        let reach = if count.basis >= Basis::Sample {
            REACH.0 + (1.0 + count.rows / 10.0).powf(-0.5)
        } else {
            REACH.1
        };
        let churn = tables.map(|table| table.size.churn() / table.rows().max(1.0)).sum();
        let forecast =
            Forecast { signature: count.signature.clone(), rows: count.rows, reach, churn };
        let certain = count.basis == Basis::Observed;
        match owner.learnt.outcomes.amend(&forecast) {
            Amendment::Remembered(rows) if self.method == Method::Auto => {
                (count.rows, count.basis) = (rows.min(most), Basis::Observed)
            }
            Amendment::Corrected(rows)
                if !certain && matches!(self.method, Method::Auto | Method::SelfTuning) =>
            {
                (count.rows, count.basis) = (rows.min(most), count.basis.max(Basis::SelfTuning));
            }
            _ => {}
        }
        Count { forecast: Some(forecast), ..count }
    }
}
