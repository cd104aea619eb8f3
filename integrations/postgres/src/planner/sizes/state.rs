//! What is known in one call of the planner.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use histune::postgres::level::Set;

use crate::planner::answers::Corrections;
use crate::planner::ask::corrections;
use crate::planner::parts::Parts;
use crate::planner::root::{Places, Root};
use crate::settings;

/// How a statement is to be planned.
#[derive(Clone, Copy)]
pub struct Approach {
    /// Whether with histune's estimates, and its last run's counts.
    pub corrects: bool,
    /// The key of those counts, if they are to be used or kept.
    pub last_run: Option<u64>,
}

/// What came of asking.
#[derive(Clone, Copy, Default)]
pub struct Asking {
    pub took: Duration,
    pub has_corrections: bool,
    pub has_failed: bool,
}

pub struct Planning {
    pub approach: Approach,
    pub asking: Asking,
    pub parts: Parts,
    /// `None` for a level of too many relations.
    pub levels: HashMap<Root, Option<LevelSizes>>,
}

pub struct LevelSizes {
    pub root: Root,
    pub places: Places,
    pub corrections: Corrections,
    pub seen: HashMap<Set, SeenJoin>,
    /// The joins whose rows another extension has set.
    pub hinted: Vec<Set>,
}

/// The rows that a join was left with when it was first seen, and their ratio to PostgreSQL's.
pub struct SeenJoin {
    pub rows: f64,
    pub scale: f64,
}

impl Planning {
    pub fn new(approach: Approach) -> Self {
        Self {
            approach,
            asking: Asking::default(),
            parts: Parts::new(approach.last_run, approach.corrects),
            levels: HashMap::new(),
        }
    }

    /// Asks about a level that is met for the first time.
    pub fn ask(&mut self, root: Root) -> Option<LevelSizes> {
        let (places, began) = (Places::new(root)?, Instant::now());
        let mut level = LevelSizes {
            root,
            places,
            corrections: Corrections::default(),
            seen: HashMap::new(),
            hinted: Vec::new(),
        };
        if self.approach.corrects && !self.asking.has_failed {
            let answer = corrections(
                root,
                &level.places,
                began + settings::deadline().saturating_sub(self.asking.took),
            );
            self.asking.has_failed |= answer.is_none();
            self.asking.took += began.elapsed();
            level.corrections = answer.unwrap_or_default();
        }
        Some(level)
    }
}
