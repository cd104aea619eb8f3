//! SQL text into the parser's tree, within bounds.

use itertools::Itertools;
use sqlparser::ast::Statement;
use sqlparser::dialect::PostgreSqlDialect;
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer};

use super::plain;
use super::reader::{DEEPEST, Progress, Reader, too_deep};
use crate::error::{Error, Result};
use crate::query::relation::Relation;

/// The longest query, in bytes.
const LONGEST: usize = 1 << 20;

/// The parser builds a chain of operators as a tree as deep as the chain is long, and dropping
/// that tree recurses. A level takes two bytes of SQL at least, and under twice this much stack.
const STACK_PER_BYTE: usize = 256;

/// A statement, and its subqueries.
pub fn parse(sql: &str) -> Result<(Relation, Vec<Relation>)> {
    if sql.len() > LONGEST {
        let length = sql.len();
        return Err(Error::invalid(format!(
            "SQL of {length} bytes is past the limit of {LONGEST}"
        )));
    }
    plain::read(sql).map_or_else(|| parse_any(sql), |relation| Ok((relation, Vec::new())))
}

pub(super) fn parse_any(sql: &str) -> Result<(Relation, Vec<Relation>)> {
    let stack = (1 << 20) + sql.len() * STACK_PER_BYTE;
    stacker::maybe_grow(stack, 2 * stack, || {
        let parse = |tokens| {
            let parser = Parser::new(&PostgreSqlDialect {}).with_recursion_limit(DEEPEST);
            parser.with_tokens_with_locations(tokens).parse_statements()
        };
        // A text that PostgreSQL can read means what it means there.
        let parsed = tokens(sql).and_then(|tokens| match as_names(&tokens).map(parse) {
            Some(Ok(statements)) => Ok(statements),
            _ => parse(tokens),
        });
        let progress = Progress::default();
        match &parsed.map_err(unreadable)?[..] {
            [Statement::Query(query)] => {
                let root = Reader { progress: &progress, depth: 0, with: None, windows: &[] }
                    .statement(query)?;
                Ok((root, progress.subqueries.into_inner()))
            }
            [] => Err(Error::invalid("the query is empty")),
            [_] => Err(Error::unsupported("a statement other than SELECT")),
            _ => Err(Error::invalid("give one statement at a time")),
        }
    })
}

/// The tokens with the keywords of other dialects as the names that they are to PostgreSQL, if there are any.
fn as_names(tokens: &[TokenWithSpan]) -> Option<Vec<TokenWithSpan>> {
    use Keyword::*;
    const FOREIGN: [Keyword; 24] = [
        ANTI,
        APPLY,
        ASOF,
        CLUSTER,
        CONNECT,
        DISTRIBUTE,
        EXCLUDE,
        EXPLAIN,
        FORMAT,
        GLOBAL,
        MATCH_RECOGNIZE,
        MINUS,
        OPEN,
        OUTPUT,
        PIVOT,
        PREWHERE,
        QUALIFY,
        SAMPLE,
        SEMI,
        SETTINGS,
        SORT,
        STRAIGHT_JOIN,
        TOP,
        UNPIVOT,
    ];
    let is_foreign = |it: &TokenWithSpan| matches!(&it.token, Token::Word(word) if FOREIGN.contains(&word.keyword));
    let mut tokens = tokens.iter().any(is_foreign).then(|| tokens.to_vec())?;
    for foreign in tokens.iter_mut().filter(|it| is_foreign(it)) {
        if let Token::Word(word) = &mut foreign.token {
            word.keyword = NoKeyword;
        }
    }
    Some(tokens)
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
    Ok(respelt(tokens))
}

/// Puts what the parser knows in place of `TABLE t`, `x ISNULL`, `FOR NO KEY UPDATE` and `FOR KEY SHARE`.
fn respelt(tokens: Vec<TokenWithSpan>) -> Vec<TokenWithSpan> {
    let (mut all, mut last) = (Vec::with_capacity(tokens.len()), None);
    let mut tokens = tokens.into_iter();
    while let Some(token) = tokens.next() {
        let (keyword, is_isnull) = match &token.token {
            Token::Word(word) => (
                word.keyword,
                word.quote_style.is_none() && word.value.eq_ignore_ascii_case("isnull"),
            ),
            Token::Whitespace(_) => {
                all.push(token);
                continue;
            }
            _ => (Keyword::NoKeyword, false),
        };
        let (word, placed) = (Token::make_keyword, |new| TokenWithSpan::new(new, token.span));
        match (last, keyword) {
            (None, Keyword::TABLE) => {
                all.extend([word("SELECT"), Token::Mul, word("FROM")].map(placed))
            }
            (Some(Keyword::FOR), Keyword::NO | Keyword::KEY) if is_lock(tokens.as_slice()) => {
                continue;
            }
            _ if is_isnull && last != Some(Keyword::AS) => {
                all.extend([word("IS"), word("NULL")].map(placed))
            }
            _ => all.push(token),
        }
        last = Some(keyword);
    }
    all
}

/// Whether these go on as a lock does. In `substring`, a column may come after FOR too.
fn is_lock(rest: &[TokenWithSpan]) -> bool {
    let next = rest.iter().map(|it| &it.token).find(|it| !matches!(it, Token::Whitespace(_)));
    matches!(next, Some(Token::Word(word)) if [Keyword::KEY, Keyword::UPDATE, Keyword::SHARE].contains(&word.keyword))
}

fn unreadable(error: ParserError) -> Error {
    match error {
        ParserError::TokenizerError(cause) | ParserError::ParserError(cause) => {
            Error::invalid(format!("cannot parse the SQL: {cause}"))
        }
        ParserError::RecursionLimitExceeded => too_deep(),
    }
}
