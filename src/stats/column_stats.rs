//! A column in four figures: its distinct count, NULLs, range and width.

use crate::types::{Cell, ColumnType, Interval};

/// A [`ColumnProfile`] that has been checked, or one that is read off a load.
#[derive(Debug, Clone, PartialEq)]
pub struct ColumnStats {
    pub distinct: Option<f64>,
    pub null_share: Option<f64>,
    /// Holds every finite value. An end that is not known is the end of the type's domain.
    pub extent: Interval,
    /// The bytes that a value takes, on average.
    pub width: f64,
}

impl ColumnStats {
    /// The widths are PostgreSQL's, and so is the guess for text.
    pub fn unknown(kind: ColumnType) -> Self {
        let width = match kind {
            ColumnType::Bool => 1.0,
            ColumnType::Date => 4.0,
            ColumnType::Text => 32.0,
            _ => 8.0,
        };
        Self { distinct: None, null_share: None, extent: kind.domain(), width }
    }

    /// Stretches the extent to hold inserted values.
    pub fn widen(&mut self, kind: ColumnType, cells: &[Cell]) {
        for key in cells.iter().flatten().filter(|key| kind.is_finite(key)) {
            if *key < self.extent.low {
                self.extent.low = key.clone();
            } else if *key >= self.extent.high {
                self.extent.high = key.next();
            }
        }
    }

    pub fn is_bounded(&self, kind: ColumnType) -> bool {
        let domain = kind.domain();
        kind == ColumnType::Bool
            || (self.extent.low != domain.low && self.extent.high != domain.high)
    }
}
