//! A level's relations and conditions as the `FROM` and `WHERE` of one query.

use itertools::Itertools;

use super::graph::{JoinGraph, JoinKind, Set, is_subset};

/// A relation, with its alias, and its own conditions.
pub struct FromItem<'a> {
    pub set: Set,
    pub sql: String,
    pub conditions: &'a [String],
}

/// Some relations as they stand in `FROM`, and the conditions that their rows must then pass.
#[derive(Default)]
struct Joined<'a> {
    /// The items, whose product is taken.
    from: Vec<String>,
    conditions: Vec<&'a str>,
}

impl JoinGraph {
    /// Conditions that histune cannot be asked about are left out. An item whose set is empty is joined to nothing.
    pub fn from_and_where(&self, items: &[FromItem]) -> String {
        let (loose, items): (Vec<_>, Vec<_>) = items.iter().partition(|item| item.set == 0);
        let Joined { from, conditions } = self
            .joined(items.iter().fold(0, |set, item| set | item.set), &items)
            .beside(cross(&loose));
        // The daemon is quickest to read a plain list.
        let from = from.join(", ");
        match conditions.is_empty() {
            true => format!("FROM {from}"),
            false => format!("FROM {from} WHERE {}", conditions.join(" AND ")),
        }
    }

    fn joined<'a>(&'a self, set: Set, items: &[&'a FromItem]) -> Joined<'a> {
        let links = self.links.iter().filter(|link| is_subset(link.tables, set));
        let links = links.filter_map(|link| Some((link, link.sql.as_deref()?)));
        let outermost = self
            .non_inner
            .iter()
            .rfind(|(it, is_readable)| *is_readable && is_subset(it.tables(), set));
        let Some((join, _)) = outermost else {
            let mut inner =
                cross(&items.iter().copied().filter(|item| item.set & set != 0).collect_vec());
            inner.conditions.extend(links.map(|(_, sql)| sql));
            return inner;
        };
        // A full join pads both of its sides, so nothing else may be on its left.
        let rest = if join.kind == JoinKind::Full { set & !join.tables() } else { 0 };
        let parts = [set & !join.right & !rest, join.right, rest];
        let [mut left, right, rest] = parts.map(|part| self.joined(part, items));
        let mut on = right.conditions;
        for (link, sql) in
            links.filter(|(link, _)| !parts.iter().any(|&part| is_subset(link.tables, part)))
        {
            let is_on = link.is_match || join.kind == JoinKind::Semi;
            if is_on { on.push(sql) } else { left.conditions.push(sql) }
        }
        let words = match join.kind {
            JoinKind::Left => "LEFT JOIN",
            JoinKind::Full => "FULL JOIN",
            JoinKind::Semi => "LEFT SEMI JOIN",
            JoinKind::Anti => "LEFT ANTI JOIN",
        };
        let [ours, theirs] = [&left.from, &right.from].map(|items| items.join(" CROSS JOIN "));
        let theirs = if right.from.len() > 1 { format!("({theirs})") } else { theirs };
        left.from = vec![format!("({ours} {words} {theirs} ON {})", on.join(" AND "))];
        left.beside(rest)
    }
}

fn cross<'a>(items: &[&'a FromItem]) -> Joined<'a> {
    Joined {
        from: items.iter().map(|item| item.sql.clone()).collect(),
        conditions: items.iter().flat_map(|item| item.conditions).map(String::as_str).collect(),
    }
}

impl Joined<'_> {
    fn beside(self, other: Self) -> Self {
        Self {
            from: [self.from, other.from].concat(),
            conditions: [self.conditions, other.conditions].concat(),
        }
    }
}
