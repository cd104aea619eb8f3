//! Marks a plan with how it was made, and has cached plans made again when a verdict changes.
//!
//! Both go by the plan's list of the objects that it depends on, which is copied with it. To the plan
//! cache, a statement's verdict looks like a function that the plan calls.

use histune::postgres::auto::{Arm, Planning, Shapes};
use pgrx::pg_sys::{self, PlanInvalItem, PlannedStmt, SysCacheIdentifier::PROCOID};

use crate::server::errors::{lappend, palloc};
use crate::server::lists::items;
use crate::shared::Key;

/// No cache has a negative id, so the items with these are never matched.
const HOW: i32 = -0x6801;
const STOCK_SHAPE: i32 = -0x6802;
const HISTUNE_SHAPE: i32 = -0x6803;
/// Stands for the daemon, in a plan that was made without its answer.
const UNANSWERED: Key = Key { database: 0, query_id: 0 };

const PLANNINGS: [Planning; 4] = [
    Planning::Only(Arm::Stock),
    Planning::Only(Arm::Histune),
    Planning::Both(Arm::Stock),
    Planning::Both(Arm::Histune),
];

#[derive(Clone, Copy)]
pub struct Tag {
    /// What the verdict asked for.
    pub planning: Planning,
    /// Whose estimates the plan has.
    pub arm: Arm,
    pub shapes: Option<Shapes>,
}

impl Tag {
    /// # Safety
    /// It is called outside any guard, as a hook's own code is.
    pub unsafe fn attach(self, key: Key, plan: &mut PlannedStmt) {
        let mut add = |cache, value| unsafe { add_item(plan, cache, value) };
        let planning = PLANNINGS.iter().position(|&it| it == self.planning).unwrap_or(0) as u32;
        add(PROCOID as i32, hash_value(key));
        add(HOW, 2 * planning + u32::from(self.arm == Arm::Histune));
        if let Some(shapes) = self.shapes {
            add(STOCK_SHAPE, shapes.stock);
            add(HISTUNE_SHAPE, shapes.histune);
        }
    }

    /// `None` for a plan that was not made in the mode `auto`.
    pub fn of(plan: &PlannedStmt) -> Option<Self> {
        let value = |id| values(plan).find(|&(cache, _)| cache == id).map(|(_, value)| value);
        let (how, shapes) = (value(HOW)?, value(STOCK_SHAPE).zip(value(HISTUNE_SHAPE)));
        Some(Self {
            planning: *PLANNINGS.get(how as usize / 2)?,
            arm: if how % 2 == 1 { Arm::Histune } else { Arm::Stock },
            shapes: shapes.map(|(stock, histune)| Shapes { stock, histune }),
        })
    }
}

/// The id of each item's cache, with its value.
pub(super) fn values(plan: &PlannedStmt) -> impl Iterator<Item = (i32, u32)> {
    // SAFETY: the list holds such items.
    unsafe { items::<PlanInvalItem>(plan.invalItems) }.map(|item| (item.cacheId, item.hashValue))
}

pub(super) unsafe fn add_item(plan: &mut PlannedStmt, cache: i32, value: u32) {
    unsafe {
        let item = palloc(size_of::<PlanInvalItem>()).cast::<PlanInvalItem>();
        let type_ = pg_sys::NodeTag::T_PlanInvalItem;
        item.write(PlanInvalItem { type_, cacheId: cache, hashValue: value });
        plan.invalItems = lappend(plan.invalItems, item.cast());
    }
}

/// # Safety
/// As for [`Tag::attach`].
pub unsafe fn mark_unanswered(plan: &mut PlannedStmt) {
    unsafe { add_item(plan, PROCOID as i32, hash_value(UNANSWERED)) };
}

/// If a plan was made without the daemon's answer, and that `can_be_had` now, has it made again.
pub fn replan_if_unanswered(plan: &PlannedStmt, can_be_had: impl FnOnce() -> bool) {
    if values(plan).any(|item| item == (PROCOID as i32, hash_value(UNANSWERED))) && can_be_had() {
        replan_here(UNANSWERED);
    }
}

/// Zero would stand for every function.
fn hash_value(key: Key) -> u32 {
    (key.digest() as u32).max(1)
}

pub fn replan_here(key: Key) {
    // SAFETY: the callbacks only mark what they hold as invalid.
    unsafe { pg_sys::CallSyscacheCallbacks(PROCOID as i32, hash_value(key)) }
}

pub fn replan_everywhere(key: Key) {
    let cc = pg_sys::SharedInvalCatcacheMsg {
        id: PROCOID as i8,
        dbId: key.database.into(),
        hashValue: hash_value(key),
    };
    // SAFETY: at worst, a function with the same hash is looked up again.
    unsafe { pg_sys::SendSharedInvalidMessages(&pg_sys::SharedInvalidationMessage { cc }, 1) };
    replan_here(key);
}
