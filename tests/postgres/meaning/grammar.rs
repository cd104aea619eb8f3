//! Writes SQL by the rules of `grammar.txt`.

use std::collections::HashMap;
use std::sync::LazyLock;

use itertools::Itertools;
use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};

use crate::server::version;

pub const VALUES: [&str; 12] =
    ["int", "num", "float", "text", "date", "ts", "tz", "span", "json", "tags", "ints", "bool"];

/// The ways to write a kind. One that ends in `@16` is for that version of PostgreSQL and later.
pub fn ways(kind: &str) -> &'static [&'static str] {
    static WAYS: LazyLock<HashMap<&str, Vec<&str>>> = LazyLock::new(|| {
        let is_recent = version() >= 16;
        let rules = include_str!("grammar.txt").lines().filter_map(|line| line.split_once(' '));
        let known = rules.filter(|(_, way)| is_recent || !way.ends_with("@16"));
        known.map(|(kind, way)| (kind, way.trim_end_matches("@16").trim())).into_group_map()
    });
    WAYS.get(kind).map_or(&[], Vec::as_slice)
}

/// A way with each of its kinds written by `write`.
fn filled(way: &str, mut write: impl FnMut(&str) -> String) -> String {
    let mut pieces = way.split('<');
    let first = pieces.next().unwrap().to_owned();
    pieces.fold(first, |sql, piece| {
        match piece.split_once('>').filter(|(kind, _)| !ways(kind).is_empty() && !kind.is_empty()) {
            Some((kind, rest)) => format!("{sql}{}{rest}", write(kind)),
            None => format!("{sql}<{piece}"),
        }
    })
}

fn is_leaf(way: &str) -> bool {
    !way.split('<').skip(1).any(|piece| piece.starts_with(|first: char| first.is_ascii_lowercase()))
}

/// With a column for each part, and another one if there is another of that kind.
pub fn on_columns(way: &str) -> String {
    let mut seen = Vec::new();
    filled(way, |kind| {
        seen.push(kind.to_owned());
        let is_second = seen.iter().filter(|other| *other == kind).count() % 2 == 0;
        ways(kind)[usize::from(is_second)].to_owned()
    })
}

/// With parts that nest up to so many levels.
pub fn at_random(way: &str, levels: usize, rng: &mut impl Rng) -> String {
    filled(way, |kind| {
        let all = ways(kind);
        let leaves = all.iter().copied().filter(|way| is_leaf(way)).collect_vec();
        let stops =
            VALUES.contains(&kind) && (levels == 0 || (kind != "bool" && rng.random_bool(0.4)));
        // The first leaf is a column, and most parts should read one.
        let way = if !stops {
            all.choose(rng)
        } else if rng.random_bool(0.6) {
            leaves.first()
        } else {
            leaves.choose(rng)
        };
        at_random(way.unwrap(), levels.saturating_sub(1), rng)
    })
}
