//! A table, its checkpoints and its journal.

use super::feedback::{
    activity, batch_id, bias_model, drift_detector, join_feedback, join_history, logged_report,
    prior_strength, report, rolling_quantile, row_count, term_rates, work,
};
use super::models::{group, loaded_stats, mixture, self_tuning};
use super::reader::{Reader, read, unknown, whole};
use super::values::{interval, row_batch, schema, table_name};
use crate::error::Result;
use crate::store::format::v2::{self, journal_entry};

pub fn version(r: &mut Reader) -> Result<v2::Version> {
    Ok(read!(r => v2::Version { checkpoint, position }))
}

/// All but the three large parts.
fn head(r: &mut Reader) -> Result<v2::Table> {
    let column_stats = |r: &mut Reader| {
        Ok(read!(r => v2::ColumnStats { distinct, null_share, extent: Some(interval(r)?), width }))
    };
    Ok(read!(r => v2::Table {
        schema: Some(schema(r)?),
        settings: Some(read!(r => v2::Settings {
            memory_budget_mib, sample_rows, buckets, common_values, histogram
        })),
        version: Some(version(r)?),
        origin,
        row_count: Some(row_count(r)?),
        declared: r.list(column_stats)?,
        view: r.option(|r| Ok(read!(r => v2::View { sql, tables: r.list(table_name)? })))?,
        activity: Some(activity(r)?),
        frozen,
    }))
}

fn learnt(r: &mut Reader) -> Result<v2::Learnt> {
    let tuned =
        |r: &mut Reader| Ok(read!(r => v2::TunedColumn { model: Some(self_tuning(r)?), record }));
    let models = read!(r => v2::Learnt {
        columns: r.list(|r| Ok(r.option(tuned)?.unwrap_or_default()))?,
        mixture: r.option(mixture)?,
        fitted_at,
    });
    let _was_refitted: bool = r.get()?;
    Ok(v2::Learnt {
        groups: r.list(group)?,
        terms: term_rates(r)?,
        joins: Some(join_history(r)?),
        // The second, for queries on shifted columns, has no field in format 2.
        prior_strength: r.array(2, prior_strength)?.into_iter().next(),
        bias: Some(bias_model(r)?),
        column_drift: r.list(|r| r.get::<f32>().map(f64::from))?,
        drift: Some(drift_detector(r)?),
        staleness: Some(drift_detector(r)?),
        outliers: r.get::<u8>()?.into(),
        usual_error: Some(rolling_quantile(r)?),
        calibration: r.array(5, rolling_quantile)?,
        ..models
    })
}

/// One of the four parts of a checkpoint, by its place in the manifest.
pub fn part(place: usize, bytes: &[u8]) -> Result<v2::Table> {
    whole(bytes, |r| match place {
        0 => head(r),
        1 => Ok(read!(r => v2::Table { loaded: r.option(loaded_stats)? })),
        2 => Ok(read!(r => v2::Table { learnt: Some(learnt(r)?) })),
        _ => Ok(read!(r => v2::Table { log: r.list(logged_report)? })),
    })
}

/// The four parts, one after another.
pub fn table(r: &mut Reader) -> Result<v2::Table> {
    let head = head(r)?;
    let (loaded, learnt) = (r.option(loaded_stats)?, Some(learnt(r)?));
    Ok(v2::Table { loaded, learnt, log: r.list(logged_report)?, ..head })
}

pub fn export(bytes: &[u8]) -> Result<v2::Table> {
    whole(bytes, table)
}

pub fn cause(r: &mut Reader) -> Result<i32> {
    use v2::Cause::{Declared, Imported, Loaded, Recovered, RolledBack, Saved, Tuned};
    r.one_of(&[Declared, Loaded, Tuned, RolledBack, Saved, Imported, Recovered]).map(i32::from)
}

pub fn read_manifest(r: &mut Reader) -> Result<v2::Manifest> {
    Ok(read!(r => v2::Manifest {
        version: Some(version(r)?),
        sequence,
        cause: cause(r)?,
        made_at,
        rows,
        reports,
        error: r.get::<Option<[f64; 2]>>()?.map_or(Vec::new(), Vec::from),
        work: Some(work(r)?),
        parts: r.array(4, Reader::wide)?,
    }))
}

pub fn manifest(bytes: &[u8]) -> Result<v2::Manifest> {
    whole(bytes, read_manifest)
}

fn reported(r: &mut Reader) -> Result<journal_entry::Reported> {
    use journal_entry::reported::Feedback;
    let feedback = match r.get()? {
        0 => Feedback::Selection(report(r)?),
        1 => Feedback::Join(join_feedback(r)?),
        other => return unknown(other),
    };
    Ok(read!(r => journal_entry::Reported { feedback: Some(feedback), planner_error }))
}

pub fn read_entry(r: &mut Reader) -> Result<v2::JournalEntry> {
    use journal_entry::{Operation, Reports};
    let id = r.option(batch_id)?;
    let operation = match r.get()? {
        0 => Operation::Feedback(read!(r => Reports { reports: r.list(reported)?, columns })),
        1 => Operation::Change(read!(r => v2::Change {
            deleted: Some(row_batch(r)?),
            inserted: Some(row_batch(r)?),
        })),
        2 => Operation::Freeze(r.get()?),
        other => return unknown(other),
    };
    Ok(read!(r => v2::JournalEntry { id: id, operation: Some(operation) }))
}

pub fn journal_entry(bytes: &[u8]) -> Result<v2::JournalEntry> {
    whole(bytes, read_entry)
}

pub fn counter(bytes: &[u8]) -> Result<v2::Counter> {
    whole(bytes, |r| Ok(read!(r => v2::Counter { value })))
}
