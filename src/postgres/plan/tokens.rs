//! The words of an expression as a plan writes it.

use itertools::Itertools;
use sqlparser::dialect::PostgreSqlDialect;
use sqlparser::tokenizer::{Token, Tokenizer};

use super::skip::Skip;

/// The daemon reads no SQL of more bytes.
pub const LONGEST: usize = 1 << 20;

/// Escapes stay as they are written, so that the tokens print as they were read.
pub fn tokenize(sql: &str) -> Result<Vec<Token>, Skip> {
    if sql.len() > LONGEST {
        return Err(Skip::TooLarge);
    }
    if sql.contains(char::REPLACEMENT_CHARACTER) {
        return Err(Skip::Encoding);
    }
    let tokens = Tokenizer::new(&PostgreSqlDialect {}, sql).with_unescape(false).tokenize();
    tokens.map_err(|_| Skip::Inexpressible)
}

pub fn unquoted(name: &str) -> String {
    name.replace("\"\"", "\"")
}

/// The parts of a condition that must all hold. A plan writes several as `(a AND b)`.
pub fn conjuncts(condition: &str) -> Vec<String> {
    let (tokens, mut depth) = (tokenize(condition).unwrap_or_default(), 0);
    let [Token::LParen, inside @ .., Token::RParen] = &tokens[..] else {
        return vec![condition.to_owned()];
    };
    let parts = inside.split(|token| {
        depth += i32::from(*token == Token::LParen) - i32::from(*token == Token::RParen);
        depth == 0 && matches!(token, Token::Word(word) if word.value == "AND" && word.quote_style.is_none())
    });
    let parts = parts.map(|part| part.iter().join("").trim().to_owned()).collect_vec();
    if parts.len() > 1 { parts } else { vec![condition.to_owned()] }
}

/// An alias without the number that has made it unique.
pub fn stem(alias: &str) -> Option<&str> {
    alias.rsplit_once('_').filter(|(_, number)| number.parse::<u32>().is_ok()).map(|(stem, _)| stem)
}
