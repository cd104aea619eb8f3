//! What an expression applies to its operands.

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use super::functions::{FunctionKind, Type, kind_of};
use crate::types::ColumnType;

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
    /// A function named in lower case, or an operator such as `->>`. A cast to a type that no column has
    /// is named as `::interval` is. A window function is named as `rank over` is, and has three operands:
    /// the rows of its partition, its order and its arguments.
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
    /// A subquery that gives one value. Its operands are its place among the query's, and a digest of its text.
    pub const SUBQUERY: Self = Self::Syntax(SmolStr::new_static("(SELECT …)"));
    /// The same for EXISTS. Any further operands are the values that IN seeks.
    pub const EXISTS: Self = Self::Syntax(SmolStr::new_static("EXISTS (SELECT …)"));
    /// The same for a subquery that is not looked into.
    pub const OPAQUE_SUBQUERY: Self = Self::Syntax(SmolStr::new_static("(subquery)"));

    /// Its name in the table of functions.
    pub fn name(&self) -> &str {
        match self {
            Self::And => "AND",
            Self::Or => "OR",
            Self::Not => "NOT",
            Self::Compare(comparison) => ["=", "<>", "<", "<=", ">", ">="][*comparison as usize],
            Self::Distinct => "DISTINCT",
            Self::In => "IN",
            Self::Like { ignore_case: false } => "LIKE",
            Self::Like { ignore_case: true } => "ILIKE",
            Self::Arithmetic(sign) => ["+", "-", "*", "/", "%"][*sign as usize],
            Self::Call(name) => name,
            Self::Cast(_) | Self::Syntax(_) => "",
        }
    }

    /// `None` for a function that is not known, which may be of any kind.
    pub fn kind(&self) -> Option<FunctionKind> {
        match self {
            Self::Call(name) if !name.starts_with("::") && self.window_function().is_none() => {
                kind_of(name)
            }
            _ => Some(FunctionKind::Scalar),
        }
    }

    pub fn is_aggregate(&self) -> bool {
        self.kind() == Some(FunctionKind::Aggregate)
    }

    pub fn returns_set(&self) -> bool {
        self.kind() == Some(FunctionKind::Set)
    }

    pub fn is_subquery(&self) -> bool {
        *self == Self::SUBQUERY || *self == Self::EXISTS
    }

    pub fn window_function(&self) -> Option<&str> {
        if let Self::Call(name) = self { name.strip_suffix(" over") } else { None }
    }

    pub(super) fn cast_type(&self) -> Option<Type> {
        match self {
            Self::Cast(kind) => Some(Type::of_kind(*kind)),
            Self::Call(name) => Type::named(name.strip_prefix("::")?),
            _ => None,
        }
    }

    pub(super) fn is_infix(&self) -> bool {
        match self {
            Self::Call(name) => name.starts_with(|first| "~^&|#<>=@?-".contains(first)),
            other => !matches!(other, Self::Cast(_)),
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
