//! The arrays of `= ANY (…)`, as users and PostgreSQL's plans spell them.

use sqlparser::ast::{self, ArrayElemTypeDef, CastKind, DataType};

use crate::query::functions;

/// A type is copied for each element. This holds a schema and a name of PostgreSQL's longest.
const LONGEST_TYPE: usize = 132;

/// The elements of `ARRAY[…]` or `'{…}'`, each under any cast that the whole had.
pub fn elements(array: &ast::Expr) -> Option<Vec<ast::Expr>> {
    match array {
        ast::Expr::Array(array) if array.elem.iter().all(|element| is_simple(element, 3)) => {
            Some(array.elem.clone())
        }
        ast::Expr::Nested(inner) => elements(inner),
        ast::Expr::Value(text) => {
            let quoted =
                |text: std::borrow::Cow<str>| ast::Value::SingleQuotedString(text.into_owned());
            let element = |text: Option<_>| ast::Expr::value(text.map_or(ast::Value::Null, quoted));
            Some(
                functions::elements(&text.value.clone().into_string()?)?
                    .into_iter()
                    .map(element)
                    .collect(),
            )
        }
        ast::Expr::Cast {
            expr,
            data_type: DataType::Array(ArrayElemTypeDef::SquareBracket(kind, _)),
            ..
        } if !is_cast_of_cast(expr) && kind.to_string().len() <= LONGEST_TYPE => {
            let cast = |element| ast::Expr::Cast {
                kind: CastKind::DoubleColon,
                expr: Box::new(element),
                data_type: (**kind).clone(),
                format: None,
            };
            Some(elements(expr)?.into_iter().map(cast).collect())
        }
        _ => None,
    }
}

/// Whether it is a constant or a column, under few signs and casts. Copying a deep tree could overflow the stack.
fn is_simple(element: &ast::Expr, levels: usize) -> bool {
    use ast::Expr as Sql;
    match element {
        Sql::Nested(inner) | Sql::Cast { expr: inner, .. } | Sql::UnaryOp { expr: inner, .. } => {
            levels > 0 && is_simple(inner, levels - 1)
        }
        other => matches!(
            other,
            Sql::Value(_) | Sql::TypedString(_) | Sql::Identifier(_) | Sql::CompoundIdentifier(_)
        ),
    }
}

/// A chain of casts has no limit on its length, and each would be repeated on every element.
fn is_cast_of_cast(mut array: &ast::Expr) -> bool {
    let mut casts = 0;
    while casts < 2
        && let ast::Expr::Nested(inner) | ast::Expr::Cast { expr: inner, .. } = array
    {
        casts += usize::from(matches!(array, ast::Expr::Cast { .. }));
        array = inner;
    }
    casts == 2
}
