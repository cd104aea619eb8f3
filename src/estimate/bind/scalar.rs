//! Expressions whose names have been resolved to the columns of a query's inputs.

use std::borrow::Cow;

use smol_str::{SmolStr, format_smolstr};

use crate::query::{Expr, FunctionKind, Operator};
use crate::types::Value;

/// A set of a query's inputs, a bit for each.
pub type Inputs = u64;

pub fn members(inputs: Inputs) -> impl Iterator<Item = usize> + Clone {
    std::iter::successors(Some(inputs), |rest| Some(rest & rest.wrapping_sub(1)))
        .take_while(|&rest| rest != 0)
        .map(|rest| rest.trailing_zeros() as usize)
}

/// An input's place among some others.
pub fn rank(among: Inputs, input: usize) -> usize {
    (among & !(Inputs::MAX << input)).count_ones() as usize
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

    /// Whether it can differ between rows that agree on the columns that it reads.
    pub fn is_volatile(&self) -> bool {
        self.uses(&|it| {
            it.kind() == Some(FunctionKind::Volatile)
                || it.window_function().is_some()
                || *it == Operator::OPAQUE_SUBQUERY
        })
    }

    /// With a parameter in place of each column that is not of these inputs.
    #[must_use]
    pub fn closed_over(self, inputs: Inputs) -> Self {
        match self.inputs() & !inputs {
            0 => self,
            _ => self.with_columns(|&attr| match inputs >> attr.input & 1 {
                1 => Self::Column(attr),
                _ => Self::syntax(format_smolstr!("${}", attr.column + 1), []),
            }),
        }
    }

    /// With its subqueries opaque, since they can be bound only where they were written.
    #[must_use]
    pub fn sealed(self) -> Self {
        match self {
            Self::Apply(operator, operands) => {
                let operator =
                    if operator.is_subquery() { Operator::OPAQUE_SUBQUERY } else { operator };
                Self::Apply(operator, operands.into_iter().map(Self::sealed).collect())
            }
            leaf => leaf,
        }
    }

    /// A computed column of one side of an outer join, which is NULL wherever all of the `witnesses` are padded.
    #[must_use]
    pub fn unless_padded(self, witnesses: Inputs) -> Self {
        let witnesses = members(witnesses).map(|input| Self::Column(Attr { input, column: 0 }));
        Self::Apply(UNLESS_PADDED, [self].into_iter().chain(witnesses).collect())
    }

    /// A column of a full join's USING: this side's, unless that is padded.
    #[must_use]
    pub fn or_if_padded(self, other: Self) -> Self {
        Self::Apply(OR_IF_PADDED, vec![self, other])
    }

    /// [`Self::padded`], without a copy where that changes nothing.
    pub fn padded_if_need_be(&self, padded: Inputs) -> Cow<'_, Self> {
        let is_marked = self.uses(&|it| matches!(it, Operator::Syntax(_)));
        match is_marked || (padded != 0 && self.inputs() & padded != 0) {
            true => Cow::Owned(self.padded(padded)),
            false => Cow::Borrowed(self),
        }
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
                    _ if *operator == UNLESS_PADDED
                        && operands[1..].iter().all(|it| *it == NULL) =>
                    {
                        NULL
                    }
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
