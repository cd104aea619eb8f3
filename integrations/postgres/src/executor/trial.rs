//! Tells a statement's verdict of each of its runs.

use std::ffi::CStr;
use std::time::Duration;

use histune::postgres::auto::{Outcome, Run};
use histune::postgres::statement::without_constants;
use pgrx::pg_sys::{self, QueryDesc};
use xxhash_rust::xxh3::Xxh3;

use super::meter::Cost;
use crate::planner::take_asking;
use crate::server::errors::CANCELLED;
use crate::server::lists::cells;
use crate::server::now;
use crate::server::text::{decode, unconverted};
use crate::server::values::add_parameters;
use crate::settings;
use crate::shared::{Key, TEXT_BYTES};
use crate::verdicts::{self, Tag, replan_here};

/// A run of a plan that was made in the mode `auto`.
#[derive(Clone, Copy)]
pub struct JudgedRun {
    key: Key,
    pub tag: Tag,
    asking: Duration,
    constants: Option<u64>,
    /// Whether its statement had an entry when it began.
    pub is_known: bool,
    pub wants_counts: bool,
}

impl JudgedRun {
    /// # Safety
    /// The query is about to start.
    pub unsafe fn begin(query: &QueryDesc, key: Key, tag: Tag, is_sampled: bool) -> Self {
        let statement = verdicts::get(key);
        // The verdict can change while a plan is being made, and before that is cached.
        if statement.unwrap_or_default().planning() != tag.planning {
            replan_here(key);
        }
        if statement.is_some() {
            verdicts::update(key, None, |statement| statement.begin(tag.arm, now()));
        }
        let wants_counts = statement.is_some_and(|statement| statement.wants_counts());
        // This reads the catalog, so it cannot wait for the end, which may be an error.
        let constants = (wants_counts || is_sampled).then(|| unsafe { constants(query) }).flatten();
        Self {
            key,
            tag,
            asking: take_asking(key),
            constants,
            is_known: statement.is_some(),
            wants_counts,
        }
    }

    /// Without its `query`, a statement that has no entry gets none.
    ///
    /// # Safety
    /// The query has not been ended.
    pub unsafe fn end(
        self,
        query: Option<&QueryDesc>,
        cost: Cost,
        outcome: Outcome,
        q_error: Option<f64>,
    ) {
        let is_slow = cost.total() >= settings::min_duration();
        if !is_slow && !self.is_known {
            return;
        }
        let run = Run {
            arm: self.tag.arm,
            shapes: self.tag.shapes,
            outcome,
            cost: cost.total(),
            asking: 1e3 * self.asking.as_secs_f64(),
            constants: self.constants,
            is_slow,
            is_cold: cost.is_cold(),
            q_error,
            ended_at: now(),
        };
        let sql = query.filter(|_| !self.is_known).map(|query| unsafe { statement_text(query) });
        // The catalog, which says how to convert text, cannot be read once an error has been raised.
        let text = sql.map(|sql| match outcome {
            Outcome::Finished if unsafe { pg_sys::IsTransactionState() } => unsafe { decode(sql) },
            _ => unconverted(sql),
        });
        let text = text.map(|text| without_constants(&text, TEXT_BYTES));
        verdicts::update(self.key, text.as_deref(), |statement| statement.record(&run));
    }
}

/// What an error says of the plan that raised it.
pub fn outcome_of(sqlstate: [u8; 5]) -> Outcome {
    match &sqlstate {
        &CANCELLED => Outcome::Cancelled,
        // One plan can meet a row that another passes over, or need more of some resource.
        [b'2', b'1' | b'2', ..] | [b'5', b'3' | b'4', ..] => Outcome::Failed,
        _ => Outcome::Void,
    }
}

/// The statement's own part of a string that may hold several.
///
/// # Safety
/// The query has a plan.
pub unsafe fn statement_text(query: &QueryDesc) -> &[u8] {
    if query.sourceText.is_null() {
        return &[];
    }
    let (all, plan) = unsafe { (CStr::from_ptr(query.sourceText).to_bytes(), &*query.plannedstmt) };
    let rest = all.get(plan.stmt_location.max(0) as usize..).unwrap_or(all);
    rest.get(..plan.stmt_len as usize).filter(|own| !own.is_empty()).unwrap_or(rest).trim_ascii()
}

/// `None` if a function works the parameters out lazily.
unsafe fn constants(query: &QueryDesc) -> Option<u64> {
    let mut digest = Xxh3::new();
    unsafe {
        digest.update(statement_text(query));
        // From 18, the same text on the tables of another schema is the same statement.
        let tables =
            cells((*query.plannedstmt).relationOids).iter().map(|it| u32::from(it.oid_value));
        digest.update(&tables.max().unwrap_or(0).to_le_bytes());
        add_parameters(&mut digest, query.params)?;
    }
    Some(digest.digest())
}
