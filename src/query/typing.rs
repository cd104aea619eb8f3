//! Checks an expression's types, converts its literals and folds its constants.

use super::eval::{arithmetic_type, call_type};
use super::expr::{Expr, Operator};
use super::pattern::Pattern;
use crate::error::{Error, Result};
use crate::types::{Column, ColumnType, Value};

/// An expression whose parts fit together.
pub(super) struct Typed {
    pub expr: Expr<usize>,
    /// `None` if some part is beyond histune, so that it cannot be evaluated.
    pub kind: Option<ColumnType>,
}

impl Typed {
    pub fn check(expr: Expr<usize>, columns: &[Column]) -> Result<Self> {
        let kind = match expr {
            Expr::Column(column) => columns[column].kind,
            Expr::Literal(ref value) => value.kind(),
            Expr::Decimal(_) => ColumnType::Float,
            Expr::Apply(operator, operands) => {
                let operands = operands.into_iter().map(|operand| Self::check(operand, columns));
                return Self::apply(operator, operands.collect::<Result<_>>()?, columns);
            }
        };
        Ok(Self { expr, kind: Some(kind) })
    }

    fn apply(operator: Operator, mut operands: Vec<Self>, columns: &[Column]) -> Result<Self> {
        Self::unify(&operator, &mut operands, columns)?;
        let kinds: Option<Vec<_>> = operands.iter().map(|operand| operand.kind).collect();
        let kind = kinds.and_then(|kinds| match &operator {
            Operator::Cast(kind) => Some(*kind),
            Operator::Arithmetic(sign) => arithmetic_type(*sign, kinds[0], kinds[1]),
            Operator::Call(function) => call_type(function, &kinds),
            Operator::Syntax(_) => None,
            _ => Some(ColumnType::Bool),
        });
        let constant = kind.is_some() && operands.iter().all(|operand| operand.expr.is_constant());
        let expr = match (&operator, &operands[..]) {
            (Operator::Cast(to), [only]) if only.kind == Some(*to) => operands.remove(0).expr,
            // PostgreSQL rounds a decimal's half away from zero, and a float's to the even side.
            (Operator::Cast(ColumnType::Int), [Self { expr: Expr::Decimal(digits), .. }]) => {
                let rounded = Value::Float(digits.parse().map_or(f64::NAN, f64::round));
                Expr::Literal(rounded.cast(ColumnType::Int)?)
            }
            _ => {
                let expr = Expr::Apply(operator, operands.into_iter().map(|o| o.expr).collect());
                if constant { Expr::Literal(expr.eval(&|_| Value::Null)?) } else { expr }
            }
        };
        Ok(Self { expr, kind })
    }

    /// Gives each quoted literal the type that its place asks for, as PostgreSQL does.
    fn unify(operator: &Operator, operands: &mut [Self], columns: &[Column]) -> Result<()> {
        let leader = match operator {
            Operator::And | Operator::Or | Operator::Not => {
                return operands.iter_mut().try_for_each(|o| o.require(ColumnType::Bool, columns));
            }
            Operator::Like { ignore_case } => {
                if let Expr::Literal(Value::Text(pattern)) = &operands[1].expr {
                    Pattern::new(pattern, *ignore_case)?;
                }
                return operands.iter_mut().try_for_each(|o| o.require(ColumnType::Text, columns));
            }
            Operator::Compare(_) | Operator::Distinct | Operator::In => {
                let typed =
                    |o: &Self| !matches!(o.expr, Expr::Literal(Value::Text(_) | Value::Null));
                (operands.iter().position(|o| !o.expr.is_constant()))
                    .or_else(|| operands.iter().position(typed))
            }
            _ => None,
        };
        let Some((leader, kind)) = leader.and_then(|at| Some((at, operands[at].kind?))) else {
            return Ok(());
        };
        let fitted = operands.iter_mut().try_for_each(|operand| operand.require(kind, columns));
        fitted.map_err(|error| error.at(operands[leader].describe(columns)))
    }

    pub fn require(&mut self, wanted: ColumnType, columns: &[Column]) -> Result<()> {
        match (&self.expr, self.kind) {
            (Expr::Literal(Value::Text(text)), _) => {
                let value = wanted.parse(text)?;
                *self = Self { kind: Some(value.kind()), expr: Expr::Literal(value) };
                Ok(())
            }
            (_, None) => Ok(()),
            (_, Some(kind)) if kind.compares_with(wanted) => Ok(()),
            (Expr::Literal(value), _) => Err(value.mismatch(wanted)),
            (Expr::Decimal(digits), _) => {
                Err(Error::invalid(format!("cannot read the number {digits} as {wanted}")))
            }
            (_, Some(kind)) => Err(Error::invalid(format!(
                "{} is {kind}, where {wanted} is needed",
                self.describe(columns)
            ))),
        }
    }

    fn describe(&self, columns: &[Column]) -> String {
        match self.expr {
            Expr::Column(column) => format!("column {:?}", columns[column].name),
            ref other => other.shape(&|&column| columns[column].name.clone()),
        }
    }
}

/// The type of an expression, or `None` if histune cannot evaluate it.
pub fn type_of(expr: Expr<usize>, columns: &[Column]) -> Result<Option<ColumnType>> {
    Ok(Typed::check(expr, columns)?.kind)
}
