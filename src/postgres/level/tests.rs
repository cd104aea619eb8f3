//! The relations here are `a`, `b`, `c` and so on, and a set of them is written as a word.

use itertools::Itertools;

use super::*;
use crate::postgres::freshness::{Correction, Freshness};

fn set(word: &str) -> Set {
    word.bytes().fold(0, |set, letter| set | 1 << (letter - b'a'))
}

fn word(set: Set) -> String {
    members(set).map(|at| char::from(b'a' + at as u8)).collect()
}

/// Each link is a class of its own, and its SQL is its word. One in capitals cannot be read, and one
/// after `on ` says what an outer join matches.
fn graph(known: &str, links: &[&str], joins: &[(&str, JoinKind, &str)]) -> JoinGraph {
    let link = |(class, text): (usize, &&str)| {
        let tables = text.trim_start_matches("on ").to_lowercase();
        let sql = text.ends_with(&tables).then(|| text.to_string());
        Link { tables: set(&tables), class, sql, is_match: text.starts_with("on ") }
    };
    let joins = joins.iter().map(|&(left, kind, right)| NonInnerJoin {
        kind,
        left: set(left),
        right: set(right),
    });
    JoinGraph::new(
        set(known),
        0,
        &links.iter().enumerate().map(link).collect_vec(),
        &joins.collect_vec(),
    )
}

fn wanted(graph: &JoinGraph) -> String {
    graph.wanted().into_iter().map(word).sorted_by_key(|it| (it.len(), it.clone())).join(" ")
}

fn sql(graph: &JoinGraph, relations: &str) -> String {
    let item = |at| FromItem { set: 1_u64 << at, sql: word(1_u64 << at), conditions: &[] };
    graph.from_and_where(&members(set(relations)).map(item).collect_vec())
}

fn sizes(graph: JoinGraph, answers: &[(&str, f64)]) -> JoinSizes {
    let answer = |&(word, rows)| (set(word), Correction { rows, freshness: Freshness::WHOLE });
    JoinSizes::new(graph, answers.iter().map(answer).collect())
}

fn side(word: &str, rows: f64) -> Side {
    Side { set: set(word), rows }
}

#[test]
fn connected_sets_of_known_relations_are_wanted() {
    assert_eq!(wanted(&graph("abc", &["ab", "bc"], &[])), "a b c ab bc abc");
    assert_eq!(wanted(&graph("ab", &["ab", "bc"], &[])), "a b ab");
}

#[test]
fn the_side_that_a_join_looks_into_is_joined_whole() {
    let semi = graph("abcd", &["ab", "ac", "cd"], &[("a", JoinKind::Semi, "cd")]);
    assert_eq!(wanted(&semi), "a b c d ab cd acd abcd");
    assert_eq!(
        sql(&semi, "abcd"),
        "FROM (a CROSS JOIN b LEFT SEMI JOIN (c CROSS JOIN d) ON cd AND ac AND TRUE) WHERE ab"
    );
}

#[test]
fn a_condition_above_an_outer_join_stays_above_it() {
    let left = graph("ab", &["on ab", "ab"], &[("a", JoinKind::Left, "b")]);
    assert_eq!(sql(&left, "ab"), "FROM (a LEFT JOIN b ON on ab AND TRUE) WHERE ab");
    let unread = graph("ab", &["on AB", "ab"], &[("a", JoinKind::Left, "b")]);
    assert_eq!((wanted(&unread), sql(&unread, "ab")), ("a b".into(), "FROM a, b".into()));
    let full = graph("abc", &["on ab", "abc"], &[("a", JoinKind::Full, "b")]);
    assert_eq!(sql(&full, "abc"), "FROM (a FULL JOIN b ON on ab AND TRUE), c WHERE abc");
}

#[test]
fn a_large_join_is_asked_about_in_small_parts_and_as_a_whole() {
    let all = "abcdefghijklmnopqrst";
    let links = all[1..].chars().map(|other| format!("a{other}")).collect_vec();
    let wanted = graph(all, &links.iter().map(String::as_str).collect_vec(), &[]).wanted();
    assert_eq!(wanted.iter().counts_by(|set| set.count_ones()), [(1, 20), (2, 19), (20, 1)].into());
}

#[test]
fn a_join_that_was_not_asked_about_matches_as_its_largest_known_part() {
    let answers = [
        ("a", 1000.0),
        ("b", 10.0),
        ("c", 10.0),
        ("d", 10.0),
        ("ab", 500.0),
        ("ad", 100.0),
        ("abd", 200.0),
    ];
    let mut sizes = sizes(graph("abcd", &["ab", "ac", "ad"], &[]), &answers);
    assert_eq!(
        sizes.of_join([side("abc", 50.0), side("d", 10.0)], 1.0, |_| 1.0),
        Some(50.0 * 200.0 / 500.0)
    );
    assert_eq!(sizes.of_join([side("abd", 200.0), side("c", 10.0)], 1.0, |_| 1.0), None);
    assert_eq!(sizes.share_for_each(set("a"), set("b"), 1.0), Some(0.05));
}

#[test]
fn a_join_grows_with_its_sides_but_not_with_one_that_it_only_looks_into() {
    let answers = [("a", 1000.0), ("b", 10.0), ("ab", 500.0)];
    let joined = |joins, right_rows| {
        let mut sizes = sizes(graph("ab", &["ab"], joins), &answers);
        assert_eq!(
            [sizes.settle(set("a"), 0.5, 1.0), sizes.settle(set("b"), 1.0, 1.0)],
            [Some(500.0), Some(10.0)]
        );
        sizes.of_join([side("a", 500.0), side("b", right_rows)], 1.0, |_| 1.0)
    };
    assert_eq!([joined(&[], 10.0), joined(&[], 15.0)], [Some(250.0), Some(375.0)]);
    let anti = [("a", JoinKind::Anti, "b")];
    assert_eq!([joined(&anti, 15.0), joined(&anti, 100.0)], [Some(250.0), None]);
}

#[test]
fn a_condition_that_cannot_be_read_counts_as_postgresql_has_it() {
    let links = ["ab", "AB", "bc", "CD"];
    assert_eq!(wanted(&graph("abcd", &links, &[])), "a b c d ab bc abc abcd");
    let answers = [("a", 10.0), ("b", 10.0), ("c", 10.0), ("ab", 50.0), ("abc", 200.0)];
    let mut sizes = sizes(graph("abcd", &links, &[]), &answers);
    let share = |classes: &[usize]| if classes == [1] { 0.1 } else { f64::NAN };
    assert_eq!(sizes.of_join([side("a", 10.0), side("b", 10.0)], 1.0, share), Some(5.0));
    assert_eq!(sizes.of_join([side("ab", 5.0), side("c", 10.0)], 1.0, share), Some(20.0));
    assert_eq!(sizes.of_join([side("abc", 20.0), side("d", 10.0)], 1.0, share), None);
}

#[test]
fn the_join_of_everything_is_not_taken_for_a_side_that_holds_such_a_condition() {
    let answers =
        [("a", 10.0), ("b", 10.0), ("c", 10.0), ("d", 10.0), ("cd", 10.0), ("abcd", 100.0)];
    let mut sizes = sizes(graph("abcd", &["ab", "BC", "cd"], &[]), &answers);
    for relation in ["a", "b", "c", "d"] {
        sizes.settle(set(relation), 1.0, 1.0);
    }
    assert_eq!(sizes.of_join([side("abc", 7.0), side("d", 10.0)], 1.0, |_| 1.0), Some(7.0));
}

#[test]
fn only_a_small_estimate_with_a_wide_range_is_hedged() {
    let ranges = [(1.0, 14.0), (30.0, 230.0), (500.0, 3700.0), (1.0, 5.0)];
    assert_eq!(ranges.map(|(rows, high)| hedged(rows, high, 1e6)), [14.0, 100.0, 500.0, 1.0]);
    assert_eq!(hedged(2.0, 21.0, 4.0), 4.0);
}
