//! What is measured of one run of a statement.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Whose estimates a plan was made with.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Arm {
    #[default]
    Stock,
    Histune,
}

/// Digests of the two plans that a statement would get with the same constants.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shapes {
    pub stock: u32,
    pub histune: u32,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Outcome {
    #[default]
    Finished,
    /// Its cost is only a lower bound.
    Cancelled,
    /// It raised an error that another plan might not have, as by running out of temporary space.
    Failed,
    /// It raised an error that says nothing of its plan.
    Void,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Run {
    pub arm: Arm,
    /// Present if it was planned in both ways, and the daemon answered.
    pub shapes: Option<Shapes>,
    pub outcome: Outcome,
    /// In milliseconds: processor time, and a charge for each block that was read.
    pub cost: f64,
    /// The milliseconds that its planning spent on histune's estimates.
    pub asking: f64,
    /// A digest of its constants and parameters, if they could be read.
    pub constants: Option<u64>,
    /// Whether it cost `histune.min_duration` or more.
    pub is_slow: bool,
    /// Whether it read enough blocks that a second run, with any plan, would be cheaper.
    pub is_cold: bool,
    /// The greatest q-error among its nodes, if their rows were counted.
    pub q_error: Option<f64>,
    /// When it ended, in seconds since 1970.
    pub ended_at: f64,
}

impl Shapes {
    pub fn differ(&self) -> bool {
        self.stock != self.histune
    }
}

impl fmt::Display for Arm {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(match self {
            Self::Stock => "stock",
            Self::Histune => "histune",
        })
    }
}
