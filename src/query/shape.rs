//! What the expressions of one template share: all but the constants that they are compared with.

use itertools::Itertools;

use super::expr::Expr;
use super::functions::{FunctionKind, named};
use super::operator::Operator;
use crate::types::Value;

impl Operator {
    /// Whether the operand at some place chooses a field or a unit, so that another makes another thing.
    fn selects_by(&self, at: usize) -> bool {
        let Self::Call(name) = self else { return false };
        named(name).iter().any(|function| function.selectors >> at.min(31) & 1 == 1)
    }
}

impl<C: Clone> Expr<C> {
    /// The expression with a hole in place of each constant. Text that is handed to a function stays, since it
    /// may choose a field even where the function is not known.
    #[must_use]
    pub fn without_constants(&self) -> Self {
        let Self::Apply(operator, operands) = self else {
            return if self.is_constant() { Self::syntax("?", []) } else { self.clone() };
        };
        // What is learnt of `random() < 0.01` says nothing of `random() < 0.5`.
        if self.uses(&|it| it.kind() == Some(FunctionKind::Volatile)) {
            return self.clone();
        }
        let is_call = matches!(operator, Operator::Call(_) | Operator::Syntax(_));
        let operand = |(at, operand): (usize, &Self)| match operand {
            Self::Literal(Value::Text(_)) if is_call => operand.clone(),
            _ if operator.selects_by(at) => operand.clone(),
            _ => operand.without_constants(),
        };
        Self::Apply(operator.clone(), operands.iter().enumerate().map(operand).collect())
    }
}

impl<C> Expr<C> {
    /// The expression as SQL, with a `?` for each constant but the fields and the units, so that it holds no data.
    pub fn shape(&self, name: &impl Fn(&C) -> String) -> String {
        let (operator, operands) = match self {
            Self::Column(column) => return name(column),
            Self::Literal(_) | Self::Decimal(_) => return "?".to_owned(),
            Self::Apply(operator, operands) => (operator, operands),
        };
        let is_infix = operator.is_infix();
        let mut shapes = operands.iter().enumerate().map(|(at, operand)| match operand {
            _ if operator.selects_by(at)
                && let Some(value) = operand.selector() =>
            {
                match value {
                    Value::Text(text) => format!("'{}'", text.escape_debug()),
                    other => other.to_string(),
                }
            }
            Self::Apply(inner, within)
                if inner.is_infix()
                    && within.len() > usize::from(matches!(inner, Operator::Syntax(_))) =>
            {
                format!("({})", operand.shape(name))
            }
            _ => operand.shape(name),
        });
        match operator {
            Operator::Not => format!("NOT {}", shapes.format("")),
            Operator::In => format!("{} IN (?)", shapes.next().unwrap_or_default()),
            Operator::Distinct => shapes.join(" IS DISTINCT FROM "),
            Operator::Cast(kind) => format!("{}::{kind}", shapes.format("")),
            Operator::Syntax(text) => {
                text.split('?').enumerate().fold(String::new(), |sql, (at, part)| {
                    let operand = (at > 0).then(|| shapes.next().unwrap_or_else(|| "?".to_owned()));
                    sql + &operand.unwrap_or_default() + part
                })
            }
            _ if is_infix => shapes
                .take(if matches!(operator, Operator::Arithmetic(_)) { 2 } else { usize::MAX })
                .join(&format!(" {} ", operator.name())),
            _ if self.counts_rows() => "count(*)".to_owned(),
            _ if operator.cast_type().is_some() => {
                format!("{}{}", shapes.format(""), operator.name())
            }
            _ if let Some(function) = operator.window_function() => {
                format!("{function}() OVER (…)")
            }
            _ => format!("{}({})", operator.name(), shapes.format(", ")),
        }
    }

    /// A constant, even if it is cast.
    fn selector(&self) -> Option<&Value> {
        match self {
            Self::Literal(value) => Some(value),
            Self::Apply(operator, operands) if operator.cast_type().is_some() => {
                operands.first()?.selector()
            }
            _ => None,
        }
    }
}
