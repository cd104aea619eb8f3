//! The arrays of `= ANY (…)`, as users and PostgreSQL's plans spell them.

use sqlparser::ast::{self, ArrayElemTypeDef, CastKind, DataType};

/// The elements of `ARRAY[…]` or `'{…}'`, each under any cast that the whole had.
pub fn elements(array: &ast::Expr) -> Option<Vec<ast::Expr>> {
    match array {
        ast::Expr::Array(array) => Some(array.elem.clone()),
        ast::Expr::Nested(inner) => elements(inner),
        ast::Expr::Value(text) => parse(&text.value.clone().into_string()?),
        ast::Expr::Cast {
            expr,
            data_type: DataType::Array(ArrayElemTypeDef::SquareBracket(kind, _)),
            ..
        } if !is_cast_of_cast(expr) => {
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

/// Reads an array of one dimension, such as `{a,"b c",NULL}`.
fn parse(text: &str) -> Option<Vec<ast::Expr>> {
    let inner = text.trim().strip_prefix('{')?.strip_suffix('}')?.trim();
    let (mut elements, mut chars) = (Vec::new(), inner.chars().peekable());
    while chars.peek().is_some() {
        while chars.next_if(|c| c.is_whitespace()).is_some() {}
        let (quoted, mut element) = (chars.next_if_eq(&'"').is_some(), String::new());
        loop {
            match chars.next() {
                Some('\\') => element.push(chars.next()?),
                Some('"') if quoted => {
                    chars.find(|c| !c.is_whitespace()).is_none_or(|c| c == ',').then_some(())?;
                    break;
                }
                None | Some(',') if !quoted => break,
                Some('{' | '}' | '"') if !quoted => return None,
                other => element.push(other?),
            }
        }
        elements.push(ast::Expr::value(match element.trim_end() {
            _ if quoted => ast::Value::SingleQuotedString(element),
            bare if bare.eq_ignore_ascii_case("null") => ast::Value::Null,
            bare => ast::Value::SingleQuotedString(bare.to_owned()),
        }));
    }
    Some(elements)
}
