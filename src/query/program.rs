//! An expression that is ready to be evaluated on many rows.
//!
//! Its functions have been looked up and its constants read, so a row costs one call for each operator.

use super::clock::{Clock, UTC};
use super::expr::Expr;
use super::functions::{Argument, Datum, Function, FunctionKind, Operands, Type, resolve};
use super::predicate::{Predicate, Term};
use super::typing::{Checker, Node};
use crate::error::Result;
use crate::types::{Column, Value};

pub struct Program {
    /// Its constants, and then for the latest row the values of its columns and its steps.
    registers: Vec<Datum>,
    /// Each column that it reads, with its register.
    loads: Vec<(usize, u32)>,
    steps: Vec<Step>,
    result: u32,
    kind: Option<Type>,
    is_set: bool,
    /// As a test, it asks whether its value `IS [NOT] outcome`.
    outcome: bool,
    negated: bool,
}

struct Step {
    function: &'static Function,
    operands: Box<[u32]>,
    result: u32,
}

impl Program {
    pub fn new(expr: Expr<usize>, columns: &[Column], clock: &Clock) -> Result<Self> {
        let typed = Checker { columns, clock }.check(expr)?;
        let is_set = matches!(&typed.expr, Expr::Apply(operator, _) if operator.returns_set());
        Ok(Self { is_set, ..Self::of_node(typed.node, typed.kind) })
    }

    /// Of part of a predicate. One from a store may no longer fit its columns, and then has no value.
    pub fn of_bound(expr: &Expr<usize>, columns: &[Column]) -> Self {
        Self::new(expr.clone(), columns, &UTC)
            .unwrap_or_else(|_| Self::of_node(Node::Constant(Datum::Failed), None))
    }

    pub fn of_term(term: &Term, columns: &[Column]) -> Self {
        Self { outcome: term.outcome, negated: term.negated, ..Self::of_bound(&term.expr, columns) }
    }

    pub fn of_predicate(predicate: &Predicate, columns: &[Column]) -> Self {
        match predicate {
            Predicate::Opaque(term) => Self::of_term(term, columns),
            _ => Self::of_bound(&predicate.to_expr(columns), columns),
        }
    }

    fn of_node(node: Node, kind: Option<Type>) -> Self {
        let (registers, loads, steps) = Default::default();
        let mut program = Self {
            registers,
            loads,
            steps,
            result: 0,
            kind,
            is_set: false,
            outcome: true,
            negated: false,
        };
        program.result = program.add(node);
        program
    }

    /// Returns the register of its value.
    fn add(&mut self, node: Node) -> u32 {
        let mut value = Datum::Failed;
        match node {
            Node::Column(column)
                if let Some(load) = self.loads.iter().find(|load| load.0 == column) =>
            {
                return load.1;
            }
            Node::Column(column) => self.loads.push((column, self.registers.len() as u32)),
            Node::Constant(constant) => value = constant,
            Node::Call(function, operands) => {
                let operands = operands.into_iter().map(|operand| self.add(operand)).collect();
                self.steps.push(Step { function, operands, result: self.registers.len() as u32 });
            }
        }
        self.registers.push(value);
        self.registers.len() as u32 - 1
    }

    /// A column that could hold its values. `None` if it cannot be evaluated.
    pub fn column(&self, name: &str) -> Option<Column> {
        self.kind.map(|kind| kind.column(name))
    }

    pub fn is_costly(&self) -> bool {
        self.steps.iter().any(|step| step.function.is_costly)
    }

    /// The one column that it reads, if it never turns back as that grows.
    pub(super) fn monotone_column(&self) -> Option<usize> {
        let [(column, mut varying)] = self.loads[..] else { return None };
        for Step { function, operands, result } in &self.steps {
            let is_constant =
                |place: &u32| !matches!(self.registers[*place as usize], Datum::Failed);
            let at = operands.iter().position(|place| *place == varying)?;
            let constants = operands.iter().filter(|place| is_constant(place)).count();
            let all = Operands { registers: &self.registers, places: operands };
            (constants + 1 == operands.len() && (function.is_monotone)(at, all)).then_some(())?;
            varying = *result;
        }
        Some(column)
    }

    #[inline(always)]
    pub(super) fn run(&mut self, row: impl Fn(usize) -> Value) -> &Datum {
        for &(column, register) in &self.loads {
            self.registers[register as usize].set(row(column).into());
        }
        for Step { function, operands, result } in &self.steps {
            function.apply(&mut self.registers, operands, *result);
        }
        &self.registers[self.result as usize]
    }

    /// Its value on a row. `None` where it fails, as by overflow, or where histune cannot tell.
    pub fn value(&mut self, row: impl Fn(usize) -> Value) -> Option<Value> {
        let kind = self.kind?;
        self.run(row).value(kind)
    }

    /// Whether a row passes, if that can be told.
    #[inline(always)]
    pub fn test(&mut self, row: impl Fn(usize) -> Value) -> Option<bool> {
        let (outcome, negated) = (self.outcome, self.negated);
        match self.run(row) {
            Datum::Failed => None,
            value => Some((value.truth() == Some(outcome)) != negated),
        }
    }

    /// How many rows it returns for one, and some or all of their values.
    pub fn rows(&mut self, row: impl Fn(usize) -> Value) -> Option<(f64, Vec<Value>)> {
        let (kind, is_set) = (self.kind?, self.is_set);
        match self.run(row) {
            Datum::Rows(count, rows) => {
                Some((*count, rows.iter().map(|row| row.value(kind)).collect::<Option<_>>()?))
            }
            Datum::Null if is_set => Some((0.0, Vec::new())),
            only => Some((1.0, vec![only.value(kind)?])),
        }
    }
}

/// An aggregate of one argument, whose value can be estimated.
pub struct Aggregate {
    function: &'static Function,
    result: Type,
}

impl Aggregate {
    pub fn new(name: &str, argument: &Column) -> Option<Self> {
        let kind =
            Some(Type::of_column(argument)).filter(|kind| kind.is_plain() || name == "count")?;
        let found = resolve(name, &[Argument::Typed(kind)], |_, _| false)?;
        (found.function.kind == FunctionKind::Aggregate)
            .then_some(Self { function: found.function, result: found.result })
    }

    pub fn column(&self, name: &str) -> Column {
        self.result.column(name)
    }

    /// For a group in which each of some values stands for `weight` rows.
    pub fn value(&self, values: impl Iterator<Item = Value>, weight: f64) -> Option<Value> {
        let values = values.filter(|value| !value.is_null()).map(Datum::from).collect();
        self.function.apply_to(vec![Datum::Array(values), Datum::Float(weight)]).value(self.result)
    }
}

/// A column that could hold the values of two, under the name of the first.
pub fn common_column(ours: &Column, theirs: &Column) -> Option<Column> {
    Some(Type::of_column(ours).common(Type::of_column(theirs))?.column(&ours.name))
}
