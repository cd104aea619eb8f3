//! Row counts and selectivities that cannot leave their range.

use crate::error::{Error, Result};

/// A number of rows: finite and not negative.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
pub struct Rows(f64);

impl Rows {
    /// Far above any real result, and low enough that sums and products of counts stay finite.
    pub const MOST: f64 = 1e30;

    pub fn new(rows: f64) -> Result<Self> {
        if !rows.is_finite() || rows < 0.0 {
            return Err(Error::invalid(format!(
                "a row count must be finite and not negative, but it is {rows}"
            )));
        }
        if rows > Self::MOST {
            return Err(Error::invalid(format!(
                "a row count is at most {:e}, but it is {rows:e}",
                Self::MOST
            )));
        }
        Ok(Self(rows.abs()))
    }

    pub fn get(self) -> f64 {
        self.0
    }
}

/// The share of its input that a predicate keeps, from 0 to 1.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
pub struct Selectivity(f64);

impl Selectivity {
    /// Brings `share` into range. NaN, as from 0/0, counts as none.
    pub fn new(share: f64) -> Self {
        Self(if share > 0.0 { share.min(1.0) } else { 0.0 })
    }

    pub fn of(part: f64, whole: f64) -> Self {
        Self::new(part / whole)
    }

    pub fn get(self) -> f64 {
        self.0
    }
}

/// The factor by which an estimate is off, with both counts floored at one row.
pub fn q_error(estimate: f64, truth: f64) -> f64 {
    let (estimate, truth) = (estimate.max(1.0), truth.max(1.0));
    (estimate / truth).max(truth / estimate)
}
