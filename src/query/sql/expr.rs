//! SQL expressions. What has no operator of its own is kept as [`Operator::Syntax`].

use std::convert::Infallible;
use std::ops::ControlFlow;

use itertools::Itertools;
use smol_str::{SmolStr, StrExt, ToSmolStr, format_smolstr};
use sqlparser::ast::{self, BinaryOperator, DataType, InTarget, UnaryOperator, VisitMut};

use super::array::elements;
use super::common::{deeper, name};
use crate::error::Result;
use crate::query::expr::{Arithmetic, ColumnRef, Comparison, Expr, Operator};
use crate::query::pattern::Pattern;
use crate::types::{ColumnType, Value};

/// Functions that SQL calls without parentheses, and that the parser takes for columns.
const NILADIC: [&str; 3] = ["current_role", "current_schema", "system_user"];

pub fn expr(sql: &ast::Expr, depth: usize) -> Result<Expr> {
    let depth = deeper(depth)?;
    match known(sql, depth)? {
        Some(expr) => Ok(expr),
        None => syntax(sql, depth),
    }
}

fn known(sql: &ast::Expr, depth: usize) -> Result<Option<Expr>> {
    use ast::Expr as Sql;
    let inner = |sql: &Sql| expr(sql, depth);
    Ok(Some(match sql {
        Sql::Identifier(ident) if NILADIC.iter().any(|known| name(ident).matches(known)) => {
            Expr::Apply(Operator::Call(ident.value.to_lowercase_smolstr()), Vec::new())
        }
        Sql::Identifier(ident) => {
            Expr::Column(ColumnRef { qualifier: Vec::new(), name: name(ident) })
        }
        Sql::CompoundIdentifier(parts) => {
            let mut qualifier = parts.iter().map(name).collect_vec();
            return Ok(qualifier.pop().map(|name| Expr::Column(ColumnRef { qualifier, name })));
        }
        Sql::Nested(nested) | Sql::UnaryOp { op: UnaryOperator::Plus, expr: nested } => {
            inner(nested)?
        }
        Sql::Value(value) => literal(&value.value),
        Sql::TypedString(typed) => return Ok(cast(literal(&typed.value.value), &typed.data_type)),
        Sql::Cast { expr, data_type, format: None, .. }
            if column_type(data_type).is_some()
                && (matches!(**expr, Sql::Value(_)) || !can_cut(data_type)) =>
        {
            return Ok(cast(inner(expr)?, data_type));
        }
        Sql::UnaryOp { op: UnaryOperator::Not, expr } => inner(expr)?.negated_if(true),
        Sql::UnaryOp { op: UnaryOperator::Minus, expr } => minus(inner(expr)?),
        Sql::IsNull(e) | Sql::IsUnknown(e) => inner(e)?.is(Value::Null),
        Sql::IsTrue(e) => inner(e)?.is(Value::Bool(true)),
        Sql::IsFalse(e) => inner(e)?.is(Value::Bool(false)),
        Sql::IsNotNull(e) | Sql::IsNotUnknown(e) => inner(e)?.is(Value::Null).negated_if(true),
        Sql::IsNotTrue(e) => inner(e)?.is(Value::Bool(true)).negated_if(true),
        Sql::IsNotFalse(e) => inner(e)?.is(Value::Bool(false)).negated_if(true),
        Sql::IsDistinctFrom(a, b) => inner(a)?.distinct_from(inner(b)?),
        Sql::IsNotDistinctFrom(a, b) => inner(a)?.distinct_from(inner(b)?).negated_if(true),
        Sql::Between { expr, negated, low, high } => {
            inner(expr)?.between(inner(low)?, inner(high)?)?.negated_if(*negated)
        }
        Sql::In { expr, target: InTarget::List(items), negated, .. } => {
            return Ok(among(expr, items, depth)?.map(|among| among.negated_if(*negated)));
        }
        Sql::AnyOp { left, compare_op: BinaryOperator::Eq, right, .. }
        | Sql::AllOp { left, compare_op: BinaryOperator::NotEq, right } => {
            let Some(items) = elements(right) else { return Ok(None) };
            let negated = matches!(sql, Sql::AllOp { .. });
            return Ok(among(left, &items, depth)?.map(|among| among.negated_if(negated)));
        }
        Sql::Like { negated, any: false, expr, pattern, escape_char }
        | Sql::ILike { negated, any: false, expr, pattern, escape_char } => {
            let pattern = match escape_char.as_deref().map(inner).transpose()? {
                None => inner(pattern)?,
                Some(escape) => match (inner(pattern)?, escape) {
                    (Expr::Literal(Value::Text(text)), Expr::Literal(Value::Text(escape))) => {
                        let text = Pattern::with_backslash(&text, escape.chars().next())?;
                        Expr::Literal(Value::Text(text.into()))
                    }
                    _ => return Ok(None),
                },
            };
            let like = Operator::Like { ignore_case: matches!(sql, Sql::ILike { .. }) };
            Expr::Apply(like, vec![inner(expr)?, pattern]).negated_if(*negated)
        }
        Sql::BinaryOp { left, op, right } => return binary(left, op, right, depth),
        Sql::Function(call) => {
            let function = function_name(call);
            let Some(arguments) = plain_arguments(call) else {
                // An aggregate with `*`, DISTINCT or FILTER must still show that it is one.
                let aggregate = Expr::Apply(Operator::Call(function), vec![syntax(sql, depth)?]);
                return Ok(match sql.to_smolstr().eq_ignore_ascii_case("count(*)") {
                    true => Some(Expr::Apply(Operator::Call("count".into()), Vec::new())),
                    false => Some(aggregate)
                        .filter(|aggregate| call.over.is_none() && aggregate.is_aggregate()),
                });
            };
            Expr::Apply(Operator::Call(function), arguments.into_iter().map(inner).try_collect()?)
        }
        Sql::Trim { trim_where: None, trim_what: None, trim_characters: None, expr } => {
            Expr::Apply(Operator::Call("btrim".into()), vec![inner(expr)?])
        }
        Sql::Floor { expr, field } | Sql::Ceil { expr, field }
            if *field == ast::CeilFloorKind::DateTimeField(ast::DateTimeField::NoDateTime) =>
        {
            let function = if matches!(sql, Sql::Floor { .. }) { "floor" } else { "ceil" };
            Expr::Apply(Operator::Call(function.into()), vec![inner(expr)?])
        }
        _ => return Ok(None),
    }))
}

fn binary(
    left: &ast::Expr,
    op: &BinaryOperator,
    right: &ast::Expr,
    depth: usize,
) -> Result<Option<Expr>> {
    use BinaryOperator as Op;
    let operator = match op {
        Op::And => Operator::And,
        Op::Or => Operator::Or,
        Op::Eq if matches!(left, ast::Expr::Tuple(_)) => {
            return among(left, std::slice::from_ref(right), depth);
        }
        Op::Eq => Operator::Compare(Comparison::Equal),
        Op::NotEq => Operator::Compare(Comparison::NotEqual),
        Op::Lt => Operator::Compare(Comparison::Less),
        Op::LtEq => Operator::Compare(Comparison::LessOrEqual),
        Op::Gt => Operator::Compare(Comparison::Greater),
        Op::GtEq => Operator::Compare(Comparison::GreaterOrEqual),
        Op::Plus => Operator::Arithmetic(Arithmetic::Add),
        Op::Minus => Operator::Arithmetic(Arithmetic::Subtract),
        Op::Multiply => Operator::Arithmetic(Arithmetic::Multiply),
        Op::Divide => Operator::Arithmetic(Arithmetic::Divide),
        Op::Modulo => Operator::Arithmetic(Arithmetic::Remainder),
        Op::StringConcat => Operator::Call("||".into()),
        Op::PGLikeMatch | Op::PGNotLikeMatch => Operator::Like { ignore_case: false },
        Op::PGILikeMatch | Op::PGNotILikeMatch => Operator::Like { ignore_case: true },
        _ => return Ok(None),
    };
    let (mut first, mut chain) = (left, vec![right]);
    while let ast::Expr::BinaryOp { left, op: inner @ (Op::And | Op::Or), right } = first
        && inner == op
    {
        chain.push(right);
        first = left;
    }
    let equates = matches!(op, Op::Eq | Op::NotEq);
    let operands = chain.into_iter().chain([first]).rev();
    let operands =
        operands.map(|operand| expr(if equates { label(operand) } else { operand }, depth));
    let negated = matches!(op, Op::PGNotLikeMatch | Op::PGNotILikeMatch);
    Ok(Some(Expr::Apply(operator, operands.try_collect()?).negated_if(negated)))
}

/// `sought IN (items)`. Rows of several values become an OR of ANDs.
fn among(sought: &ast::Expr, items: &[ast::Expr], depth: usize) -> Result<Option<Expr>> {
    let ast::Expr::Tuple(columns) = sought else {
        let operands =
            [sought].into_iter().chain(items.iter().map(label)).map(|operand| expr(operand, depth));
        return Ok(Some(Expr::Apply(Operator::In, operands.try_collect()?)));
    };
    let columns: Vec<_> = columns.iter().map(|column| expr(column, depth)).try_collect()?;
    // Each row repeats the left side, so only a plain one is written out.
    if !columns.iter().all(|column| matches!(column, Expr::Column(_))) {
        return Ok(None);
    }
    let mut rows = Vec::new();
    for item in items {
        let ast::Expr::Tuple(values) = item else { return Ok(None) };
        if values.len() != columns.len() {
            return Ok(None);
        }
        let pairs = columns.iter().zip(values).map(|(column, value)| {
            expr(value, depth).map(|value| column.clone().compare(Comparison::Equal, value))
        });
        rows.push(Expr::Apply(Operator::And, pairs.try_collect()?));
    }
    Ok(Some(Expr::Apply(Operator::Or, rows)))
}

/// The text of `'open'::status`, where a type of the user's own is taken to be an enum. Its labels
/// are equal as text is, but their order is not known.
fn label(sql: &ast::Expr) -> &ast::Expr {
    match sql {
        ast::Expr::Cast { expr, data_type: data_type @ DataType::Custom(..), .. }
            if matches!(**expr, ast::Expr::Value(_)) && column_type(data_type).is_none() =>
        {
            expr
        }
        other => other,
    }
}

fn literal(value: &ast::Value) -> Expr {
    match value {
        ast::Value::Null => Expr::Literal(Value::Null),
        ast::Value::Boolean(truth) => Expr::Literal(Value::Bool(*truth)),
        ast::Value::Number(digits, _) => number(digits),
        other => match other.clone().into_string() {
            Some(text) => Expr::Literal(Value::Text(text.into())),
            None => Expr::Apply(Operator::Syntax(other.to_smolstr()), Vec::new()),
        },
    }
}

pub fn number(digits: &str) -> Expr {
    let digits = digits.replace_smolstr("_", "");
    digits.parse().map_or(Expr::Decimal(digits), |n| Expr::Literal(Value::Int(n)))
}

/// A sign joins its digits before they are read, since the least integer has no positive twin.
pub fn minus(operand: Expr) -> Expr {
    match operand {
        Expr::Literal(Value::Int(n)) if n != i64::MIN => Expr::Literal(Value::Int(-n)),
        Expr::Decimal(digits) if !digits.starts_with('-') => number(&format_smolstr!("-{digits}")),
        other => Expr::Apply(
            Operator::Arithmetic(Arithmetic::Subtract),
            vec![Expr::Literal(Value::Int(0)), other],
        ),
    }
}

/// Whether a type has a length or a precision, as in `varchar(3)`, to which a cast cuts values.
fn can_cut(kind: &DataType) -> bool {
    kind.to_smolstr().contains('(') || matches!(kind, DataType::Char(_) | DataType::Character(_))
}

pub fn cast(operand: Expr, to: &DataType) -> Option<Expr> {
    if let Expr::Literal(Value::Text(text)) = &operand
        && matches!(to, DataType::Custom(name, _) if name.to_smolstr() == "bpchar")
    {
        // The blanks that pad a `char(n)` are no part of its value.
        return Some(Expr::Literal(Value::Text(text.trim_end_matches(' ').into())));
    }
    Some(Expr::Apply(Operator::Cast(column_type(to)?), vec![operand]))
}

fn column_type(sql: &DataType) -> Option<ColumnType> {
    use DataType as T;
    Some(match sql {
        T::SmallInt(_) | T::Int(_) | T::Integer(_) | T::BigInt(_) => ColumnType::Int,
        T::Int2(_) | T::Int4(_) | T::Int8(_) => ColumnType::Int,
        T::Real | T::Float(_) | T::Float4 | T::Float8 | T::Double(_) => ColumnType::Float,
        T::DoublePrecision | T::Numeric(_) | T::Decimal(_) | T::Dec(_) => ColumnType::Float,
        T::Text | T::Varchar(_) | T::CharacterVarying(_) | T::Uuid => ColumnType::Text,
        T::Char(_) | T::Character(_) => ColumnType::Text,
        T::Custom(name, _) if matches!(name.to_smolstr().as_str(), "bpchar" | "name") => {
            ColumnType::Text
        }
        T::Bool | T::Boolean => ColumnType::Bool,
        T::Date => ColumnType::Date,
        T::Timestamp(..) | T::Datetime(_) => ColumnType::Timestamp,
        _ => return None,
    })
}

/// A function's name in lower case, without the schema of PostgreSQL's own functions.
fn function_name(call: &ast::Function) -> SmolStr {
    let name = call.name.to_smolstr().to_lowercase_smolstr();
    name.strip_prefix("pg_catalog.").map_or_else(|| name.clone(), SmolStr::new)
}

/// The arguments of a call that has nothing but a list of them.
fn plain_arguments(call: &ast::Function) -> Option<Vec<&ast::Expr>> {
    let plain = call.over.is_none() && call.filter.is_none() && call.within_group.is_empty();
    match &call.args {
        ast::FunctionArguments::None if plain => Some(Vec::new()),
        ast::FunctionArguments::List(list)
            if plain && list.clauses.is_empty() && list.duplicate_treatment.is_none() =>
        {
            let arguments = list.args.iter().map(|argument| match argument {
                ast::FunctionArg::Unnamed(ast::FunctionArgExpr::Expr(argument)) => Some(argument),
                _ => None,
            });
            arguments.collect()
        }
        _ => None,
    }
}

/// Keeps a construct as text, with its columns and constants taken out as operands. The columns
/// are then checked like any others, and the text is the same under any alias or constants.
fn syntax(sql: &ast::Expr, depth: usize) -> Result<Expr> {
    #[derive(Default)]
    struct Extractor {
        operands: Vec<ast::Expr>,
        /// How many subqueries are open. Their columns belong to other tables.
        subqueries: usize,
        /// Whether the visit is past the construct's own root.
        entered: bool,
        lifted: Option<ast::Expr>,
    }

    impl ast::VisitorMut for Extractor {
        type Break = Infallible;

        fn pre_visit_query(&mut self, _: &mut ast::Query) -> ControlFlow<Infallible> {
            self.subqueries += 1;
            ControlFlow::Continue(())
        }

        fn post_visit_query(&mut self, _: &mut ast::Query) -> ControlFlow<Infallible> {
            self.subqueries -= 1;
            ControlFlow::Continue(())
        }

        /// An aggregate within the construct is an operand too, so that it is seen to be one.
        fn pre_visit_expr(&mut self, sql: &mut ast::Expr) -> ControlFlow<Infallible> {
            if let ast::Expr::Function(call) = sql
                && std::mem::replace(&mut self.entered, true)
                && self.subqueries == 0
                && call.over.is_none()
                && Operator::Call(function_name(call)).is_aggregate()
            {
                self.lifted = Some(std::mem::replace(sql, ast::Expr::value(ast::Value::Null)));
            }
            self.entered = true;
            ControlFlow::Continue(())
        }

        fn post_visit_expr(&mut self, sql: &mut ast::Expr) -> ControlFlow<Infallible> {
            let hole = || ast::Value::Placeholder("?".to_owned());
            match sql {
                ast::Expr::Identifier(_) | ast::Expr::CompoundIdentifier(_)
                    if self.subqueries > 0 => {}
                ast::Expr::Identifier(_)
                | ast::Expr::CompoundIdentifier(_)
                | ast::Expr::Value(_) => {
                    let operand = std::mem::replace(sql, ast::Expr::value(hole()));
                    self.operands.push(self.lifted.take().unwrap_or(operand));
                }
                ast::Expr::TypedString(typed) => {
                    let value = std::mem::replace(&mut typed.value.value, hole());
                    self.operands.push(ast::Expr::value(value));
                }
                _ => {}
            }
            ControlFlow::Continue(())
        }
    }

    check_depth(sql, depth)?;
    let (mut template, mut extractor) = (sql.clone(), Extractor::default());
    let ControlFlow::Continue(()) = template.visit(&mut extractor);
    let operands = extractor.operands.iter().map(|operand| expr(operand, depth)).try_collect()?;
    Ok(Expr::Apply(Operator::Syntax(template.to_smolstr()), operands))
}

/// Cloning a tree recurses in large frames, so its depth is checked first.
fn check_depth(sql: &ast::Expr, depth: usize) -> Result<()> {
    struct Gauge(usize);

    impl ast::Visitor for Gauge {
        type Break = crate::error::Error;

        fn pre_visit_expr(&mut self, _: &ast::Expr) -> ControlFlow<Self::Break> {
            deeper(self.0).map_or_else(ControlFlow::Break, |depth| {
                self.0 = depth;
                ControlFlow::Continue(())
            })
        }

        fn post_visit_expr(&mut self, _: &ast::Expr) -> ControlFlow<Self::Break> {
            self.0 -= 1;
            ControlFlow::Continue(())
        }
    }

    ast::Visit::visit(sql, &mut Gauge(depth)).break_value().map_or(Ok(()), Err)
}
