//! Predicates and expressions, which are stored as lists of their nodes in prefix order.

use std::vec::IntoIter;

use super::stored::{Stored, damaged, known, records, same_fields, store_all};
use crate::error::Result;
use crate::query::{Arithmetic, Comparison, Expr, Operator, Predicate, Term};
use crate::store::format::v2::{self, expr_node, predicate_node};
use crate::types::ValueSet;

/// Far deeper than any query may nest, and shallow enough for the stack.
const DEEPEST_TREE: usize = 1000;

records!(Predicate);

same_fields! {
    Term { expr, outcome, negated, evaluable }
}

/// The next node of a tree, at some depth.
fn next<N>(nodes: &mut IntoIter<N>, depth: usize) -> Result<N> {
    nodes.next().filter(|_| depth < DEEPEST_TREE).ok_or_else(|| damaged("a tree is cut short"))
}

impl Stored<v2::Predicate> for Predicate {
    fn store(&self) -> v2::Predicate {
        use predicate_node::{Kind, Within};
        let (mut nodes, mut pending) = (Vec::new(), vec![self]);
        while let Some(part) = pending.pop() {
            let (kind, parts) = match part {
                Self::Within(column, set) => {
                    let (column, intervals) = (column.store(), store_all(set.intervals()));
                    (Kind::Within(Within { column, intervals, null: set.has_null() }), &[][..])
                }
                Self::Opaque(term) => (Kind::Opaque(term.store()), &[][..]),
                Self::All(parts) => (Kind::All(parts.len().store()), &parts[..]),
                Self::Any(parts) => (Kind::Any(parts.len().store()), &parts[..]),
            };
            nodes.push(v2::PredicateNode { kind: Some(kind) });
            pending.extend(parts.iter().rev());
        }
        v2::Predicate { nodes }
    }

    fn restore(message: v2::Predicate) -> Result<Self> {
        predicate(&mut message.nodes.into_iter(), 0)
    }
}

fn predicate(nodes: &mut IntoIter<v2::PredicateNode>, depth: usize) -> Result<Predicate> {
    use predicate_node::{Kind, Within};
    let kind = known(next(nodes, depth)?.kind)?;
    let mut parts = |count| (0..count).map(|_| predicate(nodes, depth + 1)).collect::<Result<_>>();
    Ok(match kind {
        Kind::Within(Within { column, intervals, null }) => {
            let set = ValueSet::of_canonical(Vec::restore(intervals)?);
            Predicate::Within(Stored::restore(column)?, set.with_null(null))
        }
        Kind::Opaque(term) => Predicate::Opaque(Stored::restore(term)?),
        Kind::All(count) => Predicate::All(parts(count)?),
        Kind::Any(count) => Predicate::Any(parts(count)?),
    })
}

impl Stored<Vec<v2::ExprNode>> for Expr<usize> {
    fn store(&self) -> Vec<v2::ExprNode> {
        use expr_node::Kind;
        let (mut nodes, mut pending) = (Vec::new(), vec![self]);
        while let Some(part) = pending.pop() {
            let (kind, operands) = match part {
                Self::Column(column) => (Kind::Column(column.store()), &[][..]),
                Self::Literal(value) => (Kind::Literal(value.store()), &[][..]),
                Self::Decimal(digits) => (Kind::Decimal(digits.store()), &[][..]),
                Self::Apply(operator, operands) => (store_operator(operator), &operands[..]),
            };
            nodes.push(v2::ExprNode { operands: operands.len().store(), kind: Some(kind) });
            pending.extend(operands.iter().rev());
        }
        nodes
    }

    fn restore(nodes: Vec<v2::ExprNode>) -> Result<Self> {
        expression(&mut nodes.into_iter(), 0)
    }
}

fn expression(nodes: &mut IntoIter<v2::ExprNode>, depth: usize) -> Result<Expr<usize>> {
    use expr_node::Kind;
    let node = next(nodes, depth)?;
    let operator = match known(node.kind)? {
        Kind::Column(column) => return Stored::restore(column).map(Expr::Column),
        Kind::Literal(value) => return Stored::restore(value).map(Expr::Literal),
        Kind::Decimal(digits) => return Ok(Expr::Decimal(digits.into())),
        Kind::Operator(number) => restore_operator(known(number.try_into().ok())?),
        Kind::Cast(kind) => Operator::Cast(Stored::restore(kind)?),
        Kind::Call(function) => Operator::Call(function.into()),
        Kind::Syntax(text) => Operator::Syntax(text.into()),
    };
    let operands = (0..node.operands).map(|_| expression(nodes, depth + 1));
    Ok(Expr::Apply(operator, operands.collect::<Result<_>>()?))
}

/// Writes both directions from one list of the operators that carry no text or type.
macro_rules! operators {
    ($($stored:ident => [$($own:tt)*]),*) => {
        fn store_operator(operator: &Operator) -> expr_node::Kind {
            match operator {
                Operator::Cast(kind) => expr_node::Kind::Cast(kind.store()),
                Operator::Call(function) => expr_node::Kind::Call(function.store()),
                Operator::Syntax(text) => expr_node::Kind::Syntax(text.store()),
                $(Operator::$($own)* => expr_node::Kind::Operator(v2::Operator::$stored.into())),*
            }
        }

        fn restore_operator(operator: v2::Operator) -> Operator {
            match operator {
                $(v2::Operator::$stored => Operator::$($own)*),*
            }
        }
    };
}

operators! {
    And => [And],
    Or => [Or],
    Not => [Not],
    Distinct => [Distinct],
    In => [In],
    Like => [Like { ignore_case: false }],
    Ilike => [Like { ignore_case: true }],
    Equal => [Compare(Comparison::Equal)],
    NotEqual => [Compare(Comparison::NotEqual)],
    Less => [Compare(Comparison::Less)],
    LessOrEqual => [Compare(Comparison::LessOrEqual)],
    Greater => [Compare(Comparison::Greater)],
    GreaterOrEqual => [Compare(Comparison::GreaterOrEqual)],
    Add => [Arithmetic(Arithmetic::Add)],
    Subtract => [Arithmetic(Arithmetic::Subtract)],
    Multiply => [Arithmetic(Arithmetic::Multiply)],
    Divide => [Arithmetic(Arithmetic::Divide)],
    Remainder => [Arithmetic(Arithmetic::Remainder)]
}
