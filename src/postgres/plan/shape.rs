//! The query whose result a node of a plan is.

use std::collections::BTreeSet;

use itertools::Itertools;
use sqlparser::dialect::PostgreSqlDialect;
use sqlparser::tokenizer::{Token, Tokenizer};

use super::explain::PlanNode;
use super::skip::Skip;
use crate::postgres::names::table_name;
use crate::types::quote;

#[derive(Debug, Clone, Default)]
pub struct Shape {
    from: String,
    is_join: bool,
    conditions: Vec<String>,
    /// The aliases of its tables, and those that its conditions read.
    held: BTreeSet<String>,
    read: BTreeSet<String>,
    /// It goes through a partial index, whose condition no plan shows.
    pub narrowed: bool,
}

/// What a condition is read against.
pub struct Names<'a> {
    /// Every alias in the plan.
    pub aliases: BTreeSet<&'a str>,
    /// SQL for `$1`, `$2` and so on, as far as their values are known.
    pub parameters: &'a [Option<String>],
    /// Whether any node of the plan could be given the values of an outer row.
    pub has_outer_values: bool,
}

impl Shape {
    pub fn of_scan(node: &PlanNode, names: &Names, narrowed: bool) -> Result<Self, Skip> {
        let (schema, table) =
            node.schema.as_ref().zip(node.relation.as_ref()).ok_or(Skip::NotVerbose)?;
        if schema.starts_with("pg_") || schema == "information_schema" {
            return Err(Skip::SystemTable);
        }
        let mut shape = Self {
            from: format!("{} AS {}", table_name(schema, table), quote(&node.alias)),
            held: [node.alias.clone()].into(),
            narrowed,
            ..Self::default()
        };
        shape.conditions = shape.take_in([&node.condition, &node.filter], names)?;
        Ok(shape)
    }

    pub fn of_join(node: &PlanNode, outer: Self, inner: Self, names: &Names) -> Result<Self, Skip> {
        let kind = node.join_type.as_str();
        let (left, right) = if kind == "Right" { (inner, outer) } else { (outer, inner) };
        let padded = match kind {
            "Left" => vec![node.child("Inner")],
            "Right" => vec![node.child("Outer")],
            "Full" => vec![node.child("Outer"), node.child("Inner")],
            _ => Vec::new(),
        };
        // A value that is computed below an outer join is printed as if it were computed above.
        let computes = padded.iter().flatten().flat_map(|side| &side.output).any(|o| !is_column(o));
        // With fewer rows on one side, these could give more.
        let not_monotone = (left.narrowed || right.narrowed) && !matches!(kind, "Inner" | "Semi");
        if computes || not_monotone {
            return Err(Skip::Inexpressible);
        }
        let mut shape = Self {
            is_join: true,
            held: &left.held | &right.held,
            read: &left.read | &right.read,
            narrowed: left.narrowed || right.narrowed,
            ..Self::default()
        };
        let on = shape.take_in([&node.condition, &node.join_filter], names)?;
        let after = shape.take_in([&node.filter], names)?;
        let (first, second) = (left.operand(), right.operand());
        let matched = all(on.iter().chain(&right.conditions));
        let own = match kind {
            "Inner" => {
                shape.from = format!("{first} CROSS JOIN {second}");
                [right.conditions, on].concat()
            }
            "Left" | "Right" => {
                shape.from = format!("{first} LEFT JOIN {second} ON {matched}");
                Vec::new()
            }
            "Full" if left.conditions.is_empty() && right.conditions.is_empty() => {
                shape.from = format!("{first} FULL JOIN {second} ON {matched}");
                Vec::new()
            }
            "Semi" | "Anti" if after.is_empty() => {
                (shape.from, shape.is_join) = (left.from, left.is_join);
                let not = if kind == "Anti" { "NOT " } else { "" };
                vec![format!("{not}EXISTS (SELECT 1 FROM {} WHERE {matched})", right.from)]
            }
            _ => return Err(Skip::Inexpressible),
        };
        shape.conditions = [left.conditions, own, after].concat();
        Ok(shape)
    }

    /// Whether its conditions read only its own tables.
    pub fn is_closed(&self) -> bool {
        self.read.is_subset(&self.held)
    }

    pub fn sql(&self) -> String {
        format!("SELECT * FROM {} WHERE {}", self.from, all(self.conditions.iter()))
    }

    fn operand(&self) -> String {
        if self.is_join { format!("({})", self.from) } else { self.from.clone() }
    }

    /// Notes the aliases that some conditions read, and gives them with their parameters filled in.
    fn take_in<const N: usize>(
        &mut self,
        conditions: [&Option<String>; N],
        names: &Names,
    ) -> Result<Vec<String>, Skip> {
        let take = |condition: &String| {
            // Escapes stay as they are written, so that the tokens print as they were read.
            let mut tokenizer =
                Tokenizer::new(&PostgreSqlDialect {}, condition).with_unescape(false);
            let tokens = tokenizer.tokenize().map_err(|_| Skip::Inexpressible)?;
            if names.has_outer_values && has_computed_value(&tokens) {
                return Err(Skip::Parameterised);
            }
            let mut text = String::with_capacity(condition.len());
            for (at, token) in tokens.iter().enumerate() {
                match token {
                    Token::Placeholder(name) if name.starts_with('$') => {
                        let place = name[1..].parse::<usize>().ok().and_then(|n| n.checked_sub(1));
                        let value = place.and_then(|place| names.parameters.get(place)?.as_ref());
                        text += value.ok_or(Skip::Placeholder)?;
                        continue;
                    }
                    Token::Word(word) if word.value == "SubPlan" && word.quote_style.is_none() => {
                        return Err(Skip::Placeholder);
                    }
                    Token::Word(word) if tokens.get(at + 1) == Some(&Token::Period) => {
                        let alias = word.value.replace("\"\"", "\"");
                        self.read.extend(names.aliases.contains(alias.as_str()).then_some(alias));
                    }
                    _ => {}
                }
                text += &token.to_string();
            }
            Ok(text)
        };
        conditions.into_iter().flatten().map(take).collect()
    }
}

fn all<'a>(conditions: impl Iterator<Item = &'a String>) -> String {
    Some(conditions.map(|condition| format!("({condition})")).join(" AND "))
        .filter(|all| !all.is_empty())
        .unwrap_or_else(|| "TRUE".to_owned())
}

fn is_column(sql: &str) -> bool {
    let tokens = Tokenizer::new(&PostgreSqlDialect {}, sql).tokenize().unwrap_or_default();
    matches!(tokens[..], [Token::Word(_), Token::Period, Token::Word(_)])
}

/// Whether a condition has parentheses with no column inside, other than those of a call. That is
/// how a plan prints a value that an outer row computes, such as the `(1)` of `SELECT 1 UNION …`.
fn has_computed_value(tokens: &[Token]) -> bool {
    let tokens = tokens.iter().filter(|token| !matches!(token, Token::Whitespace(_)));
    // For each open parenthesis, whether it is accounted for.
    let mut open = Vec::new();
    for (before, token) in [&Token::EOF].into_iter().chain(tokens).tuple_windows() {
        match token {
            Token::LParen => open.push(matches!(before, Token::Word(word) if !["AND", "OR", "NOT", "FROM", "WHEN", "THEN", "ELSE"].contains(&word.value.as_str()))),
            Token::Period => open.fill(true),
            Token::RParen if open.pop() == Some(false) => return true,
            _ => {}
        }
    }
    false
}
