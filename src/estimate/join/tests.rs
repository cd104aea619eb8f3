//! What holds of any join, tried on seeded random ones.

use std::cell::Cell;

use itertools::Itertools;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::error::Result;
use crate::estimate::plan::subplans;
use crate::estimate::{Basis, Estimate, Method, PATIENT, Urgency, Watch};
use crate::{Column, ColumnType, ErrorKind, Estimator, Settings, Value};

const COLUMNS: [&str; 4] = ["id", "parent", "kind", "size"];

/// Two tables that their samples hold whole, and two that they do not.
fn estimator() -> Estimator {
    let settings = Settings { sample_rows: 700, ..Settings::default() };
    let (mut estimator, rng) = (Estimator::new(settings).unwrap(), &mut Pcg64Mcg::seed_from_u64(1));
    for (name, rows) in [("a", 60), ("b", 700), ("c", 1500), ("d", 4000)] {
        let columns = COLUMNS.map(|name| Column::new(name, ColumnType::Int)).into();
        let row = |id| {
            let parent = rng.random_range(0..40) * rng.random_range(0..40);
            [id, parent, parent % 7, rng.random_range(0..50)].map(Value::Int).into()
        };
        estimator.load(name, columns, (0..rows).map(row)).unwrap();
    }
    estimator
}

/// Tables with their aliases, and conditions with the tables that they read.
struct Join {
    tables: Vec<(usize, &'static str)>,
    conditions: Vec<([usize; 2], String)>,
}

impl Join {
    /// A tree of keys, with filters and some further conditions. No filter is on a key, and no key is in
    /// two conditions unless it is in a star, so a sub-plan has just the conditions on its own tables.
    fn random(rng: &mut Pcg64Mcg) -> Self {
        let names = (0..rng.random_range(2..6)).map(|_| *["a", "b", "c", "d"].choose(rng).unwrap());
        let (tables, mut conditions) = (names.enumerate().collect_vec(), Vec::new());
        for at in 0..tables.len() {
            // Each table's own constant sets it apart from another of the same name.
            conditions
                .push(([at, at], format!("t{at}.size < {}", 5 * rng.random_range(1..10) + at)));
            let Some(to) = (at > 0).then(|| rng.random_range(0..at)) else { continue };
            let siblings =
                conditions.iter().filter(|it| it.1.ends_with(&format!("parent = t{to}.id")));
            let siblings = siblings.map(|it| it.0[0]).collect_vec();
            let same = |other| ([at, other], format!("t{at}.parent = t{other}.parent"));
            conditions.extend(siblings.into_iter().map(same));
            conditions.push(([at, to], format!("t{at}.parent = t{to}.id")));
            let further = ["size < t?.size", "kind + 1 = t?.kind + 1", "size <> t?.kind"];
            let further =
                further.get(rng.random_range(0..6)).map(|it| it.replace('?', &to.to_string()));
            conditions.extend(further.map(|condition| ([at, to], format!("t{at}.{condition}"))));
        }
        Self { tables, conditions }
    }

    fn sql(&self, wanted: impl Fn(usize) -> bool) -> String {
        let tables =
            self.tables.iter().filter(|it| wanted(it.0)).map(|(at, name)| format!("{name} t{at}"));
        let mut conditions =
            self.conditions.iter().filter(|it| it.0.into_iter().all(&wanted)).map(|it| &it.1);
        format!("SELECT * FROM {} WHERE {}", tables.format(", "), conditions.join(" AND "))
    }

    fn subplans(
        &self,
        estimator: &Estimator,
        watch: Watch,
    ) -> Result<Vec<(Vec<String>, Estimate)>> {
        subplans(&estimator.catalog, &self.sql(|_| true).parse()?, Method::Auto, false, watch)
    }
}

fn rows(estimator: &Estimator, sql: &str) -> f64 {
    estimator.estimate(&sql.parse().unwrap()).unwrap().rows
}

#[test]
fn one_call_for_all_subplans_agrees_with_a_call_for_each() {
    let (estimator, rng) = (estimator(), &mut Pcg64Mcg::seed_from_u64(2));
    for join in (0..40).map(|_| Join::random(rng)) {
        for (tables, estimate) in join.subplans(&estimator, PATIENT).unwrap() {
            let sql = join.sql(|at| tables.contains(&format!("t{at}")));
            assert_eq!(estimate.rows, rows(&estimator, &sql), "{sql}");
        }
    }
}

#[test]
fn neither_order_nor_a_redundant_condition_changes_an_estimate() {
    let (estimator, rng) = (estimator(), &mut Pcg64Mcg::seed_from_u64(3));
    for _ in 0..100 {
        let mut join = Join::random(rng);
        let expected = rows(&estimator, &join.sql(|_| true));
        let redundant =
            ["t1.parent IS NOT NULL", "t0.id = t1.parent", "t1.parent <= t0.id", "t0.size < 99"];
        join.conditions.push(([0, 1], (*redundant.choose(rng).unwrap()).to_owned()));
        join.tables.shuffle(rng);
        join.conditions.shuffle(rng);
        let sql = join.sql(|_| true);
        assert_eq!(rows(&estimator, &sql), expected, "{sql}");
    }
}

#[test]
fn a_call_hurries_near_its_deadline_and_stops_at_it() {
    let (estimator, join) = (estimator(), Join::random(&mut Pcg64Mcg::seed_from_u64(4)));
    let calm = join.subplans(&estimator, PATIENT).unwrap();
    for ((tables, hurried), (_, calm)) in
        join.subplans(&estimator, &|| Urgency::Hurried).unwrap().iter().zip(&calm)
    {
        assert_eq!((hurried.degraded, calm.degraded), (tables.len() > 1, false));
        assert!(tables.len() == 1 || hurried.basis != Basis::Observed && hurried.rows > 0.0);
    }
    let asked = Cell::new(0);
    let watch =
        || if asked.replace(asked.get() + 1) < 2 { Urgency::Calm } else { Urgency::Abandoned };
    assert_eq!(join.subplans(&estimator, &watch).unwrap_err().kind(), ErrorKind::Unavailable);
    assert_eq!(asked.get(), 3);
}
