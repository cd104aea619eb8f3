//! A plan as `EXPLAIN (ANALYZE, VERBOSE, FORMAT JSON)` writes it.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer};
use sqlparser::tokenizer::Token;

use super::skip::Skip;
use super::tokens::{stem, tokenize};

#[derive(Debug, Deserialize)]
pub struct Plan {
    #[serde(rename = "Query Text", default)]
    pub text: String,
    /// 0 if the server computes none, or does not log it.
    #[serde(rename = "Query Identifier", default)]
    pub query_id: i64,
    /// SQL for `$1`, `$2` and so on, as far as their values are known. auto_explain logs them from
    /// version 16.
    #[serde(rename = "Query Parameters", default, deserialize_with = "logged_parameters")]
    pub parameters: Vec<Option<String>>,
    /// The names of the columns of each named subquery, which no plan gives.
    #[serde(skip)]
    pub subquery_columns: BTreeMap<String, Vec<String>>,
    #[serde(rename = "Plan")]
    pub(super) root: PlanNode,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default)]
pub(super) struct PlanNode {
    #[serde(rename = "Node Type")]
    pub kind: String,
    #[serde(rename = "Parent Relationship")]
    pub relationship: String,
    #[serde(rename = "Subplan Name")]
    pub subplan_name: String,
    #[serde(rename = "Parallel Aware")]
    pub parallel_aware: bool,
    #[serde(rename = "Workers Planned")]
    pub workers_planned: f64,
    #[serde(rename = "Strategy")]
    pub strategy: String,
    #[serde(rename = "Partial Mode")]
    pub partial_mode: String,
    #[serde(rename = "Group Key")]
    pub group_keys: Vec<String>,
    #[serde(rename = "CTE Name")]
    pub named_subquery: Option<String>,
    #[serde(rename = "Operation")]
    pub operation: String,
    #[serde(rename = "Join Type")]
    pub join_type: String,
    #[serde(rename = "Inner Unique")]
    pub inner_unique: bool,
    #[serde(rename = "Schema")]
    pub schema: Option<String>,
    #[serde(rename = "Relation Name")]
    pub relation: Option<String>,
    #[serde(rename = "Alias")]
    pub alias: String,
    #[serde(rename = "Index Name")]
    pub index: Option<String>,
    #[serde(rename = "Plan Rows")]
    pub planned_rows: Option<f64>,
    /// The mean over the loops, rounded to a whole row before version 18.
    #[serde(rename = "Actual Rows")]
    pub rows: f64,
    #[serde(rename = "Actual Loops")]
    pub loops: Option<f64>,
    #[serde(rename = "Output")]
    pub output: Vec<String>,
    #[serde(rename = "Filter")]
    pub filter: Option<String>,
    #[serde(
        rename = "Index Cond",
        alias = "Recheck Cond",
        alias = "TID Cond",
        alias = "Hash Cond",
        alias = "Merge Cond"
    )]
    pub condition: Option<String>,
    #[serde(rename = "Join Filter")]
    pub join_filter: Option<String>,
    #[serde(rename = "Run Condition")]
    pub run_condition: Option<String>,
    #[serde(rename = "Plans")]
    pub children: Vec<PlanNode>,
}

impl Plan {
    /// Reads auto_explain's object, or EXPLAIN's list of one.
    pub fn parse(json: &str) -> Result<Self, Skip> {
        let json = json.trim();
        let object = json.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(json);
        let plan: Self = serde_json::from_str(object).map_err(|error| {
            // serde_json has no other way to tell that a plan nests too deeply.
            if error.to_string().starts_with("recursion") { Skip::TooLarge } else { Skip::NotJson }
        })?;
        if plan.root.loops.is_none() {
            Err(Skip::NotAnalyzed)
        } else if plan.root.all().any(|node| node.relation.is_some() && node.schema.is_none()) {
            Err(Skip::NotVerbose)
        } else {
            Ok(plan)
        }
    }

    /// The schema and the name of each of the users' tables that it scans.
    pub fn tables(&self) -> impl Iterator<Item = (String, String)> {
        self.root.all().filter(|node| node.is_scan()).filter_map(PlanNode::table)
    }

    /// Whether it may read one of these partitions by its own name, and not through its table.
    pub fn may_name(&self, partitions: &[&str]) -> bool {
        let text = self.text.to_lowercase();
        // A view's own text is not logged, but its partition would keep its name as its alias. A table `t`
        // gives its own partitions such aliases as `t_1`, so there a name of that form shows nothing.
        let aliases: Vec<_> =
            self.root.all().filter(|node| node.is_scan()).map(|node| &*node.alias).collect();
        partitions.iter().any(|&name| {
            let is_alias = |&alias: &&str| {
                stem(alias) == Some(name)
                    || (alias == name && (aliases.len() == 1 || stem(name).is_none()))
            };
            let is_word = |at: usize| {
                let around = text[..at]
                    .chars()
                    .next_back()
                    .into_iter()
                    .chain(text[at..].chars().nth(name.chars().count()));
                around.into_iter().all(|it| !it.is_alphanumeric() && it != '_')
            };
            aliases.iter().any(is_alias)
                || text.match_indices(&name.to_lowercase()).any(|(at, _)| is_word(at))
        })
    }

    /// Those of the named subquery that a node defines. There are none unless it alone has that name.
    pub(super) fn columns_of(&self, definition: &PlanNode) -> &[String] {
        let namesakes = self.root.all().filter(|node| node.subplan_name == definition.subplan_name);
        let columns = definition
            .defined_name()
            .filter(|_| namesakes.count() == 1)
            .and_then(|it| self.subquery_columns.get(it));
        columns.map_or(&[], Vec::as_slice)
    }

    /// Before version 17 the value of a subplan is written `$1` too, and named as in
    /// `InitPlan 1 (returns $0,$1)`. Such a number could mean either.
    pub(super) fn known_parameters(&self) -> Vec<Option<String>> {
        let mut parameters = self.parameters.clone();
        for name in self.root.all().flat_map(|node| node.subplan_name.split('$').skip(1)) {
            let number = name.trim_end_matches([',', ')']).parse::<usize>().unwrap_or(0);
            number.checked_sub(1).and_then(|place| parameters.get_mut(place)?.take());
        }
        parameters
    }
}

/// Reads `$1 = '3', $2 = NULL`. A value that was too long to log ends in `...`.
fn logged_parameters<'de, D: Deserializer<'de>>(json: D) -> Result<Vec<Option<String>>, D::Error> {
    let tokens = tokenize(&String::deserialize(json)?).unwrap_or_default();
    let values = tokens.iter().filter_map(|token| match token {
        Token::SingleQuotedString(text) if text.ends_with("...") => Some(None),
        Token::SingleQuotedString(_) | Token::Word(_) => Some(Some(token.to_string())),
        _ => None,
    });
    Ok(values.collect())
}

impl PlanNode {
    /// The node, and all below it.
    pub fn all(&self) -> impl Iterator<Item = &Self> {
        let mut pending = vec![self];
        std::iter::from_fn(move || pending.pop().inspect(|node| pending.extend(&node.children)))
    }

    /// Its table's schema and name, unless that is a system or a temporary table.
    pub fn table(&self) -> Option<(String, String)> {
        let is_users =
            |schema: &String| !schema.starts_with("pg_") && schema != "information_schema";
        self.schema.clone().filter(is_users).zip(self.relation.clone())
    }

    pub fn loops(&self) -> f64 {
        self.loops.unwrap_or(0.0)
    }

    pub fn child(&self, relationship: &str) -> Option<&Self> {
        self.children.iter().find(|child| child.relationship == relationship)
    }

    /// Whether it computes a value for an expression, and hands its parent no rows.
    pub fn is_subplan(&self) -> bool {
        matches!(self.relationship.as_str(), "InitPlan" | "SubPlan")
    }

    /// The name of the subquery whose result it is, if that has one.
    pub fn defined_name(&self) -> Option<&str> {
        self.subplan_name.strip_prefix("CTE ")
    }

    pub fn is_append(&self) -> bool {
        matches!(self.kind.as_str(), "Append" | "Merge Append")
    }

    pub fn is_scan(&self) -> bool {
        let kinds = ["Seq Scan", "Index Scan", "Index Only Scan", "Bitmap Heap Scan"];
        kinds.contains(&self.kind.as_str())
    }

    pub fn is_join(&self) -> bool {
        matches!(self.kind.as_str(), "Nested Loop" | "Hash Join" | "Merge Join")
    }

    pub fn is_gather(&self) -> bool {
        matches!(self.kind.as_str(), "Gather" | "Gather Merge")
    }

    /// Whether it hands on just the rows that it is given.
    pub fn passes_rows_on(&self) -> bool {
        let kinds = ["Hash", "Sort", "Incremental Sort", "Materialize", "Memoize"];
        kinds.contains(&self.kind.as_str()) || self.is_gather()
    }

    /// Whether each process of a parallel plan sees only a share of its rows.
    pub fn is_partial(&self) -> bool {
        let inherited =
            || self.child("Outer").or(self.child("Member")).is_some_and(Self::is_partial);
        self.parallel_aware || (!self.is_gather() && inherited())
    }
}
