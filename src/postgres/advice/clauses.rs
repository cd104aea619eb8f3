//! Takes a scan's conditions apart, as PostgreSQL's planner does.
//!
//! The SQL comes from a log that any user can write to, and some of it ends up in a script for a superuser. So only
//! built-in functions and types are let through, and every name and string is written out afresh.

use std::convert::Infallible;
use std::ops::ControlFlow;

use itertools::Itertools;
use sqlparser::ast::{
    BinaryOperator, DataType, ExactNumberInfo, Expr, Function, FunctionArg, FunctionArgExpr,
    FunctionArguments, Ident, UnaryOperator, Value, visit_expressions, visit_expressions_mut,
};
use sqlparser::dialect::PostgreSqlDialect;
use sqlparser::parser::Parser;
use sqlparser::tokenizer::Token;

use crate::query::{FunctionKind, function_kind};
use crate::types::{ColumnType, Schema, quote};

/// What statistics can be kept on: a column, or an expression.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Subject {
    /// An expression's is in parentheses.
    pub sql: String,
    pub column: Option<usize>,
}

/// All of a scan's clauses on the same subjects.
#[derive(Debug, PartialEq)]
pub struct Clauses {
    /// Ascending. There are none if no statistics could help.
    pub subjects: Vec<Subject>,
    pub sql: String,
}

/// `None` unless the SQL is a plain scan of the table, with nothing in it that is not built in.
pub fn clauses(scan: &str, schema: &Schema) -> Option<Vec<Clauses>> {
    let mut condition = condition_of(scan)?;
    let cleaned = visit_expressions_mut(&mut condition, |expr| {
        clean(expr, schema).map_or(ControlFlow::Break(()), ControlFlow::Continue)
    });
    cleaned.continue_value()?;
    let each = conjuncts(&condition)
        .into_iter()
        .map(|clause| (subjects(clause, schema).unwrap_or_default(), clause));
    let grouped = each.into_group_map().into_iter().sorted_by(|a, b| a.0.cmp(&b.0));
    let joined = |all: Vec<&Expr>| all.iter().map(|clause| format!("({clause})")).join(" AND ");
    Some(grouped.map(|(subjects, all)| Clauses { subjects, sql: joined(all) }).collect())
}

fn condition_of(scan: &str) -> Option<Expr> {
    let mut parser = Parser::new(&PostgreSqlDialect {}).try_with_sql(scan).ok()?;
    let select = parser.parse_select().ok()?;
    let is_plain = matches!(&select.from[..], [only] if only.joins.is_empty())
        && parser.peek_token().token == Token::EOF;
    select.selection.filter(|_| is_plain)
}

/// Refuses a node that is not known to be harmless. A name or a string becomes its own spelling in SQL.
fn clean(expr: &mut Expr, schema: &Schema) -> Option<()> {
    let column = |name: &Ident| {
        let name =
            if name.quote_style.is_some() { name.value.clone() } else { name.value.to_lowercase() };
        schema
            .columns
            .iter()
            .any(|it| it.name == name)
            .then(|| Expr::Identifier(Ident::new(quote(&name))))
    };
    match expr {
        Expr::Identifier(name) => *expr = column(name)?,
        Expr::CompoundIdentifier(parts) => *expr = column(parts.last()?)?,
        Expr::Value(constant) => match &constant.value {
            Value::SingleQuotedString(text) => {
                constant.value = Value::Placeholder(format!("'{}'", text.replace('\'', "''")))
            }
            other => {
                matches!(other, Value::Number(..) | Value::Boolean(_) | Value::Null).then_some(())?
            }
        },
        Expr::Function(call) => {
            let is_built_in = function_kind(&name_of(call)) == Some(FunctionKind::Scalar);
            (is_built_in
                && call.over.is_none()
                && !matches!(call.args, FunctionArguments::Subquery(_)))
            .then_some(())?;
        }
        Expr::Cast { data_type, .. } => is_built_in(data_type).then_some(())?,
        Expr::Extract { field, .. } => {
            field.to_string().chars().all(|c| c.is_ascii_alphabetic()).then_some(())?
        }
        Expr::BinaryOp { op, .. }
        | Expr::AnyOp { compare_op: op, .. }
        | Expr::AllOp { compare_op: op, .. } => {
            (!matches!(op, BinaryOperator::Custom(_) | BinaryOperator::PGCustomBinaryOperator(_)))
                .then_some(())?;
        }
        Expr::Nested(_)
        | Expr::UnaryOp { .. }
        | Expr::IsNull(_)
        | Expr::IsNotNull(_)
        | Expr::IsTrue(_)
        | Expr::IsNotTrue(_)
        | Expr::IsFalse(_)
        | Expr::IsNotFalse(_)
        | Expr::Case { .. }
        | Expr::Array(_)
        | Expr::AtTimeZone { .. }
        | Expr::Substring { .. }
        | Expr::Trim { .. }
        | Expr::Ceil { .. }
        | Expr::Floor { .. } => {}
        _ => return None,
    }
    Some(())
}

/// A name of plain words finds no type but a built-in one, since the search path is set to those.
fn is_built_in(kind: &DataType) -> bool {
    kind.to_string().chars().all(|c| c.is_ascii_alphanumeric() || " _(),[]".contains(c))
}

fn name_of(call: &Function) -> String {
    call.name.to_string().replace('"', "").to_lowercase()
}

fn bare(expr: &Expr) -> &Expr {
    if let Expr::Nested(inner) = expr { bare(inner) } else { expr }
}

fn conjuncts(expr: &Expr) -> Vec<&Expr> {
    match bare(expr) {
        Expr::BinaryOp { left, op: BinaryOperator::And, right } => {
            [conjuncts(left), conjuncts(right)].concat()
        }
        clause => vec![clause],
    }
}

fn has(expr: &Expr, wanted: impl Fn(&Expr) -> bool) -> bool {
    visit_expressions(expr, |part| {
        if wanted(part) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    })
    .is_break()
}

fn is_constant(expr: &Expr) -> bool {
    !has(expr, |part| matches!(part, Expr::Identifier(_)))
}

/// What a clause compares with constants. `None` if it does anything else, which no list of common values is used for.
fn subjects(clause: &Expr, schema: &Schema) -> Option<Vec<Subject>> {
    use BinaryOperator::{And, Eq, Gt, GtEq, Lt, LtEq, NotEq, Or};
    let compared = match bare(clause) {
        Expr::BinaryOp { left, op: And | Or, right } => {
            let both = [subjects(left, schema)?, subjects(right, schema)?];
            return Some(both.into_iter().flatten().sorted().dedup().collect());
        }
        Expr::UnaryOp { op: UnaryOperator::Not, expr } => return subjects(expr, schema),
        Expr::BinaryOp { left, op: Eq | NotEq | Lt | LtEq | Gt | GtEq, right }
        | Expr::AnyOp { left, compare_op: Eq, right, .. }
        | Expr::AllOp { left, compare_op: NotEq, right } => {
            [left, right].into_iter().filter(|side| !is_constant(side)).exactly_one().ok()?
        }
        Expr::IsNull(tested) | Expr::IsNotNull(tested) => tested,
        column @ Expr::Identifier(_) => column,
        _ => return None,
    };
    Some(vec![subject(compared, schema)?])
}

fn column_of(expr: &Expr, schema: &Schema) -> Option<usize> {
    let Expr::Identifier(name) = bare(expr) else { return None };
    schema.columns.iter().position(|it| quote(&it.name) == name.value)
}

fn subject(expr: &Expr, schema: &Schema) -> Option<Subject> {
    let column = match bare(expr) {
        // A plan writes a `varchar` so, and the planner sees through that.
        Expr::Cast { expr, data_type: DataType::Text, .. } => {
            column_of(expr, schema).filter(|&at| {
                schema.kind(at) == ColumnType::Text && schema.columns[at].sql_type.is_empty()
            })
        }
        other => column_of(other, schema),
    };
    let sql =
        column.map_or_else(|| format!("({})", bare(expr)), |at| quote(&schema.columns[at].name));
    let is_safe =
        !has(expr, |part| !is_total(part, schema)) && !sql.contains(crate::display::is_unsafe);
    is_safe.then_some(Subject { sql, column })
}

/// Whether a node has a value for any row, overflow apart. `ANALYZE` works an expression out on rows that a query's
/// other conditions would have kept from it, and fails if that does.
fn is_total(expr: &Expr, schema: &Schema) -> bool {
    use BinaryOperator::*;
    const FUNCTIONS: &str = "abs array_length btrim cardinality ceil char_length coalesce date_part date_trunc floor \
        greatest initcap jsonb_typeof least left length lower ltrim md5 nullif replace right round rtrim split_part timezone upper";
    match expr {
        // A call with no column reads the clock or the session.
        Expr::Function(call) => {
            let name = name_of(call);
            let varies_at = match &*name {
                "split_part" => argument(call, 0),
                "date_part" | "date_trunc" | "timezone" => argument(call, 1),
                _ => Some(expr),
            };
            FUNCTIONS.split(' ').contains(&&*name)
                && varies_at.is_some_and(|argument| varies_only_in(expr, argument))
        }
        _ if is_constant(expr) => true,
        Expr::BinaryOp { op: Divide | Modulo, right, .. } => {
            matches!(bare(right), Expr::Value(it) if it.to_string().parse().is_ok_and(|divisor: f64| divisor > 0.0))
        }
        // An infinite date has no distance from another, and a scalar of JSON no key to take out.
        Expr::BinaryOp { op: Minus, .. } => !has(expr, |part| {
            column_of(part, schema).is_some_and(|at| !schema.kind(at).is_number())
        }),
        Expr::BinaryOp { op, .. } => matches!(
            op,
            Plus | Multiply
                | StringConcat
                | BitwiseAnd
                | Arrow
                | LongArrow
                | HashArrow
                | HashLongArrow
                | And
                | Or
                | Eq
                | NotEq
                | Lt
                | LtEq
                | Gt
                | GtEq
        ),
        Expr::Cast { data_type: DataType::Text, .. } => true,
        Expr::Cast {
            expr,
            data_type:
                DataType::Date | DataType::DoublePrecision | DataType::Numeric(ExactNumberInfo::None),
            ..
        } => column_of(expr, schema).is_some_and(|at| schema.kind(at) != ColumnType::Text),
        Expr::Cast { .. } | Expr::UnaryOp { op: UnaryOperator::PGSquareRoot, .. } => false,
        Expr::Substring { expr: value, .. } | Expr::AtTimeZone { timestamp: value, .. } => {
            varies_only_in(expr, value)
        }
        _ => true,
    }
}

fn argument(call: &Function, at: usize) -> Option<&Expr> {
    let FunctionArguments::List(list) = &call.args else { return None };
    match list.args.get(at)? {
        FunctionArg::Unnamed(FunctionArgExpr::Expr(argument)) => Some(argument),
        _ => None,
    }
}

/// Whether a node reads one column, and that within this `argument`. Its others are then constants, which the
/// query has shown to be valid.
fn varies_only_in(expr: &Expr, argument: &Expr) -> bool {
    let mut columns = 0;
    let ControlFlow::<Infallible>::Continue(()) = visit_expressions(expr, |part| {
        columns += usize::from(matches!(part, Expr::Identifier(_)));
        ControlFlow::Continue(())
    });
    columns == 1 && !is_constant(argument)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::types::{Column, TableRef};

    fn taken_apart(condition: &str) -> Option<Vec<String>> {
        let columns =
            vec![Column::new("n", ColumnType::Int), Column::new(r#"a\"b"#, ColumnType::Text)];
        let schema = Schema::new(TableRef::parse("t").to_name().unwrap(), columns, &[]).unwrap();
        let all = clauses(&format!("SELECT * FROM public.t AS t WHERE {condition}"), &schema)?;
        Some(
            all.iter()
                .map(|it| {
                    format!("{}: {}", it.subjects.iter().map(|it| &it.sql).format(", "), it.sql)
                })
                .collect(),
        )
    }

    #[test]
    fn clauses_are_grouped_by_what_they_compare_and_names_and_strings_stay_what_they_are() {
        let condition = r#"((t.n > 1) AND ((t."a\""b")::text = 'x\''') AND (5 > t.n) AND ((t.n % 7) = 0) AND (t.n < (t.n * t.n)))"#;
        assert_eq!(
            taken_apart(condition).unwrap(),
            [
                r#": ("n" < ("n" * "n"))"#,
                r#""a\""b": (("a\""b")::TEXT = 'x\''')"#,
                r#""n": ("n" > 1) AND (5 > "n")"#,
                r#"("n" % 7): (("n" % 7) = 0)"#
            ]
        );
    }

    #[test]
    fn no_statistics_are_kept_on_an_expression_that_could_fail() {
        let is_subject = |expr: &str| {
            !taken_apart(&format!("{} = 1", expr.replace("text_column", r#""a\""b""#))).unwrap()[0]
                .starts_with(':')
        };
        for expr in [
            "(10 / n)",
            "(n % 0)",
            "text_column::integer",
            "text_column::date",
            "sqrt(n)",
            "abs(1 / n)",
            "split_part(text_column, ',', n)",
            "split_part('a,b', ',', n)",
            "date_trunc(text_column, '2025-01-01'::date)",
            "substring('abc' FROM 1 FOR n)",
            "(text_column - 'key'::text)",
        ] {
            assert!(!is_subject(expr), "{expr}");
        }
        for expr in [
            "(n / 10 - 1)",
            "split_part(text_column, ',', 2)",
            "length(lower(text_column))",
            "(text_column ->> 'kind'::text)",
            "(n::numeric + 0.5)",
        ] {
            assert!(is_subject(expr), "{expr}");
        }
    }

    #[test]
    fn nothing_that_a_user_could_have_defined_is_let_through() {
        for condition in [
            "mine(t.n) = 1",
            "public.abs(t.n) = 1",
            "coalesce(1, mine(t.n)) = 1",
            "t.n::public.mine = 1",
            "t.n OPERATOR(public.+) 1 = 2",
            "t.n = (SELECT 1)",
            "t.other = 1",
            "t.n = 1; DROP TABLE t",
        ] {
            assert_eq!(taken_apart(condition), None, "{condition}");
        }
    }
}
