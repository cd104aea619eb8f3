//! The query whose result a node of a plan is.

use std::collections::BTreeSet;

use itertools::Itertools;
use sqlparser::tokenizer::Token;

use super::condition::{Names, tokenize};
use super::explain::PlanNode;
use super::skip::Skip;
use super::tables::PlanTable;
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

impl Shape {
    pub fn of_scan(node: &PlanNode, table: &PlanTable, names: &Names) -> Result<Self, Skip> {
        let mut shape = Self {
            from: format!("{} AS {}", table.name, quote(&node.alias)),
            held: [node.alias.clone()].into(),
            narrowed: node.index.as_ref().is_some_and(|it| table.partial_indexes.contains(it)),
            ..Self::default()
        };
        shape.conditions = shape.take_in([&node.condition, &node.filter], names)?;
        Ok(shape)
    }

    pub fn of_join(node: &PlanNode, outer: Self, inner: Self, names: &Names) -> Result<Self, Skip> {
        // A right join is the left one with its sides swapped. So are a right semi and a right anti join.
        let (kind, left, right) = match node.join_type.as_str() {
            "Right" => ("Left", inner, outer),
            "Right Semi" => ("Semi", inner, outer),
            "Right Anti" => ("Anti", inner, outer),
            kind => (kind, outer, inner),
        };
        let padded = match node.join_type.as_str() {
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
            "Left" => {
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
        conditions.into_iter().flatten().map(|sql| names.read(sql, &mut self.read)).collect()
    }
}

fn all<'a>(conditions: impl Iterator<Item = &'a String>) -> String {
    Some(conditions.map(|condition| format!("({condition})")).join(" AND "))
        .filter(|all| !all.is_empty())
        .unwrap_or_else(|| "TRUE".to_owned())
}

fn is_column(sql: &str) -> bool {
    let tokens = tokenize(sql).unwrap_or_default();
    matches!(tokens[..], [Token::Word(_), Token::Period, Token::Word(_)])
}
