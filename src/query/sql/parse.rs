//! SQL text into the parser's tree, within bounds.

use itertools::Itertools;
use sqlparser::ast::Statement;
use sqlparser::dialect::PostgreSqlDialect;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer};

use super::common::{DEEPEST, too_deep};
use super::{plain, select};
use crate::error::{Error, Result};
use crate::query::relation::Relation;

/// The longest query, in bytes.
const LONGEST: usize = 1 << 20;

/// The parser builds a chain of operators as a tree as deep as the chain is long, and dropping
/// that tree recurses. A level takes two bytes of SQL at least, and under twice this much stack.
const STACK_PER_BYTE: usize = 256;

pub fn parse(sql: &str) -> Result<Relation> {
    if sql.len() > LONGEST {
        let length = sql.len();
        return Err(Error::invalid(format!(
            "SQL of {length} bytes is past the limit of {LONGEST}"
        )));
    }
    plain::read(sql).map_or_else(|| parse_any(sql), Ok)
}

pub(super) fn parse_any(sql: &str) -> Result<Relation> {
    let stack = (1 << 20) + sql.len() * STACK_PER_BYTE;
    stacker::maybe_grow(stack, 2 * stack, || {
        let parser = Parser::new(&PostgreSqlDialect {}).with_recursion_limit(DEEPEST);
        let parsed = tokens(sql)
            .and_then(|tokens| parser.with_tokens_with_locations(tokens).parse_statements());
        match &parsed.map_err(unreadable)?[..] {
            [Statement::Query(query)] => select::statement(query),
            [] => Err(Error::invalid("the query is empty")),
            [_] => Err(Error::unsupported("a statement other than SELECT")),
            _ => Err(Error::invalid("give one statement at a time")),
        }
    })
}

/// The tokenizer reads the `>-` of `x>-5` as one operator. In PostgreSQL an operator ends in a sign
/// only if it has one of some rarer characters too.
fn tokens(sql: &str) -> Result<Vec<TokenWithSpan>, ParserError> {
    const RARE: [char; 10] = ['~', '!', '@', '#', '%', '^', '&', '|', '`', '?'];
    // With the spaces between them, most queries have a token for every two or three bytes.
    let mut tokens = Vec::with_capacity(sql.len().min(4096) / 2);
    Tokenizer::new(&PostgreSqlDialect {}, sql).tokenize_with_location_into_buf(&mut tokens)?;
    let runs_on = |token: &TokenWithSpan| matches!(&token.token, Token::CustomBinaryOperator(text) if text.ends_with(['+', '-']) && !text.trim_start_matches("!=").contains(RARE));
    if tokens.iter().any(runs_on) {
        let parted = tokens.into_iter().map(|token| {
            if !runs_on(&token) {
                return Ok(vec![token]);
            }
            let text = token.token.to_string();
            let (operator, signs) = text.split_at(text.trim_end_matches(['+', '-']).len());
            let spaced =
                signs.chars().fold(operator.to_owned(), |text, sign| format!("{text} {sign}"));
            let parts = Tokenizer::new(&PostgreSqlDialect {}, &spaced).tokenize()?;
            Ok(parts.into_iter().map(|part| TokenWithSpan::new(part, token.span)).collect())
        });
        tokens = parted.flatten_ok().collect::<Result<_, ParserError>>()?;
    }
    Ok(tokens)
}

fn unreadable(error: ParserError) -> Error {
    match error {
        ParserError::TokenizerError(cause) | ParserError::ParserError(cause) => {
            Error::invalid(format!("cannot parse the SQL: {cause}"))
        }
        ParserError::RecursionLimitExceeded => too_deep(),
    }
}
