//! The version that names one state of a table.

/// A checkpoint, and how many journal entries have been applied to it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Version {
    pub checkpoint: u64,
    pub position: u64,
}

impl std::fmt::Display for Version {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{}.{}", self.checkpoint, self.position)
    }
}

impl Version {
    pub fn next_checkpoint(self) -> Self {
        Self { checkpoint: self.checkpoint + 1, position: 0 }
    }
}
