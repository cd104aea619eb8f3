//! The keys of GROUP BY, with its grouping sets, and those of DISTINCT ON.

use itertools::Itertools;
use sqlparser::ast::{self, GroupByExpr};

use super::reader::{Reader, STEPS_PER_NODE, refuse};
use crate::error::{Error, Result};
use crate::query::expr::Expr;
use crate::query::operator::Operator;
use crate::query::relation::Item;
use crate::types::Value;

/// PostgreSQL's own limit, which a cube of twelve keys reaches.
const MOST_SETS: usize = 4096;

/// The places of each set's keys.
type Sets = Vec<Vec<usize>>;

impl Reader<'_> {
    /// The keys, and their sets unless there is just the one of all.
    pub fn grouping(self, sql: &GroupByExpr, items: &[Item]) -> Result<(Vec<Expr>, Option<Sets>)> {
        let GroupByExpr::Expressions(entries, modifiers) = sql else {
            return Err(Error::unsupported("GROUP BY ALL"));
        };
        refuse([(!modifiers.is_empty(), "GROUP BY … WITH")])?;
        let (mut keys, mut sets) = (Vec::new(), vec![Vec::new()]);
        for entry in entries {
            let mut places = |list: &[ast::Expr]| -> Result<Vec<usize>> {
                list.iter()
                    .map(|sql| {
                        self.charge(keys.len() / STEPS_PER_NODE)?;
                        Ok(place_in(&mut keys, self.key(sql, items, "GROUP BY")?))
                    })
                    .collect()
            };
            let mut units = |lists: &[Vec<ast::Expr>]| {
                lists.iter().map(|list| places(list)).collect::<Result<Sets>>()
            };
            let choices: Sets = match entry {
                ast::Expr::GroupingSets(lists) => units(lists)?,
                ast::Expr::Rollup(lists) => {
                    let units = within_limit(units(lists)?)?;
                    self.charge(units.len() * units.concat().len() / STEPS_PER_NODE)?;
                    (0..=units.len()).rev().map(|count| units[..count].concat()).collect()
                }
                ast::Expr::Cube(lists) => within_limit(units(lists)?)?
                    .into_iter()
                    .powerset()
                    .map(|it| it.concat())
                    .take(MOST_SETS + 1)
                    .collect(),
                ast::Expr::Tuple(several) => vec![places(several)?],
                one => vec![places(std::slice::from_ref(one))?],
            };
            let product = sets
                .iter()
                .cartesian_product(&choices)
                .map(|(set, more)| set.iter().chain(more).copied().unique().collect());
            sets = within_limit(product.take(MOST_SETS + 1).collect())?;
            self.charge(sets.iter().map(|set| 1 + set.len() / STEPS_PER_NODE).sum())?;
        }
        let is_plain = sets.len() == 1 && (entries.is_empty() || !keys.is_empty());
        Ok((keys, (!is_plain).then_some(sets)))
    }

    /// Unlike one of GROUP BY, a name here is that of the select list if it has one.
    pub fn distinct_keys(self, on: &[ast::Expr], items: &[Item]) -> Result<Vec<Expr>> {
        let listed = |key: Expr| {
            let named = items.iter().find_map(|item| match (item, &key) {
                (Item::Named(value, Some(alias)), Expr::Column(column))
                    if column.qualifier.is_empty() && column.name.matches(&alias.text) =>
                {
                    Some(value)
                }
                _ => None,
            });
            self.charge(items.len() / STEPS_PER_NODE)?;
            named.map_or(Ok(key), |named| self.copy(named))
        };
        let key = |sql| {
            let key = self.key(sql, items, "DISTINCT ON")?;
            if matches!(sql, ast::Expr::Identifier(_)) { listed(key) } else { Ok(key) }
        };
        on.iter().map(key).collect()
    }

    /// A number stands for that entry of the select list.
    fn key(self, sql: &ast::Expr, items: &[Item], clause: &str) -> Result<Expr> {
        let key = match self.expr(sql)? {
            Expr::Literal(Value::Int(place)) => {
                match usize::try_from(place).ok().and_then(|place| items.get(..place)) {
                    Some(upto @ [.., Item::Named(key, _)])
                        if upto.iter().all(|item| matches!(item, Item::Named(..))) =>
                    {
                        self.copy(key)?
                    }
                    _ => {
                        return Err(Error::invalid(format!(
                            "{clause} {place} names no expression of the select list"
                        )));
                    }
                }
            }
            key => key,
        };
        let is_nested = key.uses(&|operator| matches!(operator, Operator::Call(name) if name == "rollup" || name == "cube"));
        refuse([(is_nested, "ROLLUP or CUBE within GROUPING SETS")]).map(|()| key)
    }
}

fn place_in(keys: &mut Vec<Expr>, key: Expr) -> usize {
    keys.iter().position(|known| *known == key).unwrap_or_else(|| {
        keys.push(key);
        keys.len() - 1
    })
}

fn within_limit(sets: Sets) -> Result<Sets> {
    /// PostgreSQL's limit on a select list, which holds the keys too.
    const MOST_KEYS: usize = 1664;
    match sets.len() <= MOST_SETS && sets.iter().all(|set| set.len() <= MOST_KEYS) {
        true => Ok(sets),
        false => Err(Error::invalid(format!(
            "GROUP BY is past the limit of {MOST_SETS} grouping sets or {MOST_KEYS} keys"
        ))),
    }
}
