//! Scalar expressions, as SQL text and the typed API both give them.

use itertools::Itertools;
use serde::{Deserialize, Serialize};
use smol_str::{SmolStr, ToSmolStr, format_smolstr};

use super::functions::{FunctionKind, Type};
use super::operator::{Comparison, Operator};
use crate::types::{Column, Name, Value};

/// An operand is written out several times only up to this size, so that nesting cannot double it again and again.
pub const LARGEST_REPEATED: usize = 32;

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

impl Expr {
    /// What a select list calls the expression, if it is given no name.
    pub fn default_name(&self) -> SmolStr {
        match self {
            Self::Column(column) => column.name.text.clone(),
            Self::Apply(operator, operands)
                if operator.cast_type().is_some() && operands.len() == 1 =>
            {
                operands[0].default_name()
            }
            Self::Apply(operator @ Operator::Call(name), _) if !operator.is_infix() => {
                operator.window_function().unwrap_or(name).into()
            }
            _ => "?column?".into(),
        }
    }
}

impl<C> Expr<C> {
    pub fn call(function: &str, arguments: impl IntoIterator<Item = Self>) -> Self {
        Self::Apply(Operator::Call(function.into()), arguments.into_iter().collect())
    }

    /// What is not looked into, with a `?` in its text for each operand.
    pub fn syntax(text: impl Into<SmolStr>, operands: impl IntoIterator<Item = Self>) -> Self {
        Self::Apply(Operator::Syntax(text.into()), operands.into_iter().collect())
    }

    /// A column whose type is not known, so that no condition on it is a set of values.
    #[must_use]
    pub fn opaque(self) -> Self {
        Self::syntax("?", [self])
    }

    pub fn without_opacity(&self) -> &Self {
        match self {
            Self::Apply(Operator::Syntax(text), inner) if text == "?" && inner.len() == 1 => {
                &inner[0]
            }
            _ => self,
        }
    }

    pub(super) fn cast_to(self, kind: Type) -> Self {
        match Type::of_kind(kind.held_as()) == kind {
            true => Self::Apply(Operator::Cast(kind.held_as()), vec![self]),
            false => Self::call(&format_smolstr!("::{}", kind.name()), [self]),
        }
    }

    /// A value of a column, as a constant of the same type.
    pub fn value_of(column: &Column, value: Value) -> Self {
        match Type::of_column(column) {
            kind if value.is_null() || kind == Type::of_kind(value.kind()) => Self::Literal(value),
            kind => Self::Literal(Value::Text(value.to_smolstr())).cast_to(kind),
        }
    }

    /// The arguments, if it is a call of this function.
    pub fn arguments_of(&self, function: &str) -> Option<&[Self]> {
        match self {
            Self::Apply(Operator::Call(name), arguments) if name == function => Some(arguments),
            _ => None,
        }
    }

    pub fn compare(self, comparison: Comparison, other: Self) -> Self {
        Self::Apply(Operator::Compare(comparison), vec![self, other])
    }

    /// The same, but two rows are compared by their fields: `(a, b) < (x, y)` is `a < x OR (a = x AND b < y)`.
    pub fn compare_rows(self, comparison: Comparison, other: Self) -> Self
    where
        C: Clone,
    {
        /// Each field nests the rest one level deeper.
        const MOST_FIELDS: usize = 32;
        let is_small = |fields: &&[Self]| {
            fields.len() <= MOST_FIELDS && fields.iter().all(|it| it.size() <= LARGEST_REPEATED)
        };
        let rows = self
            .arguments_of("row")
            .filter(is_small)
            .zip(other.arguments_of("row").filter(is_small));
        let Some((ours, theirs)) = rows.filter(|(a, b)| a.len() == b.len() && !a.is_empty()) else {
            // A subquery that gives a row is not looked into.
            return match other {
                Self::Apply(operator, named)
                    if operator == Operator::SUBQUERY && self.arguments_of("row").is_some() =>
                {
                    self.compare(comparison, Self::Apply(Operator::OPAQUE_SUBQUERY, named))
                }
                other => self.compare(comparison, other),
            };
        };
        let field =
            |at: usize, comparison| ours[at].clone().compare(comparison, theirs[at].clone());
        let strictly = match comparison {
            Comparison::Equal | Comparison::NotEqual => {
                let equal = (0..ours.len()).map(|at| field(at, Comparison::Equal)).collect();
                return Self::Apply(Operator::And, equal)
                    .negated_if(comparison == Comparison::NotEqual);
            }
            Comparison::Less | Comparison::LessOrEqual => Comparison::Less,
            Comparison::Greater | Comparison::GreaterOrEqual => Comparison::Greater,
        };
        let last = ours.len() - 1;
        (0..last).rfold(field(last, comparison), |rest, at| {
            let tied = Self::Apply(Operator::And, vec![field(at, Comparison::Equal), rest]);
            Self::Apply(Operator::Or, vec![field(at, strictly), tied])
        })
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
        if self.size() > LARGEST_REPEATED && self.uses(&|operator| *operator == Operator::And) {
            return Err(crate::Error::unsupported("BETWEEN on a long expression with AND in it"));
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

    /// Whether it has a parameter or a volatile function, and so another value at each run.
    pub fn varies(&self) -> bool {
        self.uses(&|it| {
            it.kind() == Some(FunctionKind::Volatile)
                || matches!(it, Operator::Syntax(text) if text.starts_with('$'))
        })
    }

    /// Whether this is `COUNT(*)`, or `COUNT(1)` or the like.
    pub fn counts_rows(&self) -> bool {
        let counted = |operand: &Self| matches!(operand, Self::Literal(value) if !value.is_null());
        matches!(self, Self::Apply(Operator::Call(function), operands) if function == "count" && operands.iter().all(counted))
    }

    /// How many columns, constants and operators it has. Long text counts as several.
    pub fn size(&self) -> usize {
        const BYTES_PER_PART: usize = 256;
        1 + match self {
            Self::Apply(_, operands) => operands.iter().map(Self::size).sum(),
            Self::Literal(Value::Text(text)) | Self::Decimal(text) => text.len() / BYTES_PER_PART,
            _ => 0,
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

    /// The expression with another in place of each outermost part for which `replace` gives one.
    pub fn rewritten<E>(
        self,
        replace: &mut impl FnMut(&Self) -> Result<Option<Self>, E>,
    ) -> Result<Self, E> {
        Ok(match (replace(&self)?, self) {
            (Some(replacement), _) => replacement,
            (None, Self::Apply(operator, operands)) => Self::Apply(
                operator,
                operands.into_iter().map(|it| it.rewritten(replace)).try_collect()?,
            ),
            (None, leaf) => leaf,
        })
    }

    /// The same, where nothing can go wrong.
    #[must_use]
    pub fn with_parts(self, mut replace: impl FnMut(&Self) -> Option<Self>) -> Self {
        let Ok(rewritten) =
            self.rewritten(&mut |part| Ok::<_, std::convert::Infallible>(replace(part)));
        rewritten
    }

    /// Visits its parts from the top, but none within one for which `visit` says that it is done.
    pub fn each_outermost(&self, visit: &mut impl FnMut(&Self) -> bool) {
        if let (false, Self::Apply(_, operands)) = (visit(self), self) {
            operands.iter().for_each(|operand| operand.each_outermost(visit));
        }
    }

    /// The value of a literal. That of a decimal is the nearest float.
    pub fn constant_value(&self) -> Option<Value> {
        match self {
            Self::Literal(value) => Some(value.clone()),
            Self::Decimal(digits) => digits.parse().ok().map(Value::Float),
            _ => None,
        }
    }

    pub fn is_constant(&self) -> bool {
        matches!(self, Self::Literal(_) | Self::Decimal(_))
    }
}
