//! Scalar expressions, as SQL text and the typed API both give them.

use std::fmt::{self, Write};

use itertools::Itertools;
use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use super::{ColumnType, Name, Value};

/// A column as a query names it, with the table or alias that qualifies it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ColumnRef {
    pub qualifier: Vec<Name>,
    pub name: Name,
}

/// An expression over columns of type `C`: names before binding, and indexes after.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Expr<C = ColumnRef> {
    Column(C),
    Literal(Value),
    /// A number that is no `i64`, kept in decimal so that it compares exactly with integers.
    Decimal(SmolStr),
    Apply(Operator, Vec<Expr<C>>),
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Operator {
    And,
    Or,
    Not,
    Compare(Comparison),
    /// `IS DISTINCT FROM`, which is also what `IS NULL` and `IS TRUE` come down to.
    Distinct,
    /// Whether the first operand equals any of the others.
    In,
    /// Text and a pattern whose escape character is the backslash.
    Like {
        ignore_case: bool,
    },
    Cast(ColumnType),
    Arithmetic(Arithmetic),
    /// A function, named in lower case.
    Call(SmolStr),
    /// Other SQL, with a `?` where each operand stood.
    Syntax(SmolStr),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
}

impl Comparison {
    /// The comparison that says the same with its operands swapped.
    #[must_use]
    pub fn mirrored(self) -> Self {
        match self {
            Self::Less => Self::Greater,
            Self::LessOrEqual => Self::GreaterOrEqual,
            Self::Greater => Self::Less,
            Self::GreaterOrEqual => Self::LessOrEqual,
            same => same,
        }
    }

    pub fn holds(self, order: std::cmp::Ordering) -> bool {
        match self {
            Self::Equal => order.is_eq(),
            Self::NotEqual => order.is_ne(),
            Self::Less => order.is_lt(),
            Self::LessOrEqual => order.is_le(),
            Self::Greater => order.is_gt(),
            Self::GreaterOrEqual => order.is_ge(),
        }
    }
}

impl<C> Expr<C> {
    pub fn compare(self, comparison: Comparison, other: Self) -> Self {
        Self::Apply(Operator::Compare(comparison), vec![self, other])
    }

    pub fn distinct_from(self, other: Self) -> Self {
        Self::Apply(Operator::Distinct, vec![self, other])
    }

    /// `IS NULL`, `IS TRUE` or `IS FALSE`.
    pub fn is(self, value: Value) -> Self {
        self.distinct_from(Self::Literal(value)).negated_if(true)
    }

    pub fn between(self, low: Self, high: Self) -> super::Result<Self>
    where
        C: Clone,
    {
        // The operand is written out twice, so nested ranges would double at each level.
        if self.holds_conjunction() {
            return Err(super::Error::unsupported("BETWEEN on the outcome of AND or BETWEEN"));
        }
        let above = self.clone().compare(Comparison::GreaterOrEqual, low);
        Ok(Self::Apply(Operator::And, vec![above, self.compare(Comparison::LessOrEqual, high)]))
    }

    fn holds_conjunction(&self) -> bool {
        matches!(self, Self::Apply(operator, operands)
            if *operator == Operator::And || operands.iter().any(Self::holds_conjunction))
    }

    pub fn negated_if(self, negated: bool) -> Self {
        if negated { Self::Apply(Operator::Not, vec![self]) } else { self }
    }

    /// Calls `visit` on each mention of a column.
    pub fn each_column<'a>(&'a self, visit: &mut impl FnMut(&'a C)) {
        match self {
            Self::Column(column) => visit(column),
            Self::Apply(_, operands) => operands.iter().for_each(|e| e.each_column(visit)),
            Self::Literal(_) | Self::Decimal(_) => {}
        }
    }

    pub fn map_columns<D, E>(
        &self,
        map: &mut impl FnMut(&C) -> Result<Expr<D>, E>,
    ) -> Result<Expr<D>, E> {
        Ok(match self {
            Self::Column(column) => map(column)?,
            Self::Literal(value) => Expr::Literal(value.clone()),
            Self::Decimal(digits) => Expr::Decimal(digits.clone()),
            Self::Apply(operator, operands) => Expr::Apply(
                operator.clone(),
                operands.iter().map(|operand| operand.map_columns(map)).try_collect()?,
            ),
        })
    }

    /// The expression with a `hole` in place of each constant.
    #[must_use]
    pub fn without_constants(&self, hole: &Operator) -> Self
    where
        C: Clone,
    {
        match self {
            Self::Column(_) => self.clone(),
            Self::Literal(_) | Self::Decimal(_) => Self::Apply(hole.clone(), Vec::new()),
            Self::Apply(operator, operands) => Self::Apply(
                operator.clone(),
                operands.iter().map(|e| e.without_constants(hole)).collect(),
            ),
        }
    }

    pub fn is_constant(&self) -> bool {
        matches!(self, Self::Literal(_) | Self::Decimal(_))
    }

    /// The expression as SQL, with a `?` for each constant, so that it holds no data.
    pub fn shape(&self, name: &impl Fn(&C) -> String) -> String {
        let (operator, operands) = match self {
            Self::Column(column) => return name(column),
            Self::Literal(_) | Self::Decimal(_) => return "?".to_owned(),
            Self::Apply(operator, operands) => (operator, operands),
        };
        let mut shapes = operands.iter().map(|operand| match operand {
            Self::Apply(Operator::Call(_) | Operator::Cast(_), _) => operand.shape(name),
            Self::Apply(..) => format!("({})", operand.shape(name)),
            _ => operand.shape(name),
        });
        match operator {
            Operator::Not => format!("NOT {}", shapes.format("")),
            Operator::In => format!("{} IN (?)", shapes.next().unwrap_or_default()),
            Operator::Cast(kind) => format!("{}::{kind}", shapes.format("")),
            Operator::Call(function) => format!("{function}({})", shapes.format(", ")),
            Operator::Syntax(text) => {
                text.split('?').enumerate().fold(String::new(), |sql, (i, p)| {
                    let operand = (i > 0).then(|| shapes.next().unwrap_or_else(|| "?".to_owned()));
                    sql + &operand.unwrap_or_default() + p
                })
            }
            infix => shapes.join(&format!(" {infix} ")),
        }
    }
}

impl fmt::Display for Operator {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::And => f.write_str("AND"),
            Self::Or => f.write_str("OR"),
            Self::Not => f.write_str("NOT"),
            Self::Compare(comparison) => {
                f.write_str(["=", "<>", "<", "<=", ">", ">="][*comparison as usize])
            }
            Self::Distinct => f.write_str("IS DISTINCT FROM"),
            Self::In => f.write_str("IN"),
            Self::Like { ignore_case } => f.write_str(if *ignore_case { "ILIKE" } else { "LIKE" }),
            Self::Cast(_) => f.write_str("CAST"),
            Self::Arithmetic(sign) => f.write_char(['+', '-', '*', '/', '%'][*sign as usize]),
            Self::Call(text) | Self::Syntax(text) => f.write_str(text),
        }
    }
}
