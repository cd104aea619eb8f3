//! Checks an expression's types, converts its literals and folds its constants.
//!
//! What comes out no longer depends on the clock: its times are constants, and its zone is an operand.

use smallvec::SmallVec;
use smol_str::{ToSmolStr, format_smolstr};

use super::clock::Clock;
use super::expr::Expr;
use super::functions::{
    Argument, Datum, Function, FunctionKind, IN_SORTED, INSTANT_OF, LOCAL_TIME, Pattern, Type,
    can_cast, cast_between, resolve,
};
use super::operator::Operator;
use crate::error::{Error, Result};
use crate::types::{Column, Value};

/// An expression whose parts fit together.
pub(super) struct Typed {
    pub expr: Expr<usize>,
    /// `None` if some part is beyond histune, so that it cannot be evaluated.
    pub kind: Option<Type>,
    pub node: Node,
}

/// How it is evaluated.
pub(super) enum Node {
    Column(usize),
    Constant(Datum),
    Call(&'static Function, Vec<Node>),
}

pub(super) struct Checker<'a> {
    pub columns: &'a [Column],
    pub clock: &'a Clock,
}

impl Node {
    fn constant(&self) -> Option<&Datum> {
        if let Self::Constant(value) = self { Some(value) } else { None }
    }

    /// A call, or its value if all of its operands are constants.
    fn call(function: &'static Function, operands: Vec<Self>) -> Self {
        match operands.iter().all(|operand| operand.constant().is_some()) {
            true => Self::Constant(
                function
                    .apply_to(Vec::from_iter(operands.iter().flat_map(Self::constant).cloned())),
            ),
            false => Self::Call(function, operands),
        }
    }

    fn cast(self, from: Type, to: Type) -> Self {
        let [from_type, to_type] = [from, to].map(|kind| Self::Constant(Datum::Type(kind)));
        Self::call(cast_between(from, to), vec![self, from_type, to_type])
    }
}

impl Typed {
    fn opaque(operator: Operator, operands: impl IntoIterator<Item = Self>) -> Self {
        let expr =
            Expr::Apply(operator, operands.into_iter().map(|operand| operand.expr).collect());
        Self { expr, kind: None, node: Node::Constant(Datum::Failed) }
    }

    fn literal(value: Value) -> Self {
        Self {
            kind: Some(Type::of_kind(value.kind())),
            node: Node::Constant(value.clone().into()),
            expr: Expr::Literal(value),
        }
    }

    /// Fails if it is arithmetic on two numbers that has no result.
    fn with_a_value(self) -> Result<Self> {
        if let (
            Node::Constant(Datum::Failed),
            Expr::Apply(sign @ Operator::Arithmetic(_), operands),
        ) = (&self.node, &self.expr)
            && let [Some(a), Some(b)] = [0, 1].map(|at| operands[at].constant_value())
            && self.kind.is_some()
        {
            return Err(Error::invalid(format!("{a} {} {b} has no value", sign.name())));
        }
        Ok(self)
    }

    fn argument(&self) -> Option<Argument<'_>> {
        match &self.expr {
            Expr::Literal(Value::Text(text)) => Some(Argument::Literal(text)),
            Expr::Apply(operator, _) if operator.returns_set() => None,
            _ => self.kind.map(Argument::Typed),
        }
    }
}

impl Checker<'_> {
    pub fn check(&self, expr: Expr<usize>) -> Result<Typed> {
        let (kind, node) = match expr {
            Expr::Column(column) => match Type::of_column(&self.columns[column]) {
                kind @ Type::Array(_) => (kind, Node::Column(column).cast(Type::Text, kind)),
                kind => (kind, Node::Column(column)),
            },
            Expr::Literal(value) => return Ok(Typed::literal(value)),
            Expr::Decimal(ref digits) => {
                (Type::Numeric, Node::Constant(Datum::number(digits).unwrap_or(Datum::Failed)))
            }
            Expr::Apply(operator, operands) => {
                let is_written = operands.iter().all(Expr::is_constant);
                let mut checked = Vec::with_capacity(operands.len());
                for operand in operands {
                    checked.push(self.check(operand)?);
                }
                let typed = self.apply(operator, checked)?;
                // Constants that were worked out, as from an outer join's NULLs, may lie in a branch that is never taken.
                return if is_written { typed.with_a_value() } else { Ok(typed) };
            }
        };
        Ok(Typed { expr, kind: Some(kind), node })
    }

    fn apply(&self, operator: Operator, mut operands: Vec<Typed>) -> Result<Typed> {
        self.unify(&operator, &mut operands)?;
        let call = |name: &str| Operator::Call(name.into());
        match (&operator, &operands[..]) {
            (_, [_]) if let Some(to) = operator.cast_type() => {
                self.cast(operator, operands.swap_remove(0), to)
            }
            (Operator::And | Operator::Or, []) => {
                Ok(Typed::literal(Value::Bool(operator == Operator::And)))
            }
            (Operator::Call(name), []) if let Some((value, kind)) = self.clock.read(name) => {
                Ok(self.constant(value, kind).unwrap_or_else(|| Typed::opaque(operator, [])))
            }
            (Operator::Call(name), [_, time]) if name == "timezone" && time.kind.is_some() => self
                .call(
                    call(if time.kind == Some(Type::Timestamp) { INSTANT_OF } else { LOCAL_TIME }),
                    operands,
                ),
            (Operator::Call(name), [_]) if name == "age" => {
                operands.insert(0, self.apply(call("current_date"), Vec::new())?);
                self.call(operator, operands)
            }
            _ => self.call(operator, operands),
        }
    }

    fn call(&self, operator: Operator, operands: Vec<Typed>) -> Result<Typed> {
        let arguments: Option<SmallVec<[_; 4]>> = operands.iter().map(Typed::argument).collect();
        let can_read = |text: &str, to| match to {
            Type::Text => true,
            // A column may hold its arrays as JSON, but a literal that is so written is JSON.
            Type::Array(_) if text.trim_start().starts_with('[') => false,
            _ => self.clock.parse(text, to).is_some(),
        };
        let resolved =
            arguments.and_then(|arguments| resolve(operator.name(), &arguments, can_read));
        let Some(resolved) = resolved.filter(|it| it.function.kind != FunctionKind::Aggregate)
        else {
            return Ok(Typed::opaque(operator, operands));
        };
        let (mut exprs, mut nodes) =
            (Vec::with_capacity(operands.len()), Vec::with_capacity(operands.len()));
        for (operand, to) in operands.into_iter().zip(&resolved.parameters) {
            let Typed { expr, node, kind } = self.coerce(operand, *to)?;
            // The expression is checked again, when a bare NULL would no longer make its result a fraction.
            let fraction = kind.filter(|kind| matches!(kind, Type::Numeric | Type::Float));
            exprs.push(match (fraction, expr) {
                (Some(kind), null @ Expr::Literal(Value::Null))
                    if resolved.result != Type::Bool =>
                {
                    null.cast_to(kind)
                }
                (_, expr) => expr,
            });
            nodes.push(node);
        }
        if nodes.len() < resolved.parameters.len() {
            exprs.extend((!self.clock.is_utc()).then(|| self.zone().expr));
            nodes.push(Node::Constant(Datum::Zone(self.clock.zone.clone())));
        }
        let node = match operator {
            Operator::In => membership(resolved.function, nodes),
            _ => Node::call(resolved.function, nodes),
        };
        Ok(self.folded(Expr::Apply(operator, exprs), resolved.result, node))
    }

    fn folded(&self, expr: Expr<usize>, kind: Type, node: Node) -> Typed {
        match (&node, &expr) {
            // Where a function fails it may only be histune that cannot tell, but not where arithmetic does.
            (Node::Constant(Datum::Failed), Expr::Apply(Operator::Arithmetic(_), _))
                if kind.held_as().is_number() =>
            {
                Typed { expr, kind: Some(kind), node }
            }
            (Node::Constant(Datum::Failed), _) => Typed { expr, kind: None, node },
            (Node::Constant(value), Expr::Apply(operator, _))
                if !operator.returns_set()
                    && let Some(constant) = self.constant(value.clone(), kind) =>
            {
                constant
            }
            _ => Typed { expr, kind: Some(kind), node },
        }
    }

    /// A value in its one spelling.
    fn constant(&self, value: Datum, kind: Type) -> Option<Typed> {
        // A literal time is taken for an instant, which makes no difference in UTC.
        let is_literal = kind.is_plain() && (kind != Type::Timestamp || self.clock.is_utc());
        let expr = match &value {
            Datum::Null => Expr::Literal(Value::Null),
            Datum::Float(x) if kind == Type::Numeric && x.is_finite() => {
                Expr::Decimal(x.to_smolstr())
            }
            Datum::Int(_) | Datum::Decimal(_) if kind == Type::Numeric => {
                Expr::Decimal(value.decimal()?.to_smolstr())
            }
            _ if is_literal => Expr::Literal(value.value(kind)?),
            _ => Expr::Literal(Value::Text(value.spelt(kind)?)).cast_to(kind),
        };
        Some(Typed { expr, kind: Some(kind), node: Node::Constant(value) })
    }

    fn zone(&self) -> Typed {
        Typed::literal(Value::Text(self.clock.zone_name.clone()))
    }

    /// Gives an argument the type of its parameter. Numbers, and times in UTC, are taken as they are.
    fn coerce(&self, operand: Typed, to: Type) -> Result<Typed> {
        let from = operand.kind.unwrap_or(Type::Unknown);
        Ok(match (from, to) {
            _ if from == to || (from, to) == (Type::Text, Type::Printed) => operand,
            _ if let Expr::Literal(Value::Text(text)) = &operand.expr => {
                let value = self.clock.parse(text, to).unwrap_or(Datum::Failed);
                let is_value = Type::named(&to.name()) == Some(to);
                let constant = is_value.then(|| self.constant(value.clone(), to)).flatten();
                constant.unwrap_or(Typed { node: Node::Constant(value), ..operand })
            }
            (Type::Date | Type::Timestamp, Type::Instant) if !self.clock.is_utc() => {
                self.call(Operator::Call(INSTANT_OF.into()), vec![self.zone(), operand])?
            }
            (Type::Text, Type::Json) => operand,
            (Type::Text, _) | (_, Type::Printed) => {
                Typed { node: operand.node.cast(from, to), ..operand }
            }
            _ => operand,
        })
    }

    fn cast(&self, operator: Operator, mut operand: Typed, to: Type) -> Result<Typed> {
        let Some(mut from) = operand.kind.filter(|_| operand.argument().is_some()) else {
            return Ok(Typed::opaque(operator, [operand]));
        };
        if let Expr::Literal(Value::Text(text)) = &operand.expr {
            return match self.clock.parse(text, to).and_then(|value| self.constant(value, to)) {
                Some(constant) => Ok(constant),
                None if to.is_plain() => Err(unreadable(text, to)),
                None => Ok(Typed::opaque(operator, [operand])),
            };
        }
        match (from, to) {
            _ if self.clock.is_utc() => {}
            (Type::Date | Type::Timestamp, Type::Instant) => return self.coerce(operand, to),
            (Type::Instant, Type::Date | Type::Time | Type::Timestamp) => {
                operand =
                    self.call(Operator::Call(LOCAL_TIME.into()), vec![self.zone(), operand])?;
                from = Type::Timestamp;
            }
            (Type::Text, Type::Instant) => return Ok(Typed::opaque(operator, [operand])),
            _ => {}
        }
        let has_scale = matches!((&operand.expr, to), (Expr::Decimal(_), Type::Text));
        let node = match (from, to) {
            _ if from == to => return Ok(operand),
            _ if !can_cast(from, to) && !has_scale => {
                return Ok(Typed::opaque(operator, [operand]));
            }
            (Type::Text, Type::Json) => operand.node,
            _ => operand.node.cast(from, to),
        };
        Ok(self.folded(Expr::Apply(operator, vec![operand.expr]), to, node))
    }

    /// Gives each quoted literal the type that its place asks for, as PostgreSQL does, or says why it cannot.
    fn unify(&self, operator: &Operator, operands: &mut [Typed]) -> Result<()> {
        let leader = match operator {
            Operator::And | Operator::Or | Operator::Not => {
                return operands.iter_mut().try_for_each(|it| self.require(it, Type::Bool));
            }
            Operator::Like { ignore_case } => {
                if let Expr::Literal(Value::Text(pattern)) = &operands[1].expr {
                    Pattern::new(pattern, *ignore_case)?;
                }
                return operands.iter_mut().try_for_each(|it| self.require(it, Type::Text));
            }
            Operator::Compare(_) | Operator::Distinct | Operator::In => {
                let typed =
                    |it: &Typed| !matches!(it.expr, Expr::Literal(Value::Text(_) | Value::Null));
                (operands.iter().position(|it| !it.expr.is_constant()))
                    .or_else(|| operands.iter().position(typed))
            }
            _ => None,
        };
        let Some((leader, kind)) = leader.and_then(|at| Some((at, operands[at].kind?))) else {
            return Ok(());
        };
        let fitted = operands.iter_mut().try_for_each(|operand| self.require(operand, kind));
        fitted.map_err(|error| error.at(self.describe(&operands[leader])))
    }

    pub fn require(&self, operand: &mut Typed, wanted: Type) -> Result<()> {
        let Some(kind) = operand.kind.filter(|kind| *kind != wanted && wanted != Type::Unknown)
        else {
            return Ok(());
        };
        match &operand.expr {
            _ if !wanted.is_plain() || !kind.is_plain() => Ok(()),
            Expr::Literal(Value::Text(text)) => {
                let value =
                    self.clock.parse(text, wanted).and_then(|value| self.constant(value, wanted));
                *operand = value.ok_or_else(|| unreadable(text, wanted))?;
                Ok(())
            }
            _ if kind.common(wanted).is_some() => Ok(()),
            Expr::Literal(value) => Err(value.mismatch(wanted.held_as())),
            Expr::Decimal(digits) => Err(Error::invalid(format!(
                "cannot read the number {digits} as {}",
                wanted.held_as()
            ))),
            _ => Err(Error::invalid(format!(
                "{} is {}, where {} is needed",
                self.describe(operand),
                kind.held_as(),
                wanted.held_as()
            ))),
        }
    }

    fn describe(&self, operand: &Typed) -> impl std::fmt::Display + use<> {
        match operand.expr {
            Expr::Column(column) => format_smolstr!("column {:?}", self.columns[column].name),
            ref other => other.shape(&|&column| self.columns[column].name.clone()).into(),
        }
    }
}

fn unreadable(text: &str, wanted: Type) -> Error {
    Error::invalid(format!("cannot read {text:?} as {}", wanted.held_as()))
}

/// `IN`, by a binary search if its list is of constants that have an order.
fn membership(general: &'static Function, mut operands: Vec<Node>) -> Node {
    let is_ordered = |item: &&Datum| {
        !matches!(item, Datum::Json(_) | Datum::Array(_)) && item.compare(item).is_some()
    };
    let items = operands[1..].iter().map(|item| item.constant().filter(is_ordered).cloned());
    let Some(mut items) = items.collect::<Option<Vec<_>>>().filter(|items| items.len() > 8) else {
        return Node::call(general, operands);
    };
    // Numbers of different kinds are compared roughly, which is no total order.
    if items.iter().any(|item| std::mem::discriminant(item) != std::mem::discriminant(&items[0])) {
        return Node::call(general, operands);
    }
    items.sort_by(|a, b| a.compare(b).unwrap_or(std::cmp::Ordering::Equal));
    Node::call(
        &IN_SORTED,
        vec![operands.swap_remove(0), Node::Constant(Datum::Array(items.into()))],
    )
}
