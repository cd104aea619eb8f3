//! Reads one condition of a plan, and fills in its parameters.

use std::collections::{BTreeMap, BTreeSet};

use itertools::Itertools;
use sqlparser::dialect::PostgreSqlDialect;
use sqlparser::tokenizer::{Token, Tokenizer};

use super::meaning;
use super::skip::Skip;
use super::tables::PlanTable;
use crate::postgres::session::SessionClock;

/// The daemon reads no SQL of more bytes.
pub const LONGEST: usize = 1 << 20;

/// What a condition is read against.
pub struct Names<'a> {
    /// Every alias in the plan, with its table if it is an imported one's.
    pub aliases: BTreeMap<&'a str, Option<&'a PlanTable>>,
    /// SQL for `$1`, `$2` and so on, as far as their values are known.
    pub parameters: Vec<Option<String>>,
    pub clock: &'a SessionClock,
    /// Whether any node of the plan could be given the values of an outer row.
    pub has_outer_values: bool,
}

impl Names<'_> {
    /// Gives a condition with its parameters filled in, and adds the aliases that it reads to `read`.
    pub fn read(&self, condition: &str, read: &mut BTreeSet<String>) -> Result<String, Skip> {
        let tokens = self.with_parameters(tokenize(condition)?)?;
        let words = tokens.iter().filter(|token| !matches!(token, Token::Whitespace(_)));
        let words = words.collect_vec();
        for pair in words.windows(2) {
            match pair {
                [Token::Word(word), Token::Period] => {
                    let alias = unquoted(&word.value);
                    read.extend(self.aliases.contains_key(&*alias).then_some(alias));
                }
                // From version 17, a value that is computed once is written `(InitPlan 1).col1`.
                [Token::Word(word), _] if word.quote_style.is_none() => {
                    if matches!(&*word.value, "SubPlan" | "InitPlan") {
                        return Err(Skip::Placeholder);
                    }
                }
                _ => {}
            }
        }
        if self.has_outer_values && has_computed_value(&words) {
            return Err(Skip::Parameterised);
        }
        meaning::check(&words, self.clock, |alias, column| {
            self.aliases.get(&*unquoted(alias))?.as_ref()?.hazards.get(&unquoted(column)).copied()
        })?;
        Ok(tokens.iter().join(""))
    }

    fn with_parameters(&self, tokens: Vec<Token>) -> Result<Vec<Token>, Skip> {
        let fill = |token: Token| match &token {
            Token::Placeholder(name) if name.starts_with('$') => {
                let place = name[1..].parse::<usize>().ok().and_then(|n| n.checked_sub(1));
                let value = place.and_then(|place| self.parameters.get(place)?.as_ref());
                tokenize(value.ok_or(Skip::Placeholder)?)
            }
            _ => Ok(vec![token]),
        };
        tokens.into_iter().map(fill).flatten_ok().collect()
    }
}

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

fn unquoted(name: &str) -> String {
    name.replace("\"\"", "\"")
}

/// Whether a condition has parentheses with no column inside, other than those of a call. That is
/// how a plan prints a value that an outer row computes, such as the `(1)` of `SELECT 1 UNION …`.
fn has_computed_value(tokens: &[&Token]) -> bool {
    const KEYWORDS: [&str; 7] = ["AND", "OR", "NOT", "FROM", "WHEN", "THEN", "ELSE"];
    let is_function =
        |token: &Token| matches!(token, Token::Word(word) if !KEYWORDS.contains(&&*word.value));
    // For each open parenthesis, whether it is accounted for.
    let mut open = Vec::new();
    for (before, token) in [&Token::EOF].into_iter().chain(tokens.iter().copied()).tuple_windows() {
        match token {
            Token::LParen => open.push(is_function(before)),
            Token::Period => open.fill(true),
            Token::Word(word) if meaning::reads_clock(word).is_some() => open.fill(true),
            Token::RParen if open.pop() == Some(false) => return true,
            _ => {}
        }
    }
    false
}
