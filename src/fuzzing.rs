//! What the fuzzers in `fuzz/` run on their bytes. None may panic, whatever it is given.

use std::sync::LazyLock;

use prost::Message;

use crate::Estimator;
use crate::files::TableFile;
use crate::postgres::{Plan, PlanTable, table_name};
use crate::query::Query;
use crate::stats::{ColumnGroup, ColumnProfile, GroupKind, Profile, Settings, Table};
use crate::store::{self, v1};
use crate::types::{Column, ColumnType, Value};
use crate::wire::proto;

/// A loaded table `t` and a blind one `u`, each with a column of every type.
static TABLES: LazyLock<Estimator> = LazyLock::new(|| {
    use ColumnType::{Bool, Date, Float, Int, Text, Timestamp};
    let kinds = [("i", Int), ("f", Float), ("s", Text), ("b", Bool), ("d", Date), ("t", Timestamp)];
    let mut profile = Profile::new(
        "t",
        60.0,
        kinds.map(|(name, kind)| ColumnProfile::new(Column::new(name, kind))).into(),
    );
    profile.groups.push(ColumnGroup::new(vec!["i".into(), "s".into()], GroupKind::StHoles));
    let row = |n: i64| {
        vec![
            Value::Int(n % 17),
            Value::Float(n as f64 / 3.0),
            Value::Text(format!("é{}", n % 9).into()),
            Value::Null,
            Value::Date(n),
            Value::Timestamp(n << 50),
        ]
    };
    let settings =
        Settings { sample_rows: 40, buckets: 4, common_values: Some(3), ..Settings::default() };
    let mut estimator = Estimator::new(settings).expect("the settings are in range");
    estimator.load_as(&profile, (0..60).map(row)).expect("the rows are sound");
    estimator.declare(Profile { name: "u".into(), ..profile }).expect("the profile is sound");
    estimator
});

/// Estimates a query, reports it, and estimates it again.
fn exercise(query: &Query) {
    let mut estimator = TABLES.clone();
    for _ in 0..2 {
        let Ok(estimate) = estimator.estimate(query) else { return };
        assert!(estimate.rows.is_finite() && estimate.rows >= 0.0, "{estimate:?}");
        estimator.feedback(query, 7.0).ok();
    }
}

/// SQL into a query, and through to an estimate.
pub fn sql(bytes: &[u8]) {
    String::from_utf8_lossy(bytes).parse().inspect(exercise).ok();
}

/// A typed query through to an estimate.
pub fn typed(bytes: &[u8]) {
    proto::Relation::decode(bytes)
        .ok()
        .and_then(|tree| proto::Query::from(tree).try_into().ok())
        .inspect(exercise);
}

/// A file that passes its survey can be read to its end.
pub fn table_file(bytes: &[u8]) {
    let file = tempfile::NamedTempFile::new().expect("a temporary file can be made");
    std::fs::write(&file, bytes).expect("it can be written");
    if let Ok(table) = TableFile::infer(file.path()) {
        table
            .batches()
            .and_then(|mut all| all.try_for_each(|batch| batch.map(drop)))
            .expect("it was surveyed");
    }
}

/// A log of PostgreSQL's into reports.
pub fn plan_log(bytes: &[u8]) {
    let (text, mut splitter) =
        (String::from_utf8_lossy(bytes), crate::postgres::log::split::Splitter::default());
    let plans: Vec<_> = text.split_inclusive('\n').filter_map(|line| splitter.line(line)).collect();
    for logged in plans.into_iter().chain(splitter.flush()) {
        let Ok(plan) = Plan::parse(&logged.plan) else { continue };
        let table = |path: (String, String)| {
            let name = table_name(&path.0, &path.1);
            (path, Ok(PlanTable { name, ..PlanTable::default() }))
        };
        let tables = plan.tables().map(table).collect();
        let reports =
            plan.reports(plan.reading(logged.caller), &tables, &Default::default()).reports;
        reports
            .into_iter()
            .filter_map(|report| report.query?.try_into().ok())
            .for_each(|query| exercise(&query));
    }
}

/// Stored records of each format, as if their checksums had matched.
pub fn records(bytes: &[u8]) {
    for format in 1..=store::FORMAT {
        store::decode::<store::JournalEntry>(format, bytes, v1::journal_entry).ok();
        store::decode::<store::Manifest>(format, bytes, v1::manifest).ok();
        store::decode::<Table>(format, bytes, v1::export).ok();
    }
    v1::mutation(bytes).ok();
}

#[test]
fn no_kept_input_fails() {
    let targets = [
        ("sql", sql as fn(&[u8])),
        ("typed", typed),
        ("table_file", table_file),
        ("plan_log", plan_log),
        ("records", records),
    ];
    for (name, target) in targets {
        for input in std::fs::read_dir(format!("fuzz/inputs/{name}")).unwrap() {
            let path = input.unwrap().path();
            let bytes = std::fs::read(&path).unwrap();
            assert!(std::panic::catch_unwind(|| target(&bytes)).is_ok(), "{path:?}");
        }
    }
}
