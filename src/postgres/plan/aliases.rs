//! What each alias in a plan stands for.
//!
//! A partitioned table `t` has no node. Its partitions are scanned as `t_1`, `t_2` and so on, and the
//! nodes above their Append say `t`.

use std::collections::BTreeMap;

use itertools::Itertools;
use sqlparser::tokenizer::Token;

use super::explain::{Plan, PlanNode};
use super::skip::Skip;
use super::tables::{Hazard, Hazards, PlanTable, PlanTables};
use super::tokens::{stem, tokenize, unquoted};

#[derive(Default)]
pub struct Aliases {
    /// Every one, with the hazards of its columns.
    pub hazards: BTreeMap<String, Hazards>,
    /// For a partition's, that of its table.
    renamed: BTreeMap<String, String>,
}

pub fn table_of<'a>(node: &PlanNode, tables: &'a PlanTables) -> Result<&'a PlanTable, Skip> {
    let path = node.table().ok_or(Skip::SystemTable)?;
    tables.get(&path).ok_or(Skip::NotImported)?.as_ref().map_err(|skip| *skip)
}

/// The scans of an Append that reads different partitions of one table, and nothing else.
pub fn partitions<'a>(append: &'a PlanNode, tables: &PlanTables) -> Option<Vec<&'a PlanNode>> {
    let members = append.children.iter().filter(|child| append.is_append() && !child.is_subplan());
    let scan = |member: &'a PlanNode| {
        let mut below = std::iter::successors(Some(member), |node| {
            node.child("Outer").filter(|_| node.passes_rows_on())
        });
        below.find(|node| node.is_scan())
    };
    let scans: Vec<_> = members.map(scan).collect::<Option<_>>()?;
    let parent = |scan: &&PlanNode| {
        Some((
            &table_of(scan, tables).ok().filter(|it| it.is_partition)?.name,
            stem(&scan.alias)?.to_owned(),
        ))
    };
    let is_one_table = matches!(scans.iter().map(parent).all_equal_value(), Ok(Some(_)));
    (is_one_table && scans.iter().map(|scan| scan.table()).all_unique()).then_some(scans)
}

impl Aliases {
    pub fn new(plan: &Plan, tables: &PlanTables) -> Self {
        let mut aliases = Self::default();
        let hazards =
            |node| table_of(node, tables).map(|table| table.hazards.clone()).unwrap_or_default();
        aliases.hazards.extend(plan.root.all().map(|node| (node.alias.clone(), hazards(node))));
        let appends = plan.root.all().filter_map(|node| partitions(node, tables));
        for (stem, appends) in
            appends.into_group_map_by(|scans| stem(&scans[0].alias).unwrap_or_default())
        {
            // Where several would have one alias, it is not known which has kept it.
            let is_certain = appends.len() == 1 && !aliases.hazards.contains_key(stem);
            for scans in appends {
                let parent = if is_certain { stem } else { &scans[0].alias };
                aliases.hazards.insert(parent.to_owned(), hazards(scans[0]));
                aliases
                    .renamed
                    .extend(scans.iter().map(|scan| (scan.alias.clone(), parent.to_owned())));
            }
        }
        // A named subquery can read only those that come before it.
        for definition in plan
            .root
            .all()
            .filter(|node| node.defined_name().is_some())
            .collect_vec()
            .into_iter()
            .rev()
        {
            let columns = plan.columns_of(definition).iter().zip(&definition.output);
            let hazards: Hazards = columns
                .filter_map(|(name, value)| Some((name.clone(), aliases.hazard_of(value)?)))
                .collect();
            let scans = plan
                .root
                .all()
                .filter(|node| node.named_subquery.as_deref() == definition.defined_name());
            aliases.hazards.extend(scans.map(|scan| (scan.alias.clone(), hazards.clone())));
        }
        aliases
    }

    /// The alias that a report has for this one.
    pub fn reported<'a>(&'a self, alias: &'a str) -> &'a str {
        self.renamed.get(alias).map_or(alias, String::as_str)
    }

    pub fn hazard(&self, alias: &str, column: &str) -> Option<Hazard> {
        self.hazards.get(&unquoted(alias))?.get(&unquoted(column)).copied()
    }

    /// A column's own. Nothing is taken to be known of an expression that reads one with any.
    fn hazard_of(&self, value: &str) -> Option<Hazard> {
        let tokens = tokenize(value).unwrap_or_default();
        let hazard = tokens.windows(3).find_map(|part| match part {
            [Token::Word(alias), Token::Period, Token::Word(column)] => {
                self.hazard(&alias.value, &column.value)
            }
            _ => None,
        });
        hazard.map(|own| if tokens.len() == 3 { own } else { Hazard::OtherColumn })
    }
}
