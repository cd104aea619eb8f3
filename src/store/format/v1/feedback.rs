//! Reports, and the track records that they leave.

use super::reader::{Reader, read, whole};
use super::values::predicate;
use crate::error::Result;
use crate::store::format::v2;

pub fn report(r: &mut Reader) -> Result<v2::Report> {
    Ok(read!(r => v2::Report { predicate: Some(predicate(r)?), rows, at_least }))
}

/// Its predicate is a record of its own, in a list of bytes.
pub fn logged_report(r: &mut Reader) -> Result<v2::LoggedReport> {
    let predicate = whole(&r.get::<Vec<u8>>()?, predicate)?;
    Ok(read!(r => v2::LoggedReport {
        report: Some(read!(r => v2::Report { predicate: Some(predicate), rows, at_least })),
        churn,
        baseline,
        model_error,
        suspect,
    }))
}

pub fn join_feedback(r: &mut Reader) -> Result<v2::JoinFeedback> {
    let base_estimate = read!(r => v2::BaseEstimate {
        signature: Some(read!(r => v2::Signature { exact, shape, filters })),
        rows,
        log_error_bound,
        churn,
    });
    Ok(
        read!(r => v2::JoinFeedback { base_estimate: Some(base_estimate), label, rows, at_least, frozen }),
    )
}

/// A map from each key to when it was put and its value, and then one from those times to the keys.
fn recent<T>(r: &mut Reader, entry: impl Fn(&mut Reader, u64) -> Result<T>) -> Result<Vec<T>> {
    let mut entries = r.list(|r| {
        let (key, put_at): (u64, u64) = r.get()?;
        Ok((put_at, entry(r, key)?))
    })?;
    let _keys_by_time: Vec<(u64, u64)> = r.get()?;
    entries.sort_by_key(|(put_at, _)| *put_at);
    Ok(entries.into_iter().map(|(_, entry)| entry).collect())
}

pub fn term_rates(r: &mut Reader) -> Result<Vec<v2::TermRate>> {
    recent(r, |r, key| Ok(read!(r => v2::TermRate { key: key, shares })))
}

pub fn join_history(r: &mut Reader) -> Result<v2::JoinHistory> {
    Ok(read!(r => v2::JoinHistory {
        counts: recent(r, |r, key| {
            Ok(read!(r => v2::RememberedCount { key: key, rows, at_least, base_estimate, churn }))
        })?,
        shapes: recent(r, |r, key| {
            Ok(read!(r => v2::ShapeCorrection { key: key, errors, median, record, bias_score }))
        })?,
        bias: Some(bias_model(r)?),
        calibration: Some(rolling_quantile(r)?),
    }))
}

pub fn bias_model(r: &mut Reader) -> Result<v2::BiasModel> {
    let weight = |r: &mut Reader| Ok(read!(r => v2::bias_model::Weight { slot, value, moved }));
    Ok(read!(r => v2::BiasModel { weights: r.list(weight)?, record }))
}

pub fn rolling_quantile(r: &mut Reader) -> Result<v2::RollingQuantile> {
    Ok(read!(r => v2::RollingQuantile { window, pushed, value }))
}

pub fn prior_strength(r: &mut Reader) -> Result<v2::PriorStrength> {
    Ok(read!(r => v2::PriorStrength { gains: r.array(5, Reader::get)?, chosen }))
}

pub fn drift_detector(r: &mut Reader) -> Result<v2::DriftDetector> {
    Ok(read!(r => v2::DriftDetector { of_testable, of_all, fired }))
}

pub fn row_count(r: &mut Reader) -> Result<v2::RowCountTracker> {
    let unconfirmed = |r: &mut Reader| Ok(read!(r => v2::UnconfirmedCount { rows, age, votes }));
    Ok(read!(r => v2::RowCountTracker {
        rows,
        grown,
        inserted,
        deleted,
        claim: r.option(unconfirmed)?,
        former: r.option(unconfirmed)?,
        rejected,
        oversized,
        reports,
    }))
}

pub fn batch_id(r: &mut Reader) -> Result<v2::BatchId> {
    Ok(read!(r => v2::BatchId { client: r.wide()?, sequence, in_order }))
}

pub fn work(r: &mut Reader) -> Result<v2::Work> {
    Ok(read!(r => v2::Work { splits, merges, rebuilds, refits_published, refits_rejected }))
}

/// Its two figures are sums that fade by 1/500 a report, and so are 500 times moving averages.
fn shape_error(r: &mut Reader) -> Result<v2::ShapeError> {
    Ok(read!(r => v2::ShapeError {
        shape,
        reports,
        share: r.get::<f64>()? / 500.0,
        error: r.get::<f64>()? / 500.0,
    }))
}

pub fn activity(r: &mut Reader) -> Result<v2::Activity> {
    let client = |r: &mut Reader| {
        Ok(read!(r => v2::ClientWindow { highest: Some(batch_id(r)?), taken: r.wide()? }))
    };
    let pairs = |r: &mut Reader| r.get::<Vec<[f32; 2]>>().map(|pairs| pairs.concat());
    Ok(read!(r => v2::Activity {
        sequence,
        batches: r.list(client)?,
        reports,
        pending_reports,
        pending_rows,
        error,
        compared_error,
        planner_error,
        shapes: r.list(shape_error)?,
        trace: Some(read!(r => v2::ErrorTrace { pairs: pairs(r)?, points: pairs(r)?, step, reports })),
        work: Some(work(r)?),
    }))
}
