//! A table, and an entry of its journal.

use super::stored::{Stored, empty_is_none, known, records, same_fields, same_variants};
use crate::error::Result;
use crate::learn::Change;
use crate::stats::{
    ColumnStats, Feedback, Learnt, Lineage, Settings, Table, TunedColumn, Version, View,
};
use crate::store::checkpoint::{Cause, Checkpoint, Manifest};
use crate::store::format::v2::{self, journal_entry};
use crate::store::journal::{JournalEntry, Operation, Reported, Reports};

same_fields! {
    Table {
        schema, settings, version, origin, row_count, declared, view, activity, frozen, loaded,
        learnt, log, lineage, declared_histograms
    }
    Lineage { predecessor, joins_since, numbers, issued }
    Settings { memory_budget_mib, sample_rows, buckets, common_values, histogram }
    Version { checkpoint, position }
    ColumnStats { distinct, null_share, extent, width }
    TunedColumn { model, record }
    Learnt {
        columns, mixture, fitted_at, groups, terms, joins, prior_strength, bias,
        column_drift, drift, staleness, outliers, usual_error, calibration
    }
    Change { deleted, inserted }
    JournalEntry { id, operation }
}

records!(View);

empty_is_none!(TunedColumn => v2::TunedColumn);

impl Stored<v2::View> for View {
    fn store(&self) -> v2::View {
        v2::View { sql: self.sql.clone(), tables: self.tables.store() }
    }

    fn restore(message: v2::View) -> Result<Self> {
        Ok(Self::new(&message.sql, Stored::restore(message.tables)?))
    }
}

impl Stored<Option<journal_entry::Operation>> for Operation {
    fn store(&self) -> Option<journal_entry::Operation> {
        use journal_entry::Operation as Kind;
        Some(match self {
            Self::Feedback(Reports { reports, columns, statements, time }) => {
                Kind::Feedback(journal_entry::Reports {
                    reports: reports.store(),
                    columns: *columns,
                    statements: statements.store(),
                    time: *time,
                })
            }
            Self::Change(change) => Kind::Change(change.store()),
            Self::Freeze(frozen) => Kind::Freeze(*frozen),
        })
    }

    fn restore(kind: Option<journal_entry::Operation>) -> Result<Self> {
        use journal_entry::Operation as Kind;
        Ok(match known(kind)? {
            Kind::Feedback(journal_entry::Reports { reports, columns, statements, time }) => {
                let (reports, statements) =
                    (Stored::restore(reports)?, Stored::restore(statements)?);
                Self::Feedback(Reports { reports, columns, statements, time })
            }
            Kind::Change(change) => Self::Change(Stored::restore(change)?),
            Kind::Freeze(frozen) => Self::Freeze(frozen),
        })
    }
}

impl Stored<journal_entry::Reported> for Reported {
    fn store(&self) -> journal_entry::Reported {
        use journal_entry::reported::Feedback as Kind;
        let feedback = Some(match &self.feedback {
            Feedback::Selection(report) => Kind::Selection(report.store()),
            Feedback::Join(join) => Kind::Join(join.store()),
        });
        journal_entry::Reported {
            feedback,
            planner_error: self.planner_error,
            sql: self.sql.clone(),
        }
    }

    fn restore(message: journal_entry::Reported) -> Result<Self> {
        use journal_entry::reported::Feedback as Kind;
        let feedback = match known(message.feedback)? {
            Kind::Selection(report) => Feedback::Selection(Stored::restore(report)?),
            Kind::Join(join) => Feedback::Join(Stored::restore(join)?),
        };
        Ok(Self { feedback, planner_error: message.planner_error, sql: message.sql })
    }
}

same_variants!(Cause { Declared, Loaded, Tuned, RolledBack, Saved, Imported, Recovered });

same_fields! {
    Manifest { version, sequence, cause, made_at, rows, reports, error, work, parts }
    Checkpoint { table, manifest, parts }
}

impl Stored<Vec<f64>> for Option<[f64; 2]> {
    fn store(&self) -> Vec<f64> {
        self.iter().flatten().copied().collect()
    }

    fn restore(numbers: Vec<f64>) -> Result<Self> {
        Ok(numbers.try_into().ok())
    }
}

/// One of the store's own numbers.
pub struct Counter {
    pub value: u64,
}

same_fields! {
    Counter { value }
}

#[cfg(test)]
mod tests {
    use crate::stats::Table;
    use crate::store::format::seal::{seal, unseal};
    use crate::{
        Column, ColumnGroup, ColumnProfile, ColumnType, Estimator, GroupKind, Profile, Value,
    };

    #[test]
    fn a_table_comes_back_as_it_was_stored() {
        let kinds = [("i", ColumnType::Int), ("f", ColumnType::Float), ("s", ColumnType::Text)];
        let columns = kinds.map(|(name, kind)| ColumnProfile::new(Column::new(name, kind)));
        let mut profile = Profile::new("t", 500.0, columns.into());
        profile.groups.push(ColumnGroup::new(vec!["i".into(), "f".into()], GroupKind::StHoles));
        let row = |n: i64| {
            let text = if n % 5 == 0 { Value::Null } else { Value::Text(format!("é{n}").into()) };
            vec![Value::Int(n % 50), Value::Float(n as f64 / -3.0), text]
        };
        let mut estimator = Estimator::default();
        estimator.load_as(&profile, (0..500).map(row)).unwrap();
        estimator.declare(Profile { name: "u".into(), ..profile }).unwrap();
        let deep = format!("{}i{} > 1", "abs(".repeat(45), " + 1)".repeat(45));
        for (n, table) in (0..120).zip(["t", "u"].iter().cycle()) {
            let condition = match n / 2 % 4 {
                0 => format!("i < {n} AND f > -{n}.5"),
                1 => format!("s ILIKE '%{n}' OR i % 7 IN (1, {n}) OR f(f::int, -0.0) IS NULL"),
                2 => format!("i IN (SELECT i FROM t WHERE f < -{n})"),
                _ => deep.clone(),
            };
            let query = format!("SELECT * FROM {table} WHERE {condition}").parse().unwrap();
            estimator.feedback(&query, n.into()).unwrap();
        }
        estimator.change("t", (0..9).map(row), [row(700)]).unwrap();
        estimator.tune();
        for table in estimator.catalog.iter() {
            let restored: Table = unseal(&seal(&**table)).unwrap();
            assert!(restored == **table);
            assert_eq!((restored.bytes(), seal(&restored)), (table.bytes(), seal(&**table)));
        }
    }
}
