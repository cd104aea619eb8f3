//! Typed queries.

use itertools::Itertools;
use smol_str::StrExt;

use super::proto::{self, expression, relation};
use crate::error::{Error, Result};
use crate::query::{
    Arithmetic, ColumnRef, Comparison, Expr, Item, JoinKind, JoinOn, Limit, Operator, Query,
    Relation, SetOperation,
};
use crate::types::{ColumnType, Name, TableRef, Value};

fn required<T>(field: Option<T>, name: &str) -> Result<T> {
    field.ok_or_else(|| Error::invalid(format!("{name} is not set")))
}

impl TryFrom<proto::Query> for Query {
    type Error = Error;

    fn try_from(query: proto::Query) -> Result<Self> {
        let mut read = match required(query.form, "the query")? {
            proto::query::Form::Sql(sql) => sql.parse()?,
            proto::query::Form::Relation(tree) => Self::of(relation(tree)?),
        };
        read.clock.now = query.now;
        if query.time_zone.is_empty() { Ok(read) } else { read.in_time_zone(&query.time_zone) }
    }
}

fn relation(tree: proto::Relation) -> Result<Relation> {
    let input = |field: Option<Box<proto::Relation>>| {
        relation(*required(field, "an operator's input")?).map(Box::new)
    };
    Ok(match required(tree.kind, "a relation's kind")? {
        relation::Kind::Scan(scan) => {
            Relation::Table(TableRef::parse(&scan.table)).aliased(name(&scan.alias), Vec::new())
        }
        relation::Kind::Alias(alias) => input(alias.input)?.aliased(name(&alias.alias), Vec::new()),
        relation::Kind::Join(join) => Relation::Join {
            kind: match join
                .r#type
                .try_into()
                .map_err(|_| Error::invalid("a join's type is not known"))?
            {
                relation::join::Type::Unspecified => JoinKind::Inner,
                relation::join::Type::Left => JoinKind::Left,
                relation::join::Type::Right => JoinKind::Right,
                relation::join::Type::Full => JoinKind::Full,
                relation::join::Type::Semi => JoinKind::Semi,
                relation::join::Type::Anti => JoinKind::Anti,
            },
            left: input(join.left)?,
            right: input(join.right)?,
            on: JoinOn::Condition(join.condition.map(expr).transpose()?),
        },
        relation::Kind::Project(project) => {
            Relation::Project { input: input(project.input)?, items: items(project.outputs)? }
        }
        relation::Kind::Aggregate(aggregate) => Relation::Aggregate {
            input: input(aggregate.input)?,
            keys: aggregate.keys.into_iter().map(expr).try_collect()?,
            sets: None,
            having: aggregate.having.map(expr).transpose()?,
            items: items(aggregate.outputs)?,
        },
        relation::Kind::Distinct(distinct) => {
            Relation::Distinct { input: input(distinct.input)?, on: 0 }
        }
        relation::Kind::SetOperation(set) => Relation::Set {
            operation: match set.r#type() {
                relation::set_operation::Type::Unspecified => {
                    required(None, "a set operation's type")?
                }
                relation::set_operation::Type::Union => SetOperation::Union,
                relation::set_operation::Type::Intersect => SetOperation::Intersect,
                relation::set_operation::Type::Except => SetOperation::Except,
            },
            all: set.all,
            left: input(set.left)?,
            right: input(set.right)?,
        },
        relation::Kind::Filter(filter) => Relation::Filter {
            input: input(filter.input)?,
            condition: expr(required(filter.condition, "a filter's condition")?)?,
        },
        relation::Kind::Limit(limit) => Relation::Limit {
            input: input(limit.input)?,
            limit: Limit { count: limit.count, offset: limit.offset },
            order: String::new(),
        },
    })
}

fn name(text: &str) -> Option<Name> {
    (!text.is_empty()).then(|| Name::parse(text))
}

fn items(outputs: Vec<relation::Output>) -> Result<Vec<Item>> {
    let item = |output: relation::Output| {
        Ok(Item::Named(expr(required(output.value, "an output's value")?)?, name(&output.name)))
    };
    outputs.into_iter().map(item).collect()
}

fn expr(tree: proto::Expression) -> Result<Expr> {
    let all = |trees: Vec<proto::Expression>| trees.into_iter().map(expr).try_collect();
    Ok(match required(tree.kind, "an expression's kind")? {
        expression::Kind::Column(column) => Expr::Column(ColumnRef {
            qualifier: match column.table.as_str() {
                "" => Vec::new(),
                table => TableRef::parse(table).parts().to_vec(),
            },
            name: Name::parse(&column.name),
        }),
        expression::Kind::Literal(value) => Expr::Literal(value.into()),
        expression::Kind::Operation(applied) => {
            operation(applied.operator(), all(applied.operands)?)?
        }
        expression::Kind::Cast(cast) => {
            let to =
                Some(ColumnType::from_code(cast.r#type)?).filter(|&to| to != ColumnType::Unknown);
            let operand = expr(*required(cast.operand, "a cast's operand")?)?;
            Expr::Apply(Operator::Cast(required(to, "a cast's type")?), vec![operand])
        }
        expression::Kind::Call(call) => {
            Expr::Apply(Operator::Call(call.function.to_lowercase_smolstr()), all(call.arguments)?)
        }
    })
}

fn operation(operator: proto::Operator, operands: Vec<Expr>) -> Result<Expr> {
    use proto::Operator as Op;
    let binary = match operator {
        Op::Unspecified => return Err(Error::invalid("an operator is not set, or is not known")),
        Op::And => return Ok(Expr::Apply(Operator::And, operands)),
        Op::Or => return Ok(Expr::Apply(Operator::Or, operands)),
        Op::In if operands.is_empty() => {
            return Err(Error::invalid("OPERATOR_IN needs an operand"));
        }
        Op::In => return Ok(Expr::Apply(Operator::In, operands)),
        Op::Not => return exactly(operator, operands).map(|[only]| only.negated_if(true)),
        Op::IsNull => return exactly(operator, operands).map(|[only]| only.is(Value::Null)),
        Op::IsTrue => return exactly(operator, operands).map(|[only]| only.is(Value::Bool(true))),
        Op::IsFalse => {
            return exactly(operator, operands).map(|[only]| only.is(Value::Bool(false)));
        }
        Op::Between => {
            return exactly(operator, operands).and_then(|[x, low, high]| x.between(low, high));
        }
        Op::Equal => Operator::Compare(Comparison::Equal),
        Op::NotEqual => Operator::Compare(Comparison::NotEqual),
        Op::Less => Operator::Compare(Comparison::Less),
        Op::LessOrEqual => Operator::Compare(Comparison::LessOrEqual),
        Op::Greater => Operator::Compare(Comparison::Greater),
        Op::GreaterOrEqual => Operator::Compare(Comparison::GreaterOrEqual),
        Op::IsDistinctFrom => Operator::Distinct,
        Op::Like => Operator::Like { ignore_case: false },
        Op::Ilike => Operator::Like { ignore_case: true },
        Op::Add => Operator::Arithmetic(Arithmetic::Add),
        Op::Subtract => Operator::Arithmetic(Arithmetic::Subtract),
        Op::Multiply => Operator::Arithmetic(Arithmetic::Multiply),
        Op::Divide => Operator::Arithmetic(Arithmetic::Divide),
        Op::Remainder => Operator::Arithmetic(Arithmetic::Remainder),
    };
    let [left, right] = exactly(operator, operands)?;
    Ok(match binary {
        Operator::Compare(comparison) => left.compare_rows(comparison, right),
        _ => Expr::Apply(binary, vec![left, right]),
    })
}

fn exactly<const N: usize>(operator: proto::Operator, operands: Vec<Expr>) -> Result<[Expr; N]> {
    operands.try_into().map_err(|given: Vec<_>| {
        Error::invalid(format!(
            "{} takes {N} operands, not {}",
            operator.as_str_name(),
            given.len()
        ))
    })
}
