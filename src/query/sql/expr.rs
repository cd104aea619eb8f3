//! SQL expressions. What has no operator of its own is kept as [`Operator::Syntax`].

use itertools::Itertools;
use smol_str::{StrExt, ToSmolStr, format_smolstr};
use sqlparser::ast::{
    self, AccessExpr, BinaryOperator, CastKind, CeilFloorKind, DataType, InTarget, Subscript,
    TrimWhereField, UnaryOperator,
};

use super::array::elements;
use super::literal::{cast, interval, literal, minus, text, type_of};
use super::reader::{Reader, name, refuse};
use crate::error::{Error, Result};
use crate::query::expr::{ColumnRef, Expr, LARGEST_REPEATED};
use crate::query::functions::{Pattern, kind_of};
use crate::query::operator::{Arithmetic, Comparison, Operator};
use crate::types::{Value, digest};

/// Functions that SQL calls without parentheses, and that the parser takes for columns.
const NILADIC: [&str; 3] = ["current_role", "current_schema", "system_user"];

impl Reader<'_> {
    pub fn all(self, list: &[ast::Expr]) -> Result<Vec<Expr>> {
        list.iter().map(|sql| self.expr(sql)).collect()
    }

    pub fn expr(self, sql: &ast::Expr) -> Result<Expr> {
        use ast::Expr as Sql;
        let reader = self.deeper()?;
        let inner = |sql: &Sql| reader.expr(sql);
        let call = |function: &str, operands: &[Option<&Sql>]| {
            Ok::<_, Error>(Expr::call(
                function,
                operands.iter().flatten().map(|sql| inner(sql)).collect::<Result<Vec<_>>>()?,
            ))
        };
        Ok(match sql {
            Sql::Identifier(ident) if NILADIC.iter().any(|known| name(ident).matches(known)) => {
                Expr::call(&ident.value.to_lowercase_smolstr(), [])
            }
            Sql::Identifier(ident) => column([ident])?,
            Sql::CompoundIdentifier(parts) => column(parts)?,
            Sql::CompoundFieldAccess { root, access_chain } => reader.access(root, access_chain)?,
            Sql::Nested(nested) => inner(nested)?,
            Sql::Value(value) => literal(&value.value),
            Sql::TypedString(ast::TypedString { data_type, value, uses_odbc_syntax: _ }) => {
                cast(literal(&value.value), data_type)
            }
            Sql::Cast { kind, expr, data_type, format } => {
                let is_tried = matches!(kind, CastKind::TryCast | CastKind::SafeCast);
                refuse([(is_tried, "TRY_CAST"), (format.is_some(), "a cast with a format")])?;
                cast(inner(expr)?, data_type)
            }
            Sql::Interval(sql) => interval(inner(&sql.value)?, sql),
            Sql::Array(ast::Array { elem, named: _ }) if elem.is_empty() => text("{}"),
            Sql::Array(ast::Array { elem, named: _ }) => Expr::call("array", reader.all(elem)?),
            Sql::Tuple(fields) => Expr::call("row", reader.all(fields)?),

            Sql::UnaryOp { op, expr } => match op {
                UnaryOperator::Plus => inner(expr)?,
                UnaryOperator::Minus => reader.negative(expr)?,
                UnaryOperator::Not => inner(expr)?.negated_if(true),
                UnaryOperator::PGAbs => call("abs", &[Some(expr)])?,
                other => Expr::syntax(format_smolstr!("{other} ?"), [inner(expr)?]),
            },
            Sql::BinaryOp { left, op, right } => reader.binary(left, op, right)?,
            Sql::IsNull(e) | Sql::IsUnknown(e) => inner(e)?.is(Value::Null),
            Sql::IsTrue(e) => inner(e)?.is(Value::Bool(true)),
            Sql::IsFalse(e) => inner(e)?.is(Value::Bool(false)),
            Sql::IsNotNull(e) | Sql::IsNotUnknown(e) => inner(e)?.is(Value::Null).negated_if(true),
            Sql::IsNotTrue(e) => inner(e)?.is(Value::Bool(true)).negated_if(true),
            Sql::IsNotFalse(e) => inner(e)?.is(Value::Bool(false)).negated_if(true),
            Sql::IsDistinctFrom(a, b) => inner(a)?.distinct_from(inner(b)?),
            Sql::IsNotDistinctFrom(a, b) => inner(a)?.distinct_from(inner(b)?).negated_if(true),
            Sql::IsJson { expr, kind, unique_keys, negated } => {
                Expr::syntax("? IS JSON", [inner(expr)?, text(format!("{kind:?}{unique_keys:?}"))])
                    .negated_if(*negated)
            }
            Sql::IsNormalized { expr, form, negated } => {
                Expr::syntax("? IS NORMALIZED", [inner(expr)?, text(format!("{form:?}"))])
                    .negated_if(*negated)
            }
            Sql::Between { expr, negated, low, high } => {
                inner(expr)?.between(inner(low)?, inner(high)?)?.negated_if(*negated)
            }
            Sql::In { expr, target, negated, global: _ } => match target {
                InTarget::List(items) => reader.among(expr, items)?,
                InTarget::Subquery(subquery) => reader.sought_in(expr, subquery)?,
                InTarget::Unnest(_) | InTarget::Table { name: _, args: _ } => {
                    return Err(Error::unsupported("IN without parentheses"));
                }
            }
            .negated_if(*negated),
            Sql::AnyOp { left, compare_op, right, is_some: _ } => {
                reader.quantified(left, compare_op, right, false)?
            }
            Sql::AllOp { left, compare_op, right } => {
                reader.quantified(left, compare_op, right, true)?
            }
            Sql::Like { negated, any, expr, pattern, escape_char }
            | Sql::ILike { negated, any, expr, pattern, escape_char } => {
                let ignore_case = matches!(sql, Sql::ILike { .. });
                reader.like(expr, pattern, escape_char.as_deref(), [ignore_case, *negated, *any])?
            }
            Sql::SimilarTo { negated, expr, pattern, escape_char } => {
                let operands = [expr, pattern].into_iter().chain(escape_char).map(|sql| inner(sql));
                Expr::syntax("? SIMILAR TO ?", operands.collect::<Result<Vec<_>>>()?)
                    .negated_if(*negated)
            }
            Sql::Collate { expr, collation }
                if matches!(&*collation.to_smolstr(), "\"C\"" | "\"POSIX\"") =>
            {
                inner(expr)?
            }
            Sql::Collate { expr, collation } => {
                Expr::syntax(format_smolstr!("? COLLATE {collation}"), [inner(expr)?])
            }

            Sql::Function(function) => reader.call(function)?,
            Sql::Case { case_token: _, end_token: _, operand, conditions, else_result } => {
                reader.case(operand.as_deref(), conditions, else_result.as_deref())?
            }
            Sql::AtTimeZone { timestamp, time_zone } => {
                call("timezone", &[Some(time_zone), Some(timestamp)])?
            }
            Sql::Extract { field, syntax: _, expr } => Expr::call(
                "extract",
                [text(field.to_smolstr().trim_matches('\'').to_lowercase()), inner(expr)?],
            ),
            Sql::Floor { expr, field } | Sql::Ceil { expr, field } => {
                refuse([(
                    *field != CeilFloorKind::DateTimeField(ast::DateTimeField::NoDateTime),
                    "FLOOR or CEIL to a unit",
                )])?;
                call(
                    if matches!(sql, Sql::Floor { .. }) { "floor" } else { "ceil" },
                    &[Some(expr)],
                )?
            }
            Sql::Position { expr, r#in } => call("strpos", &[Some(r#in), Some(expr)])?,
            Sql::Substring { expr, substring_from, substring_for, special: _, shorthand: _ } => {
                let first = ast::Expr::value(ast::Value::Number("1".into(), false));
                let from = substring_from.as_deref().unwrap_or(&first);
                // With text in place of a number, it takes out a match of that pattern.
                let is_pattern = matches!(from, Sql::Value(value) if value.value.clone().into_string().is_some());
                call(
                    if is_pattern { "regexp_substr" } else { "substr" },
                    &[Some(expr), Some(from), substring_for.as_deref()],
                )?
            }
            Sql::Trim { trim_where, trim_what, expr, trim_characters } => {
                let function = match trim_where {
                    Some(TrimWhereField::Leading) => "ltrim",
                    Some(TrimWhereField::Trailing) => "rtrim",
                    Some(TrimWhereField::Both) | None => "btrim",
                };
                call(
                    function,
                    &[Some(expr), trim_what.as_deref().or(trim_characters.iter().flatten().next())],
                )?
            }
            Sql::Overlay { expr, overlay_what, overlay_from, overlay_for } => call(
                "overlay",
                &[Some(expr), Some(overlay_what), Some(overlay_from), overlay_for.as_deref()],
            )?,

            Sql::Subquery(subquery) => reader.subquery(Operator::SUBQUERY, subquery, Vec::new())?,
            Sql::Exists { subquery, negated } => {
                reader.subquery(Operator::EXISTS, subquery, Vec::new())?.negated_if(*negated)
            }

            Sql::GroupingSets(_) | Sql::Cube(_) | Sql::Rollup(_) => {
                return Err(Error::unsupported("ROLLUP or CUBE within GROUPING SETS"));
            }
            Sql::Wildcard(_) | Sql::QualifiedWildcard(_, _) | Sql::Named { .. } => {
                return Err(Error::unsupported("* or AS within an expression"));
            }
            Sql::JsonAccess { .. }
            | Sql::RLike { .. }
            | Sql::Convert { .. }
            | Sql::Prefixed { .. }
            | Sql::Struct { .. }
            | Sql::Dictionary(_)
            | Sql::Map(_)
            | Sql::MatchAgainst { .. }
            | Sql::OuterJoin(_)
            | Sql::Prior(_)
            | Sql::Lambda(_)
            | Sql::MemberOf(_) => {
                return Err(Error::unsupported(format_args!(
                    "{:.40}, which is not PostgreSQL's",
                    sql.to_string()
                )));
            }
        })
    }

    /// The parser reads `-3 ^ 2` as `-(3 ^ 2)`, but in PostgreSQL the sign binds first.
    fn negative(self, sql: &ast::Expr) -> Result<Expr> {
        match sql {
            ast::Expr::BinaryOp { left, op: op @ BinaryOperator::PGExp, right } => {
                Ok(operation(self.deeper()?.negative(left)?, op, self.expr(right)?))
            }
            _ => self.expr(sql).map(minus),
        }
    }

    /// Stands for a subquery, as [`Operator::SUBQUERY`] says.
    pub fn subquery(self, operator: Operator, sql: &ast::Query, sought: Vec<Expr>) -> Result<Expr> {
        let place = Expr::Literal(Value::Int(self.add_subquery(self.query(sql)?) as i64));
        let named = [place, text(format!("{:x}", digest(&sql.to_string())))];
        Ok(Expr::Apply(operator, named.into_iter().chain(sought).collect()))
    }

    fn sought_in(self, sought: &ast::Expr, subquery: &ast::Query) -> Result<Expr> {
        let sought = self.expr(sought)?;
        self.subquery(
            Operator::EXISTS,
            subquery,
            sought.arguments_of("row").map_or_else(|| vec![sought.clone()], <[_]>::to_vec),
        )
    }

    /// Subscripts and fields. The names before the first subscript are a column's.
    fn access(mut self, root: &ast::Expr, chain: &[AccessExpr]) -> Result<Expr> {
        fn field(step: &AccessExpr) -> Option<&ast::Ident> {
            if let AccessExpr::Dot(ast::Expr::Identifier(field)) = step {
                Some(field)
            } else {
                None
            }
        }
        let (mut value, rest) = match root {
            ast::Expr::Identifier(first) => {
                let names = chain.iter().map_while(field).collect_vec();
                (column([first].into_iter().chain(names.iter().copied()))?, &chain[names.len()..])
            }
            other => (self.expr(other)?, chain),
        };
        for step in rest {
            self = self.deeper()?;
            value = match step {
                AccessExpr::Subscript(Subscript::Index { index }) => {
                    Expr::call("[]", [value, self.expr(index)?])
                }
                AccessExpr::Subscript(Subscript::Slice { lower_bound, upper_bound, stride }) => {
                    let ends = [lower_bound, upper_bound, stride]
                        .map(|end| end.as_ref().map_or(Ok(text("")), |end| self.expr(end)));
                    Expr::syntax(
                        "?[?:?]",
                        [Ok(value)].into_iter().chain(ends).collect::<Result<Vec<_>>>()?,
                    )
                }
                AccessExpr::Dot(field) => Expr::syntax(format_smolstr!("?.{field}"), [value]),
            };
        }
        Ok(value)
    }

    fn binary(self, left: &ast::Expr, op: &BinaryOperator, right: &ast::Expr) -> Result<Expr> {
        use BinaryOperator as Op;
        if let Op::And | Op::Or = op {
            let (mut first, mut chain) = (left, vec![right]);
            while let ast::Expr::BinaryOp { left, op: inner, right } = first
                && inner == op
            {
                chain.push(right);
                first = left;
            }
            let operands =
                chain.into_iter().chain([first]).rev().map(|sql| self.expr(sql)).try_collect()?;
            return Ok(Expr::Apply(
                if *op == Op::And { Operator::And } else { Operator::Or },
                operands,
            ));
        }
        // The parser reads `@ a - b` as `(@ a) - b`, but in PostgreSQL the difference binds first.
        let mut last = std::iter::successors(Some(left), |sql| match sql {
            ast::Expr::BinaryOp { right, .. } => Some(&**right),
            _ => None,
        });
        let is_misread = matches!(op, Op::Plus | Op::Minus)
            && last.any(|sql| matches!(sql, ast::Expr::UnaryOp { op: UnaryOperator::PGAbs, .. }));
        refuse([(is_misread, "@ on a sum or a difference that is not in parentheses")])?;
        let [left, right] = [left, right]
            .map(|sql| self.expr(if matches!(op, Op::Eq | Op::NotEq) { label(sql) } else { sql }));
        Ok(operation(left?, op, right?))
    }

    /// `sought IN (items)`. Rows of several values become an OR of ANDs.
    fn among(self, sought: &ast::Expr, items: &[ast::Expr]) -> Result<Expr> {
        let (sought, items) = (self.expr(sought)?, items.iter().map(|item| self.expr(label(item))));
        Ok(match sought.arguments_of("row").is_some() && sought.size() <= LARGEST_REPEATED {
            true => Expr::Apply(
                Operator::Or,
                items
                    .map_ok(|item| sought.clone().compare_rows(Comparison::Equal, item))
                    .try_collect()?,
            ),
            false => {
                Expr::Apply(Operator::In, [Ok(sought)].into_iter().chain(items).try_collect()?)
            }
        })
    }

    /// `left op ANY (right)`, or the same with ALL.
    fn quantified(
        self,
        left: &ast::Expr,
        op: &BinaryOperator,
        right: &ast::Expr,
        is_all: bool,
    ) -> Result<Expr> {
        let is_membership = *op == if is_all { BinaryOperator::NotEq } else { BinaryOperator::Eq };
        let opaque = |left, right| {
            Expr::syntax(
                format_smolstr!("? {op} {} ?", if is_all { "ALL" } else { "ANY" }),
                [left, right],
            )
        };
        if let ast::Expr::Subquery(subquery) = right {
            return Ok(match is_membership {
                true => self.sought_in(left, subquery)?.negated_if(is_all),
                false => opaque(
                    self.expr(left)?,
                    self.subquery(Operator::OPAQUE_SUBQUERY, subquery, Vec::new())?,
                ),
            });
        }
        Ok(match (elements(right), is_membership) {
            (Some(items), true) => self.among(left, &items)?.negated_if(is_all),
            (None, true) => {
                Expr::call("=any", [self.expr(left)?, self.expr(right)?]).negated_if(is_all)
            }
            (items, false) => match (self.expr(left)?, items) {
                (left, Some(items)) if left.size() <= LARGEST_REPEATED => {
                    let each =
                        self.all(&items)?.into_iter().map(|item| operation(left.clone(), op, item));
                    Expr::Apply(if is_all { Operator::And } else { Operator::Or }, each.collect())
                }
                (left, _) => opaque(left, self.expr(right)?),
            },
        })
    }

    fn like(
        self,
        value: &ast::Expr,
        pattern: &ast::Expr,
        escape: Option<&ast::Expr>,
        [ignore_case, negated, any]: [bool; 3],
    ) -> Result<Expr> {
        use BinaryOperator as Op;
        let op = [[Op::PGLikeMatch, Op::PGNotLikeMatch], [Op::PGILikeMatch, Op::PGNotILikeMatch]];
        let op = &op[usize::from(ignore_case)][usize::from(negated)];
        if any {
            return self.quantified(value, op, pattern, false);
        }
        let (value, pattern) = (self.expr(value)?, self.expr(pattern)?);
        Ok(match (&pattern, escape.map(|sql| self.expr(sql)).transpose()?) {
            // The parser takes `LIKE ALL (…)` for a call.
            (Expr::Apply(Operator::Call(name), _), None) if name == "all" => {
                Expr::syntax(format_smolstr!("? {op} ?"), [value, pattern])
            }
            (_, None) => operation(value, op, pattern),
            (_, Some(escape)) if escape == text("\\") => operation(value, op, pattern),
            (Expr::Literal(Value::Text(pattern)), Some(Expr::Literal(Value::Text(escape)))) => {
                operation(value, op, text(Pattern::with_backslash(pattern, escape.chars().next())?))
            }
            (_, Some(escape)) => {
                Expr::syntax(format_smolstr!("? {op} ? ESCAPE ?"), [value, pattern, escape])
            }
        })
    }

    fn case(
        self,
        operand: Option<&ast::Expr>,
        branches: &[ast::CaseWhen],
        otherwise: Option<&ast::Expr>,
    ) -> Result<Expr> {
        let operand = operand.map(|sql| self.expr(sql)).transpose()?;
        let repeated = operand.as_ref().filter(|operand| operand.size() <= LARGEST_REPEATED);
        let mut operands = Vec::new();
        for ast::CaseWhen { condition, result } in branches {
            operands.push(match repeated {
                Some(operand) => {
                    operand.clone().compare_rows(Comparison::Equal, self.expr(label(condition))?)
                }
                None => self.expr(condition)?,
            });
            operands.push(self.expr(result)?);
        }
        operands.extend(otherwise.map(|sql| self.expr(sql)).transpose()?);
        Ok(match operand.filter(|operand| operand.size() > LARGEST_REPEATED) {
            Some(large) => Expr::syntax("CASE ? WHEN …", [large].into_iter().chain(operands)),
            None => Expr::call("case", operands),
        })
    }
}

fn column<'a>(parts: impl IntoIterator<Item = &'a ast::Ident>) -> Result<Expr> {
    let mut qualifier = parts.into_iter().map(name).collect_vec();
    let name = qualifier.pop().ok_or_else(|| Error::invalid("a column needs a name"))?;
    Ok(Expr::Column(ColumnRef { qualifier, name }))
}

fn operation(left: Expr, op: &BinaryOperator, right: Expr) -> Expr {
    use BinaryOperator as Op;
    let operator = match op {
        Op::Eq => return left.compare_rows(Comparison::Equal, right),
        Op::NotEq => return left.compare_rows(Comparison::NotEqual, right),
        Op::Lt => return left.compare_rows(Comparison::Less, right),
        Op::LtEq => return left.compare_rows(Comparison::LessOrEqual, right),
        Op::Gt => return left.compare_rows(Comparison::Greater, right),
        Op::GtEq => return left.compare_rows(Comparison::GreaterOrEqual, right),
        Op::Plus => Operator::Arithmetic(Arithmetic::Add),
        Op::Minus => Operator::Arithmetic(Arithmetic::Subtract),
        Op::Multiply => Operator::Arithmetic(Arithmetic::Multiply),
        Op::Divide => Operator::Arithmetic(Arithmetic::Divide),
        Op::Modulo => Operator::Arithmetic(Arithmetic::Remainder),
        Op::PGLikeMatch | Op::PGNotLikeMatch => Operator::Like { ignore_case: false },
        Op::PGILikeMatch | Op::PGNotILikeMatch => Operator::Like { ignore_case: true },
        Op::PGRegexNotMatch => Operator::Call("~".into()),
        Op::PGRegexNotIMatch => Operator::Call("~*".into()),
        known if kind_of(&known.to_smolstr()).is_some() => Operator::Call(known.to_smolstr()),
        other => Operator::Syntax(format_smolstr!("? {other} ?")),
    };
    let negated = matches!(
        op,
        Op::PGNotLikeMatch | Op::PGNotILikeMatch | Op::PGRegexNotMatch | Op::PGRegexNotIMatch
    );
    Expr::Apply(operator, vec![left, right]).negated_if(negated)
}

/// The text of `'open'::status`, where a type of the user's own is taken to be an enum. Its labels
/// are equal as text is, but their order is not known.
fn label(sql: &ast::Expr) -> &ast::Expr {
    match sql {
        ast::Expr::Cast { expr, data_type: data_type @ DataType::Custom(..), .. }
            if matches!(**expr, ast::Expr::Value(_)) && type_of(data_type).is_none() =>
        {
            expr
        }
        other => other,
    }
}
