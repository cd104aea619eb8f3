//! A filter on one table as a typed tree, which is how a planner would send it.

use crate::query::{Expr, Operator, Query, Relation};
use crate::types::Value;
use crate::wire::proto::{self, expression, relation};

/// The query as SQL text, if it is more than that.
pub fn typed(sql: &str) -> proto::Query {
    let tree = sql.parse::<Query>().ok().and_then(|query| tree(&query.root));
    tree.map_or_else(|| sql.into(), Into::into)
}

fn tree(query: &Relation) -> Option<proto::Relation> {
    let kind = match query {
        Relation::Table(name) => {
            relation::Kind::Scan(relation::Scan { table: name.to_string(), alias: String::new() })
        }
        Relation::Filter { input, condition } => {
            relation::Kind::Filter(Box::new(relation::Filter {
                input: Some(tree(input)?.into()),
                condition: Some(expression(condition)?),
            }))
        }
        _ => return None,
    };
    Some(proto::Relation { kind: Some(kind) })
}

fn expression(expr: &Expr) -> Option<proto::Expression> {
    use proto::Operator as Op;
    let kind = match expr {
        Expr::Column(column) if column.qualifier.is_empty() => {
            expression::Kind::Column(expression::Column {
                name: column.name.text.to_string(),
                table: String::new(),
            })
        }
        Expr::Literal(value) => expression::Kind::Literal(Value::clone(value).into()),
        Expr::Apply(operator, operands) => {
            let operator = match operator {
                Operator::And => Op::And,
                Operator::Or => Op::Or,
                Operator::Not => Op::Not,
                Operator::In => Op::In,
                Operator::Distinct => Op::IsDistinctFrom,
                Operator::Like { ignore_case: false } => Op::Like,
                Operator::Compare(comparison) => [
                    Op::Equal,
                    Op::NotEqual,
                    Op::Less,
                    Op::LessOrEqual,
                    Op::Greater,
                    Op::GreaterOrEqual,
                ][*comparison as usize],
                _ => return None,
            };
            let operands = operands.iter().map(expression).collect::<Option<_>>()?;
            expression::Kind::Operation(expression::Operation {
                operator: operator.into(),
                operands,
            })
        }
        _ => return None,
    };
    Some(proto::Expression { kind: Some(kind) })
}
