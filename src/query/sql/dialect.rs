//! The parser's dialect of PostgreSQL, with a shorter way to the commonest operands.
//!
//! The parser first tries to read every operand as a type, as in `DATE '2024-01-31'`, and writes an
//! error's message each time that fails. On a plain filter that is a third of its work.

use std::any::TypeId;

use sqlparser::ast::Expr;
use sqlparser::dialect::{BindPlaceholderStyle, Dialect, PostgreSqlDialect, Precedence};
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::Token;

#[derive(Debug)]
pub struct Postgres;

/// The parser's `derive_dialect!` would do this, but it reads whichever version's source it finds on disk.
macro_rules! as_in_postgres {
    ($($flag:ident),*; $(fn $name:ident($($argument:ident: $kind:ty),*) -> $result:ty;)*) => {
        $(fn $flag(&self) -> bool { PostgreSqlDialect {}.$flag() })*
        $(fn $name(&self, $($argument: $kind),*) -> $result { PostgreSqlDialect {}.$name($($argument),*) })*
    };
}

impl Dialect for Postgres {
    fn parse_prefix(&self, parser: &mut Parser) -> Option<Result<Expr, ParserError>> {
        match &parser.peek_token_ref().token {
            Token::Number(..) | Token::SingleQuotedString(_) => {
                Some(parser.parse_value().map(Expr::Value))
            }
            Token::Word(word) if word.keyword == Keyword::NoKeyword && is_column(parser) => {
                Some(parser.parse_identifier().map(Expr::Identifier))
            }
            _ => None,
        }
    }

    // All that the parser's own dialect says about queries.
    as_in_postgres! {
        allow_extract_custom, allow_extract_single_quotes, supports_aliased_function_args,
        supports_array_typedef_with_brackets, supports_bitwise_shift_operators, supports_comma_separated_trim,
        supports_comment_optimizer_hint, supports_comparison_in_between_low_bound, supports_cte_materialization,
        supports_empty_projections, supports_factorial_operator, supports_filter_during_aggregation,
        supports_geometric_types, supports_group_by_expr, supports_interval_options,
        supports_left_associative_joins_without_parens, supports_named_fn_args_with_assignment_operator,
        supports_named_fn_args_with_colon_operator, supports_named_fn_args_with_expr_name,
        supports_nested_comments, supports_non_decimal_integer_literals, supports_notnull_operator,
        supports_numeric_literal_underscores, supports_order_by_using_operator,
        supports_select_wildcard_with_alias, supports_string_escape_constant, supports_table_inheritance_markers,
        supports_tilde_like_match_operator, supports_unicode_string_literal, supports_xml_expressions;

        fn dialect() -> TypeId;
        fn get_next_precedence(parser: &Parser) -> Option<Result<u8, ParserError>>;
        fn identifier_quote_style(identifier: &str) -> Option<char>;
        fn is_custom_operator_part(letter: char) -> bool;
        fn is_custom_type_typed_string(first: Keyword, qualified: bool) -> bool;
        fn is_delimited_identifier_start(letter: char) -> bool;
        fn is_identifier_part(letter: char) -> bool;
        fn is_identifier_start(letter: char) -> bool;
        fn is_interval_qualifier(keyword: Keyword) -> bool;
        fn is_reserved_for_identifier(keyword: Keyword) -> bool;
        fn is_table_alias(keyword: &Keyword, parser: &mut Parser) -> bool;
        fn ordered_bind_placeholder_style() -> Option<BindPlaceholderStyle>;
        fn prec_value(precedence: Precedence) -> u8;
        fn supports_string_literal_column_alias(explicit: bool) -> bool;
        fn supports_string_literal_table_alias(explicit: bool) -> bool;
    }
}

/// Whether the name that comes next, as `a` or `t.a`, is followed by something that no type or call is.
fn is_column(parser: &Parser) -> bool {
    let token = |ahead| &parser.peek_nth_token_ref(ahead).token;
    let after = match token(1) {
        Token::Period if matches!(token(2), Token::Word(_)) => token(3),
        other => other,
    };
    use Token::{Comma, EOF, Eq, Gt, GtEq, Lt, LtEq, Neq, RParen, Word};
    matches!(after, Eq | Neq | Lt | LtEq | Gt | GtEq | Comma | RParen | EOF | Word(_))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_reads_queries_as_the_parsers_own_dialect_does() {
        let queries = [
            "a = 1 AND t.b <> 'x' AND s.t.c BETWEEN 1.5 AND 2e3 OR \"D\" IN (d, 1_000, 0x1F)",
            "a IS NULL AND b NOTNULL AND c LIKE 'x' ESCAPE '!' AND d ~~ E'\\n' AND e = U&'x'",
            "a = mood 'sad' AND b = public.mood 'sad' AND c = DATE '2024-01-31' AND d = xml '<a/>'",
            "f(a, t.b, c => 1) = t.g(a) AND a[1] > (t.b).c AND a::int[] <@ b AND a << 2 = b -> 'k'",
            "a AT TIME ZONE 'UTC' < b - INTERVAL '1' DAY AND a COLLATE \"C\" < b /* /* two */ */",
            "a = $1 AND (SELECT count(*) FILTER (WHERE a) FROM ONLY u sort GROUP BY ROLLUP (a, b)) > 1",
            "a b c",
            "a = 'x' 'y'",
        ];
        for sql in queries.map(|condition| format!("SELECT t.*, a b FROM t WHERE {condition}")) {
            let theirs = Parser::parse_sql(&PostgreSqlDialect {}, &sql);
            assert_eq!(Parser::parse_sql(&Postgres, &sql), theirs, "{sql}");
        }
    }
}
