//! How a table or a shape of query is doing, and what to do about it.

use super::list::Cell;
use crate::display::factor;
use crate::stats::{ShapeError, Table};

/// An estimate is fair from the first q-error, and poor from the second, at which the extension puts a plan on trial.
const LIMITS: (f64, f64) = (2.0, 4.0);

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Level {
    Untested,
    Good,
    Fair,
    Poor,
}

pub struct Health {
    pub level: Level,
    pub label: &'static str,
    /// What is wrong and what to do, unless nothing is.
    pub advice: String,
    /// The worse it is, the greater.
    pub rank: f64,
}

impl Level {
    fn of(q_error: f64) -> Self {
        if q_error >= LIMITS.1 {
            Self::Poor
        } else if q_error >= LIMITS.0 {
            Self::Fair
        } else {
            Self::Good
        }
    }

    pub fn class(self) -> &'static str {
        ["faint", "good", "fair", "bad"][self as usize]
    }

    fn label(self) -> &'static str {
        ["untested", "ok", "fair", "poor"][self as usize]
    }
}

impl Health {
    pub fn of_table(table: &Table) -> Self {
        let p95 = table.activity.error.quantile(0.95);
        let level = p95.map_or(Level::Untested, Level::of);
        let off =
            format!("One estimate in twenty is {} times off or more.", factor(p95.unwrap_or(1.0)));
        let (level, label, advice) = match remedy(table) {
            Some(remedy) if table.needs_reload() => {
                (Level::Poor, "needs a reload", remedy.to_owned())
            }
            remedy if level >= Level::Fair => (
                level,
                level.label(),
                format!("{off} {}", remedy.unwrap_or("Its worst shapes of query show where.")),
            ),
            _ if table.frozen => (level, "frozen", String::new()),
            _ => (level, level.label(), String::new()),
        };
        Self::new(level, label, advice, p95.unwrap_or(1.0))
    }

    /// `tables` are those that the shape reads.
    pub fn of_shape(shape: &ShapeError, tables: &[&Table]) -> Self {
        let level = Level::of(shape.q_error());
        let of_tables = tables
            .iter()
            .find_map(|table| Some(format!("{}: {}", table.schema.name, remedy(table)?)));
        let advice = of_tables.unwrap_or_else(|| {
            let more = match shape.is_join {
                true => "A statistical view of the join shows how its tables' filters go together.",
                false => "If it finds few rows, load the table with more --sample-rows. A function that histune does not know is learnt only from reports.",
            };
            format!("More reports correct a shape, and a repeated query gets its own count. {more}")
        });
        Self::new(
            level,
            level.label(),
            if level >= Level::Fair { advice } else { String::new() },
            shape.q_error(),
        )
    }

    fn new(level: Level, label: &'static str, advice: String, q_error: f64) -> Self {
        Self { level, label, advice, rank: f64::from(level as u8) + 1.0 - 1.0 / q_error }
    }

    pub fn cell(&self) -> Cell {
        Cell { rank: Some(self.rank), class: self.level.class(), ..Cell::text(self.label) }
    }
}

/// What holds a table's estimates back, if its state shows that.
fn remedy(table: &Table) -> Option<&'static str> {
    if table.needs_reload() {
        Some(
            "Its rows have changed since it was loaded. Load it again, or let histune postgres sync do that.",
        )
    } else if table.frozen {
        Some("It is frozen, so it learns nothing. Run histune unfreeze.")
    } else {
        table.loaded.is_none().then_some("It was started blind. Load or import its rows.")
    }
}
