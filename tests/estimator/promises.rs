//! Seeded property tests of what every estimate promises.

use std::fmt::Write;

use histune::{
    Column, ColumnGroup, ColumnProfile, ColumnType, Estimator, Method, Profile, Settings, Value,
};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const KINDS: [ColumnType; 5] =
    [ColumnType::Int, ColumnType::Float, ColumnType::Text, ColumnType::Date, ColumnType::Timestamp];

const HISTOGRAMS: [&str; 13] = [
    "trivial",
    "equi-width",
    "equi-depth",
    "equi-depth(uniform)",
    "equi-depth(point)",
    "p-square",
    "compressed",
    "end-biased",
    "max-diff",
    "max-diff(F,F)",
    "v-optimal",
    "v-optimal(F,A,uniform)",
    "normal",
];

const GROUPS: [&str; 5] = ["grid", "stholes", "mhist", "genhist", "texture"];

fn config() -> ProptestConfig {
    ProptestConfig {
        cases: 260,
        rng_seed: RngSeed::Fixed(7),
        failure_persistence: None,
        max_shrink_iters: 2000,
        ..Default::default()
    }
}

/// The value of rank `n` in a type. The outermost ranks are the type's extremes.
fn value(kind: ColumnType, n: i64) -> Value {
    let extreme = match n {
        ..=-60 => Some((i64::MIN, f64::NEG_INFINITY)),
        60.. => Some((i64::MAX, f64::NAN)),
        _ => None,
    };
    match kind {
        ColumnType::Float => Value::Float(extreme.map_or((n * n * n) as f64 / 7.0, |ends| ends.1)),
        ColumnType::Text => Value::Text(format!("é/{:03}", n.clamp(-60, 60) + 100).into()),
        ColumnType::Date => Value::Date(extreme.map_or(n, |ends| ends.0)),
        ColumnType::Timestamp => Value::Timestamp(extreme.map_or(n * 3_600_000_000, |ends| ends.0)),
        _ => Value::Int(extreme.map_or(n * n.abs(), |ends| ends.0)),
    }
}

fn rank() -> impl Strategy<Value = i64> + Clone {
    prop_oneof![3 => -62..=62_i64, 1 => 0..4_i64]
}

fn ranks(most: usize) -> impl Strategy<Value = Vec<Option<i64>>> {
    prop::collection::vec(prop::option::weighted(0.9, rank()), 0..most)
}

fn rows_of(kind: ColumnType, ranks: &[Option<i64>]) -> Vec<Vec<Value>> {
    let cell = |rank: Option<i64>| rank.map_or(Value::Null, |n| value(kind, n));
    ranks.iter().map(|&rank| vec![cell(rank), cell(rank.map(|n| n % 5))]).collect()
}

/// A condition on the ranks of one column.
#[derive(Debug, Clone)]
enum Condition {
    Compare(&'static str, Option<i64>),
    In(Vec<Option<i64>>),
    Between(i64, i64),
    Is(Box<Condition>, &'static str),
    Not(Box<Condition>),
    Join(Box<Condition>, &'static str, Box<Condition>),
}

fn condition() -> impl Strategy<Value = Condition> {
    let comparisons = ["=", "<>", "<", "<=", ">", ">=", "IS DISTINCT FROM", "IS NOT DISTINCT FROM"];
    let constant = || prop::option::weighted(0.9, rank());
    let leaf = prop_oneof![
        (prop::sample::select(comparisons.to_vec()), constant())
            .prop_map(|(op, n)| Condition::Compare(op, n)),
        prop::collection::vec(constant(), 1..5).prop_map(Condition::In),
        (rank(), rank()).prop_map(|(low, high)| Condition::Between(low, high)),
    ];
    leaf.prop_recursive(3, 12, 2, |inner| {
        let tests = prop::sample::select(vec!["TRUE", "NOT TRUE", "FALSE", "NOT FALSE"]);
        prop_oneof![
            (inner.clone(), tests).prop_map(|(c, test)| Condition::Is(c.into(), test)),
            inner.clone().prop_map(|c| Condition::Not(c.into())),
            (inner.clone(), prop::sample::select(vec!["AND", "OR"]), inner)
                .prop_map(|(a, op, b)| Condition::Join(a.into(), op, b.into())),
        ]
    })
}

impl Condition {
    fn sql(&self, column: &str, kind: ColumnType) -> String {
        let literal = |rank: &Option<i64>| {
            rank.map_or("NULL".to_owned(), |n| format!("'{}'", value(kind, n)))
        };
        match self {
            Self::Compare(op, n) => format!("{column} {op} {}", literal(n)),
            Self::In(items) => format!(
                "{column} IN ({})",
                items.iter().map(literal).collect::<Vec<_>>().join(", ")
            ),
            Self::Between(low, high) => {
                format!("{column} BETWEEN {} AND {}", literal(&Some(*low)), literal(&Some(*high)))
            }
            Self::Is(inner, test) => format!("({}) IS {test}", inner.sql(column, kind)),
            Self::Not(inner) => format!("NOT ({})", inner.sql(column, kind)),
            Self::Join(a, op, b) => {
                format!("({}) {op} ({})", a.sql(column, kind), b.sql(column, kind))
            }
        }
    }

    /// SQL's three-valued logic, written out: 0 is false, 1 unknown and 2 true.
    fn truth(&self, rank: Option<i64>) -> u8 {
        let of = |holds: bool| 2 * u8::from(holds);
        match self {
            Self::Compare(op, constant) => {
                let [a, b] = [rank, *constant].map(|n| n.map(|n| n.clamp(-60, 60)));
                match *op {
                    "IS DISTINCT FROM" => of(a != b),
                    "IS NOT DISTINCT FROM" => of(a == b),
                    _ if a.is_none() || b.is_none() => 1,
                    _ => of((a < b && op.contains('<'))
                        || (a == b && op.contains('='))
                        || (a > b && op.contains('>'))),
                }
            }
            Self::In(items) => {
                items.iter().map(|&n| Self::Compare("=", n).truth(rank)).max().unwrap()
            }
            Self::Between(low, high) => Self::Compare(">=", Some(*low))
                .truth(rank)
                .min(Self::Compare("<=", Some(*high)).truth(rank)),
            Self::Is(inner, test) => {
                of((inner.truth(rank) == of(test.ends_with("TRUE"))) != test.starts_with("NOT"))
            }
            Self::Not(inner) => 2 - inner.truth(rank),
            Self::Join(a, "AND", b) => a.truth(rank).min(b.truth(rank)),
            Self::Join(a, _, b) => a.truth(rank).max(b.truth(rank)),
        }
    }
}

/// A table of two columns, and all that has happened to it.
#[derive(Debug, Clone)]
struct History {
    kind: ColumnType,
    /// The numbers of buckets and of common values, or `None` for a blind start.
    sizes: Option<(usize, usize)>,
    histogram: &'static str,
    /// The kind of the group of both columns, as a place in `GROUPS`, and its buckets.
    group: (usize, usize),
    loaded: Vec<Option<i64>>,
    inserted: Vec<Option<i64>>,
    deleted: usize,
    /// True or false, as it happens.
    reports: Vec<(Condition, Option<Condition>, u16)>,
    tuned: bool,
}

fn history() -> impl Strategy<Value = History> {
    let reports =
        prop::collection::vec((condition(), prop::option::of(condition()), 0..500_u16), 0..20);
    let sizes = prop::option::weighted(0.7, (1..12_usize, 0..6_usize));
    (
        prop::sample::select(KINDS.to_vec()),
        sizes,
        ranks(300),
        ranks(200),
        0..200_usize,
        reports,
        any::<bool>(),
        prop::sample::select(HISTOGRAMS.to_vec()),
        (0..GROUPS.len(), 1..40_usize),
    )
        .prop_map(
            |(kind, sizes, loaded, inserted, deleted, reports, tuned, histogram, group)| History {
                kind,
                histogram,
                group,
                sizes,
                deleted: deleted.min(loaded.len()),
                loaded,
                inserted,
                reports,
                tuned,
            },
        )
}

impl History {
    fn replay(&self) -> Estimator {
        let mut settings = Settings::default();
        settings.sample_rows = 50;
        let (buckets, common_values) = self.sizes.unwrap_or((8, 0));
        (settings.buckets, settings.common_values) = (buckets, Some(common_values));
        settings.histogram = Some(self.histogram.parse().unwrap());
        let mut estimator = Estimator::new(settings).unwrap();
        let columns = ["x", "y"].map(|name| ColumnProfile::new(Column::new(name, self.kind)));
        let mut profile = Profile::new("t", self.loaded.len() as f64, columns.into());
        let kind = GROUPS[if self.sizes.is_some() { self.group.0 } else { self.group.0 % 2 }];
        profile.groups.push(ColumnGroup::new(vec!["x".into(), "y".into()], kind.parse().unwrap()));
        profile.groups[0].buckets = self.group.1;
        match self.sizes {
            Some(_) => estimator.load_as(&profile, rows_of(self.kind, &self.loaded)),
            None => estimator.declare(profile),
        }
        .unwrap();
        let deleted = rows_of(self.kind, &self.loaded[..self.deleted]);
        estimator.change("t", deleted, rows_of(self.kind, &self.inserted)).unwrap();
        for (on_x, on_y, rows) in &self.reports {
            let mut sql = format!("SELECT * FROM t WHERE ({})", on_x.sql("x", self.kind));
            on_y.iter()
                .for_each(|on_y| write!(sql, " AND ({})", on_y.sql("y", self.kind)).unwrap());
            estimator.feedback(&sql.parse().unwrap(), (*rows).into()).unwrap();
        }
        if self.tuned {
            estimator.tune();
        }
        estimator
    }

    fn live(&self) -> impl Iterator<Item = Option<i64>> {
        self.loaded[self.deleted..].iter().chain(&self.inserted).copied()
    }
}

fn rows(estimator: &Estimator, condition: &str) -> f64 {
    let query = format!("SELECT * FROM t WHERE {condition}").parse().unwrap();
    estimator.estimate(&query).unwrap().rows
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn exact_statistics_follow_three_valued_logic(history in history(), conditions in prop::collection::vec(condition(), 8)) {
        let history = History { sizes: Some((4, 200)), reports: Vec::new(), ..history };
        let estimator = history.replay();
        for condition in conditions {
            let truth = history.live().filter(|&rank| condition.truth(rank) == 2).count() as f64;
            let sql = condition.sql("x", history.kind);
            prop_assert!((rows(&estimator, &sql) - truth).abs() < 1e-6, "{sql} holds of {truth} rows");
        }
    }

    #[test]
    fn an_estimate_lies_between_none_and_all(history in history(), a in condition(), b in condition()) {
        let estimator = history.replay();
        let (a, b) = (a.sql("x", history.kind), b.sql("y", history.kind));
        let all = rows(&estimator, "TRUE");
        for sql in [a.clone(), format!("({a}) AND ({b})"), format!("({a}) OR ({b}) OR mystery(x)"), "x < y".into()] {
            prop_assert!((0.0..=all).contains(&rows(&estimator, &sql)), "{sql}");
        }
        prop_assert_eq!(rows(&estimator, &format!("({a}) AND ({b}) AND NOT ({a})")), 0.0);
    }

    #[test]
    fn the_order_and_repetition_of_terms_change_nothing(history in history(), a in condition(), b in condition()) {
        let estimator = history.replay();
        let (a, b) = (a.sql("x", history.kind), b.sql("y", history.kind));
        for op in ["AND", "OR"] {
            prop_assert_eq!(rows(&estimator, &format!("({a}) {op} ({b})")), rows(&estimator, &format!("({b}) {op} ({a}) {op} ({b})")));
        }
    }

    #[test]
    fn a_plain_filter_is_bound_as_any_other_query_is(history in history(), conditions in prop::collection::vec(condition(), 1..5)) {
        let estimator = history.replay();
        let parts = conditions.iter().zip(["x", "y"].iter().cycle()).map(|(c, column)| format!("({})", c.sql(column, history.kind)));
        let all = parts.collect::<Vec<_>>().join(" AND ");
        let [plain, nested] = ["t", "(SELECT x, y FROM t) t"].map(|from| estimator.estimate(&format!("SELECT * FROM {from} WHERE {all}").parse().unwrap()));
        prop_assert_eq!(plain, nested);
    }

    #[test]
    fn parts_add_up_and_narrower_never_gives_more(history in history(), cuts in prop::collection::vec(rank(), 4)) {
        let estimator = History { reports: Vec::new(), sizes: history.sizes.or(Some((3, 0))), ..history.clone() }.replay();
        let mut cuts = cuts;
        cuts.sort_unstable();
        let [a, b, c, d] = [0, 1, 2, 3].map(|at| format!("'{}'", value(history.kind, cuts[at])));
        let rows = |sql: String| rows(&estimator, &sql);
        let all = history.live().count() as f64;
        for (one, other) in [("<", ">="), ("<=", ">"), ("=", "<>")] {
            let sum = rows(format!("x {one} {b}")) + rows(format!("x {other} {b}")) + rows("x IS NULL".into());
            prop_assert!((sum - all).abs() < 1e-6, "x {one} {b}: {sum} of {all}");
        }
        let widening = [
            format!("x = {b}"),
            format!("x IN ({b}, {c})"),
            format!("x BETWEEN {b} AND {c}"),
            format!("x BETWEEN {a} AND {d}"),
            format!("x <= {d}"),
        ];
        let estimates = widening.clone().map(rows);
        prop_assert!(estimates.is_sorted_by(|narrow, wide| *narrow <= wide + 1e-6), "{widening:?}: {estimates:?}");
    }

    #[test]
    fn a_group_keeps_its_total_and_narrower_never_gives_more(history in history(), cuts in prop::collection::vec(rank(), 3)) {
        let estimator = history.replay();
        let [low, high] = [cuts[0].min(cuts[1]), cuts[0].max(cuts[1])].map(|n| format!("'{}'", value(history.kind, n)));
        let other = format!("'{}'", value(history.kind, cuts[2]));
        let by_group = |x: &str, y: &str| {
            let query = format!("SELECT * FROM t WHERE (x {x}) AND (y {y})").parse().unwrap();
            estimator.estimate_by(&query, Method::Group).unwrap().rows
        };
        let parts = |cut: &str| [format!("< {cut}"), format!(">= {cut}"), "IS NULL".to_owned()];
        let sum: f64 = parts(&low).iter().flat_map(|x| parts(&other).map(|y| by_group(x, &y))).sum();
        let all = estimator.estimate_by(&"SELECT * FROM t".parse().unwrap(), Method::Group).unwrap().rows;
        prop_assert!((sum - all).abs() <= 1e-3 * all, "{sum} of {all}");
        let [narrow, wide] = [&low, &high].map(|cut| by_group(&format!("< {cut}"), &format!(">= {other}")));
        prop_assert!(narrow <= wide + 1e-3, "{narrow} and {wide}");
    }

    #[test]
    fn a_lower_bound_never_lowers_its_estimate(history in history(), condition in condition(), bound in 0..400_u16) {
        let mut estimator = history.replay();
        let sql = condition.sql("x", history.kind);
        let before = rows(&estimator, &sql);
        estimator.feedback(&format!("SELECT * FROM t WHERE {sql} LIMIT {bound}").parse().unwrap(), bound.into()).unwrap();
        prop_assert!(rows(&estimator, &sql) >= before - 1e-6, "{sql}");
    }

    #[test]
    fn the_same_history_gives_the_same_answers(history in history(), a in condition(), b in condition()) {
        let sql = format!("({}) AND ({})", a.sql("x", history.kind), b.sql("y", history.kind));
        prop_assert_eq!(rows(&history.replay(), &sql), rows(&history.replay(), &sql));
    }
}

#[test]
fn a_wide_table_of_long_text_stays_within_its_budget() {
    let mut settings = Settings::default();
    settings.memory_budget_mib = 1;
    let mut estimator = Estimator::new(settings).unwrap();
    let columns = (0..20).map(|at| Column::new(format!("c{at}"), ColumnType::Text)).collect();
    let text = |n: usize| format!("{:0100}", n * 7919 % 100_003);
    let row = |n: usize| (0..20).map(|at| Value::Text(text(n + at).into())).collect();
    estimator.load("t", columns, (0..4000).map(row)).unwrap();
    estimator.change("t", (0..500).map(row), (4000..6000).map(row)).unwrap();
    for n in 0..2000 {
        let sql = format!("SELECT * FROM t WHERE c{} < '{}'", n % 20, text(n));
        estimator.feedback(&sql.parse().unwrap(), (n % 5000) as f64).unwrap();
    }
    estimator.tune();
    assert!(estimator.memory_bytes("t").unwrap() <= 1 << 20);
}

#[test]
fn long_and_deep_sql_is_answered_or_refused() {
    let mut estimator = Estimator::default();
    let columns = ["x", "y"].map(|name| Column::new(name, ColumnType::Int));
    estimator.load("t", columns.into(), (0..1000).map(|n| vec![Value::Int(n); 2])).unwrap();
    let chain = |term: fn(usize) -> String, joint: &str| {
        (0..20_000).map(term).collect::<Vec<_>>().join(joint)
    };
    assert_eq!(rows(&estimator, &chain(|n| format!("x = {}", 2 * n), " OR ")), 500.0);
    assert_eq!(rows(&estimator, &chain(|n| format!("x <> {}", 2 * n), " AND ")), 500.0);
    assert!(rows(&estimator, &chain(|n| format!("(x = {n} AND y = {n})"), " OR ")) <= 1000.0);
    for deep in [
        chain(|_| "1".into(), "+"),
        chain(|_| "x".into(), " # "),
        "(".repeat(20_000),
        "NOT ".repeat(20_000),
    ] {
        let refused = format!("SELECT * FROM t WHERE {deep}").parse::<histune::Query>();
        assert_eq!(refused.unwrap_err().kind(), histune::ErrorKind::Invalid);
    }
}
