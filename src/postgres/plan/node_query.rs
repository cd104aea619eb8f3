//! The query whose result a node of a plan is.

use std::collections::BTreeSet;

use itertools::Itertools;
use sqlparser::tokenizer::Token;

use super::condition::Names;
use super::explain::PlanNode;
use super::skip::Skip;
use super::tables::PlanTable;
use super::tokens::{conjuncts, tokenize};
use crate::types::quote;

#[derive(Debug, Clone, Default)]
pub struct NodeQuery {
    from: String,
    is_join: bool,
    conditions: Vec<String>,
    /// Its GROUP BY and HAVING, or nothing.
    grouping: String,
    /// The aliases of its tables, and those that its conditions read.
    held: BTreeSet<String>,
    read: BTreeSet<String>,
    /// It has only some of the query's rows, as through a partial index, whose condition no plan shows.
    pub narrowed: bool,
}

impl NodeQuery {
    pub fn of_scan(node: &PlanNode, table: &PlanTable, names: &Names) -> Result<Self, Skip> {
        let narrowed = node.index.as_ref().is_some_and(|it| table.may_be_partial(it));
        Self { narrowed, ..Self::default() }.scanned(node, &table.name, names)
    }

    /// The scan of a named subquery that is `definition`'s result, under the names of its `columns`.
    pub fn of_named(
        node: &PlanNode,
        definition: &PlanNode,
        rows: &Self,
        columns: &[String],
        names: &Names,
    ) -> Result<Self, Skip> {
        if columns.is_empty() || definition.output.len() < columns.len() || !rows.is_closed() {
            return Err(Skip::Inexpressible);
        }
        let named = definition.output.iter().zip(columns).map(|(value, name)| {
            Ok(format!("{} AS {}", names.read(value, &mut BTreeSet::new())?, quote(name)))
        });
        let source =
            format!("({})", rows.select(&named.collect::<Result<Vec<_>, _>>()?.join(", ")));
        Self { narrowed: rows.narrowed, ..Self::default() }.scanned(node, &source, names)
    }

    fn scanned(mut self, node: &PlanNode, source: &str, names: &Names) -> Result<Self, Skip> {
        let alias = names.aliases.reported(&node.alias);
        (self.from, self.held) =
            (format!("{source} AS {}", quote(alias)), [alias.to_owned()].into());
        self.conditions = self.take_in([&node.condition, &node.filter], names)?;
        Ok(self)
    }

    /// The scans of all the partitions that a table's conditions leave.
    pub fn of_partitions(scans: Vec<Self>) -> Result<Self, Skip> {
        let conditions = |scan: &Self| {
            scan.conditions.iter().flat_map(|it| conjuncts(it)).collect::<BTreeSet<_>>()
        };
        let (is_alike, narrowed) =
            (scans.iter().map(conditions).all_equal(), scans.iter().any(|it| it.narrowed));
        scans
            .into_iter()
            .next()
            .filter(|_| is_alike)
            .map(|first| Self { narrowed, ..first })
            .ok_or(Skip::Partition)
    }

    /// The groups that a node makes of these rows.
    pub fn grouped(mut self, node: &PlanNode, names: &Names) -> Result<Self, Skip> {
        let mut keys = Vec::new();
        for key in &node.group_keys {
            let mut read = BTreeSet::new();
            let sql = names.read(key, &mut read)?;
            // A constant splits no group, and SQL would take a number for a place in the select list.
            keys.extend((!read.is_empty()).then_some(sql));
            self.read.extend(read);
        }
        let having = self.take_in([&node.filter], names)?;
        // With fewer rows, more groups could pass.
        if keys.is_empty() || !self.grouping.is_empty() || (self.narrowed && !having.is_empty()) {
            return Err(Skip::Inexpressible);
        }
        let having = having.iter().map(|condition| format!(" HAVING {condition}")).join("");
        Ok(Self { grouping: format!(" GROUP BY {}{having}", keys.join(", ")), ..self })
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
        if computes || not_monotone || !left.grouping.is_empty() || !right.grouping.is_empty() {
            return Err(Skip::Inexpressible);
        }
        let mut query = Self {
            is_join: true,
            held: &left.held | &right.held,
            read: &left.read | &right.read,
            narrowed: left.narrowed || right.narrowed,
            ..Self::default()
        };
        let on = query.take_in([&node.condition, &node.join_filter], names)?;
        let after = query.take_in([&node.filter], names)?;
        let (first, second) = (left.operand(), right.operand());
        let matched = all(on.iter().chain(&right.conditions));
        let own = match kind {
            "Inner" => {
                query.from = format!("{first} CROSS JOIN {second}");
                [right.conditions, on].concat()
            }
            "Left" => {
                query.from = format!("{first} LEFT JOIN {second} ON {matched}");
                Vec::new()
            }
            "Full" if left.conditions.is_empty() && right.conditions.is_empty() => {
                query.from = format!("{first} FULL JOIN {second} ON {matched}");
                Vec::new()
            }
            "Semi" | "Anti" if after.is_empty() => {
                (query.from, query.is_join) = (left.from, left.is_join);
                let not = if kind == "Anti" { "NOT " } else { "" };
                vec![format!("{not}EXISTS (SELECT 1 FROM {} WHERE {matched})", right.from)]
            }
            _ => return Err(Skip::Inexpressible),
        };
        query.conditions = [left.conditions, own, after].concat();
        Ok(query)
    }

    /// Whether its conditions read only its own tables.
    pub fn is_closed(&self) -> bool {
        self.read.is_subset(&self.held)
    }

    pub fn sql(&self) -> String {
        self.select(if self.grouping.is_empty() { "*" } else { "1" })
    }

    fn select(&self, list: &str) -> String {
        format!(
            "SELECT {list} FROM {} WHERE {}{}",
            self.from,
            all(self.conditions.iter()),
            self.grouping
        )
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
