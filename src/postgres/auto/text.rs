//! A statement's text, as it may be kept and shown.

use sqlparser::dialect::PostgreSqlDialect;
use sqlparser::tokenizer::{Token, Tokenizer};

/// The start of a statement on one line, with a `?` for each constant and with no comments.
pub fn without_constants(sql: &str, most_bytes: usize) -> String {
    let mut tokens = Vec::new();
    let start = &sql[..sql.floor_char_boundary(16 * most_bytes)];
    // An error, as where the cut falls inside a string, leaves the tokens that came before it.
    Tokenizer::new(&PostgreSqlDialect {}, start).tokenize_with_location_into_buf(&mut tokens).ok();
    let mut text = String::new();
    for token in tokens.iter().map(|token| &token.token) {
        match (token, token.to_string()) {
            (Token::Whitespace(_), _) if text.is_empty() || text.ends_with(' ') => {}
            (Token::Whitespace(_), _) => text.push(' '),
            (Token::Word(_) | Token::Placeholder(_), spelling) => text += &spelling,
            (Token::Number(..) | Token::DollarQuotedString(_), _) => text.push('?'),
            (_, spelling) if spelling.contains(['\'', '"']) => text.push('?'),
            (_, operator) => text += &operator,
        }
    }
    text[..text.floor_char_boundary(most_bytes)].trim_end().replace(char::is_control, " ")
}
