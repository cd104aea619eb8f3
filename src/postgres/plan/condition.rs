//! Reads one condition of a plan, and fills in its parameters.

use std::collections::BTreeSet;

use itertools::Itertools;
use sqlparser::tokenizer::Token;

use super::aliases::Aliases;
use super::meaning;
use super::skip::Skip;
use super::tokens::{tokenize, unquoted};
use crate::postgres::session::SessionClock;

/// What a condition is read against.
pub struct Names<'a> {
    pub aliases: Aliases,
    /// SQL for `$1`, `$2` and so on, as far as their values are known.
    pub parameters: Vec<Option<String>>,
    pub clock: &'a SessionClock,
    /// Whether any node of the plan could be given the values of an outer row.
    pub has_outer_values: bool,
}

impl Names<'_> {
    /// Gives a condition with its parameters filled in, and adds the aliases that it reads to `read`.
    pub fn read(&self, condition: &str, read: &mut BTreeSet<String>) -> Result<String, Skip> {
        let mut tokens = self.with_parameters(tokenize(condition)?)?;
        for at in 1..tokens.len() {
            if let [Token::Word(word), Token::Period] = &mut tokens[at - 1..=at]
                && let alias = unquoted(&word.value)
                && self.aliases.reported(&alias) != alias
            {
                (word.value, word.quote_style) =
                    (self.aliases.reported(&alias).replace('"', "\"\""), Some('"'));
            }
        }
        let words = tokens.iter().filter(|token| !matches!(token, Token::Whitespace(_)));
        let words = words.collect_vec();
        for pair in words.windows(2) {
            match pair {
                [Token::Word(word), Token::Period] => {
                    let alias = unquoted(&word.value);
                    read.extend(self.aliases.hazards.contains_key(&alias).then_some(alias));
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
        meaning::check(&words, self.clock, |alias, column| self.aliases.hazard(alias, column))?;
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
