//! Scalar expressions, as SQL text and the typed API both give them.

use std::fmt::{self, Write};

use itertools::Itertools;
use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use crate::types::{ColumnType, Name, Value};

/// The aggregates of standard SQL and PostgreSQL that are in common use.
const AGGREGATES: [&str; 24] = [
    "any_value",
    "array_agg",
    "avg",
    "bit_and",
    "bit_or",
    "bool_and",
    "bool_or",
    "corr",
    "count",
    "every",
    "json_agg",
    "jsonb_agg",
    "max",
    "min",
    "mode",
    "percentile_cont",
    "percentile_disc",
    "stddev",
    "stddev_pop",
    "stddev_samp",
    "string_agg",
    "sum",
    "var_pop",
    "variance",
];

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

impl Operator {
    pub fn is_aggregate(&self) -> bool {
        matches!(self, Self::Call(function) if AGGREGATES.contains(&function.as_str()))
    }
}

impl Expr {
    /// What a select list calls the expression, if it is given no name.
    pub fn default_name(&self) -> SmolStr {
        match self {
            Self::Column(column) => column.name.text.clone(),
            Self::Apply(Operator::Call(function), _) => function.clone(),
            Self::Apply(Operator::Cast(_), operands) => operands[0].default_name(),
            _ => "?column?".into(),
        }
    }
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

    pub fn between(self, low: Self, high: Self) -> crate::Result<Self>
    where
        C: Clone,
    {
        // The operand is written out twice, so nested ranges would double at each level.
        if self.uses(&|operator| *operator == Operator::And) {
            return Err(crate::Error::unsupported("BETWEEN on the outcome of AND or BETWEEN"));
        }
        let above = self.clone().compare(Comparison::GreaterOrEqual, low);
        Ok(Self::Apply(Operator::And, vec![above, self.compare(Comparison::LessOrEqual, high)]))
    }

    /// Whether any operator in the expression is `wanted`.
    pub fn uses(&self, wanted: &impl Fn(&Operator) -> bool) -> bool {
        matches!(self, Self::Apply(operator, operands) if wanted(operator) || operands.iter().any(|e| e.uses(wanted)))
    }

    pub fn is_aggregate(&self) -> bool {
        matches!(self, Self::Apply(operator, _) if operator.is_aggregate())
    }

    pub fn has_aggregate(&self) -> bool {
        self.uses(&Operator::is_aggregate)
    }

    /// Whether this is `COUNT(*)`, or `COUNT(1)` or the like.
    pub fn counts_rows(&self) -> bool {
        let counted = |operand: &Self| matches!(operand, Self::Literal(value) if !value.is_null());
        matches!(self, Self::Apply(Operator::Call(function), operands) if function == "count" && operands.iter().all(counted))
    }

    /// How many columns, constants and operators it has.
    pub fn size(&self) -> usize {
        if let Self::Apply(_, operands) = self {
            1 + operands.iter().map(Self::size).sum::<usize>()
        } else {
            1
        }
    }

    /// How many operators it has, other than AND, OR and NOT.
    pub fn terms(&self) -> usize {
        let Self::Apply(operator, operands) = self else { return 0 };
        let own =
            !matches!(operator, Operator::And | Operator::Or | Operator::Not | Operator::Cast(_));
        usize::from(own) + operands.iter().map(Self::terms).sum::<usize>()
    }

    pub fn longest_list(&self) -> usize {
        match self {
            Self::Apply(Operator::In, operands) => operands.len() - 1,
            Self::Apply(_, operands) => operands.iter().map(Self::longest_list).max().unwrap_or(0),
            _ => 0,
        }
    }

    /// The parts that must all be true for it to be.
    pub fn into_conjuncts(self) -> Vec<Self> {
        let is_conjunction = |part: &Self| matches!(part, Self::Apply(Operator::And, _));
        match self {
            Self::Apply(Operator::And, operands) if !operands.iter().any(is_conjunction) => {
                operands
            }
            Self::Apply(Operator::And, operands) => {
                operands.into_iter().flat_map(Self::into_conjuncts).collect()
            }
            other => vec![other],
        }
    }

    /// The columns that it reads, ascending.
    pub fn columns(&self) -> Vec<C>
    where
        C: Copy + Ord,
    {
        let mut columns = Vec::new();
        self.each_column(&mut |column| columns.push(*column));
        columns.into_iter().sorted().dedup().collect()
    }

    pub fn with_columns<D>(&self, map: impl Fn(&C) -> Expr<D>) -> Expr<D> {
        let Ok(mapped) =
            self.map_columns(&mut |column| Ok::<_, std::convert::Infallible>(map(column)));
        mapped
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
            Self::Apply(operator, operands) => {
                // Collecting results would lose their number, and this is much of a short query's time.
                let mut mapped = Vec::with_capacity(operands.len());
                for operand in operands {
                    mapped.push(operand.map_columns(map)?);
                }
                Expr::Apply(operator.clone(), mapped)
            }
        })
    }

    /// The expression with a hole in place of each constant.
    #[must_use]
    pub fn without_constants(&self) -> Self
    where
        C: Clone,
    {
        match self {
            Self::Column(_) => self.clone(),
            Self::Literal(_) | Self::Decimal(_) => {
                Self::Apply(Operator::Syntax("?".into()), Vec::new())
            }
            Self::Apply(operator, operands) => Self::Apply(
                operator.clone(),
                operands.iter().map(Self::without_constants).collect(),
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
            Operator::Call(_) if self.counts_rows() => "count(*)".to_owned(),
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
