//! A statement as it may be kept and shown: its text without constants, and its identity.

use sqlparser::dialect::PostgreSqlDialect;
use sqlparser::tokenizer::{Token, Tokenizer};

use crate::stats::Statement;
use crate::types::digest;
use crate::wire::proto;

/// Statements are told apart by this many bytes of their text.
pub const TELLING_BYTES: usize = 64 << 10;

/// A statement that has had no runs. Without a `query_id` it is known by its text.
pub fn statement(database: String, query_id: i64, sql: &str) -> proto::Statement {
    let mut text =
        without_constants(sql, if query_id == 0 { TELLING_BYTES } else { Statement::LONGEST });
    let id = if query_id == 0 { digest(&text).cast_signed() } else { query_id };
    text.truncate(text.floor_char_boundary(Statement::LONGEST));
    proto::Statement { database, id, text, ..Default::default() }
}

/// The start of a statement on one line, with no comments, and with a `?` for each constant or list of them.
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
            (Token::Number(..) | Token::DollarQuotedString(_), _) => add_constant(&mut text),
            // Where the server may have ended a string elsewhere, or begun a comment, the rest cannot be trusted.
            (Token::SingleQuotedString(string), _) if string.ends_with('\\') => break,
            (_, spelling) if spelling.contains(['\'', '"']) => add_constant(&mut text),
            (_, operator) if operator.contains("/*") || operator.contains("--") => break,
            (_, operator) => text += &operator,
        }
    }
    text[..text.floor_char_boundary(most_bytes)]
        .trim_end()
        .trim_end_matches(';')
        .replace(char::is_control, " ")
}

/// A sign is part of its constant, and a constant that follows another in a list is left out.
fn add_constant(text: &mut String) {
    if text
        .strip_suffix('-')
        .is_some_and(|rest| rest.trim_end().ends_with(['=', '<', '>', '(', ',']))
    {
        text.pop();
    }
    match text.trim_end().strip_suffix("?,") {
        Some(before) => text.truncate(before.len() + 1),
        None => text.push('?'),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_constant_or_comment_is_kept() {
        let sql = "/* hush */ SELECT \"a b\",\n  1.5 FROM t WHERE x IN ('hush', E'hush', $$hush$$, $1) OR y = 'hush";
        assert_eq!(
            without_constants(sql, 400),
            "SELECT \"a b\", ? FROM t WHERE x IN (?, $1) OR y ="
        );
        assert_eq!(without_constants("SELECT éé", 10), "SELECT é");
        for sql in ["a >/* hush */ 1", "a ||/* hush */ b", "a >-- hush\n1", r"a = 'O\'hush'"] {
            assert!(!without_constants(sql, 400).contains("hush"), "{sql}");
        }
    }

    #[test]
    fn runs_that_differ_in_constants_lists_and_layout_are_one_statement() {
        let [one, other, third] = [
            "SELECT a - 1 FROM t WHERE x IN (1, -2, 3) AND y = 'secret';",
            "SELECT a - 7\n FROM t /* secret */ WHERE x IN (4) AND y = -5",
            "SELECT a + 1 FROM t WHERE x IN (4) AND y = 5",
        ]
        .map(|sql| statement(String::new(), 0, sql));
        assert_eq!(one.text, "SELECT a - ? FROM t WHERE x IN (?) AND y = ?");
        assert_eq!((one == other, one.id == third.id), (true, false));
    }
}
