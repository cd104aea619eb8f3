//! The memory that all tables and the cache of joins share.
//!
//! Each table first gets its own budget. What those leave goes to holding tables whole that others may
//! refer to, and to the cache.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct MemoryBudget {
    pub mib: usize,
}

impl Default for MemoryBudget {
    /// With the rest of the daemon, this stays under 1 GiB.
    fn default() -> Self {
        Self { mib: 768 }
    }
}

impl MemoryBudget {
    pub fn bytes(self) -> usize {
        self.mib << 20
    }

    /// The budget in MiB that one more table may be given to be held whole, beside tables of `taken`
    /// bytes. That is an eighth of all at most, and leaves a quarter to the cache and to later tables.
    pub fn for_whole_table(self, taken: usize) -> usize {
        (self.bytes() / 4 * 3).saturating_sub(taken).min(self.bytes() / 8) >> 20
    }

    /// The bytes for the cache, beside tables of `taken` bytes. It keeps a sixteenth however large they
    /// are, since joins would be a hundred times slower with none.
    pub fn for_cache(self, taken: usize) -> usize {
        self.bytes().saturating_sub(taken).clamp(self.bytes() / 16, self.bytes() / 4)
    }
}
