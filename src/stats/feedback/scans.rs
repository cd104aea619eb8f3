//! The latest scans that a front end's planner has estimated, as it spelt them. Advice on its own statistics
//! needs that spelling, which a `Predicate` loses. No estimate depends on them.

use super::recent::RecentMap;
use crate::types::digest;

#[derive(Debug, Clone, PartialEq)]
pub struct PlannedScan {
    pub sql: smol_str::SmolStr,
    pub runs: u64,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct PlannedScans(pub RecentMap<PlannedScan>);

impl PlannedScans {
    /// A scan with more bytes of SQL is left out.
    pub const LONGEST: usize = 1024;

    pub fn add(&mut self, sql: &str, most: usize) {
        let key = digest(&sql);
        let runs = self.0.get(key).map_or(0, |scan| scan.runs) + 1;
        self.0.put(key, PlannedScan { sql: sql.into(), runs }, most);
    }

    pub fn iter(&self) -> impl Iterator<Item = &PlannedScan> {
        self.0.iter().map(|(_, scan)| scan)
    }

    /// Adding up their lengths would take longer than many an estimate.
    pub fn bytes(&self) -> usize {
        self.0.bytes(Self::LONGEST / 4)
    }
}
