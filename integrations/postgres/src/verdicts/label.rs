//! Marks a plan's nodes with where their rows come from, in the way that a tag marks the plan.

use pgrx::pg_sys::PlannedStmt;

use super::tag::{add_item, values};

/// The two halves of the key of the statement's counts.
const KEY: [i32; 2] = [-0x6804, -0x6805];
/// The ids below this one stand for a node and an origin.
const NODES: i32 = -0x7000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    Postgres,
    Histune,
    LastRun,
}

const ORIGINS: [Origin; 3] = [Origin::Postgres, Origin::Histune, Origin::LastRun];

#[derive(Clone, Copy)]
pub struct Label {
    /// Its number in the plan.
    pub node: i32,
    /// What its count is kept under. That is zero if it depends on an outer row.
    pub digest: u32,
    pub origin: Origin,
}

impl Label {
    /// # Safety
    /// The plan has just been made.
    pub unsafe fn attach_all(labels: &[Self], key: Option<u64>, plan: &mut PlannedStmt) {
        let halves =
            key.into_iter().flat_map(|key| KEY.into_iter().zip([key as u32, (key >> 32) as u32]));
        let nodes = labels
            .iter()
            .map(|it| (NODES - ORIGINS.len() as i32 * it.node - it.origin as i32, it.digest));
        halves.chain(nodes).for_each(|(cache, value)| unsafe { add_item(plan, cache, value) });
    }

    pub fn all_of(plan: &PlannedStmt) -> impl Iterator<Item = Self> {
        values(plan).filter(|&(cache, _)| cache <= NODES).map(|(cache, digest)| {
            let packed = (NODES - cache) as usize;
            Self {
                node: (packed / ORIGINS.len()) as i32,
                digest,
                origin: ORIGINS[packed % ORIGINS.len()],
            }
        })
    }

    /// That of the plan's counts, if they are to be kept.
    pub fn key_of(plan: &PlannedStmt) -> Option<u64> {
        let [low, high] = KEY.map(|id| {
            values(plan).find(|&(cache, _)| cache == id).map(|(_, half)| u64::from(half))
        });
        Some(high? << 32 | low?)
    }
}
