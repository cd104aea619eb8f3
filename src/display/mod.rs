//! Numbers, values and histograms as people read them, in a terminal or on a page.

mod bins;
mod edges;
mod escape;

pub use bins::{Bins, bins};
pub use edges::edges;
pub use escape::{is_unsafe, plain};

use crate::types::Value;

const LABEL_WIDTH: usize = 32;

/// A count with its thousands parted. Below ten, a fraction shows.
pub fn count(rows: f64) -> String {
    if rows < 10.0 {
        return ((rows * 10.0).round() / 10.0).to_string();
    }
    if rows >= 1e15 {
        return format!("{rows:.2e}");
    }
    let digits = format!("{rows:.0}");
    let groups = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy);
    groups.collect::<Vec<_>>().join(",")
}

/// "1 row", or "2 rows".
pub fn counted(number: f64, noun: &str) -> String {
    let number = count(number);
    format!("{number} {noun}{}", if number == "1" { "" } else { "s" })
}

pub fn bytes(bytes: u64) -> String {
    match bytes as f64 / 1024.0 {
        kib if kib < 1024.0 => format!("{:.0} KiB", kib.max(1.0)),
        kib => format!("{:.1} MiB", kib / 1024.0),
    }
}

/// A time, in the unit that suits it.
pub fn duration(seconds: f64) -> String {
    match seconds.abs() {
        ..1.0 => format!("{} ms", signed(1e3 * seconds)),
        ..120.0 => format!("{} s", signed(seconds)),
        ..7200.0 => format!("{} min", signed(seconds / 60.0)),
        _ => format!("{} h", signed(seconds / 3600.0)),
    }
}

fn signed(number: f64) -> String {
    if number < 0.0 { format!("−{}", count(-number)) } else { count(number) }
}

/// What a planner expected of a node, and what that gave.
pub fn misjudgement(expected: f64, rows: f64) -> String {
    format!("expected {}, found {}", counted(expected, "row"), count(rows))
}

/// A q-error, to about three digits.
pub fn factor(q_error: f64) -> String {
    if q_error < 100.0 { format!("{q_error:.2}") } else { count(q_error) }
}

/// A value, cut short if it is long. Text is quoted, so that it cannot pass for a heading.
pub fn label(value: &Value) -> String {
    let text = match value {
        Value::Float(x) if (1e-4..1e15).contains(&x.abs()) => {
            Value::Float(format!("{x:.5e}").parse().unwrap_or(*x)).to_string()
        }
        Value::Text(text) => format!("'{text}'"),
        other => other.to_string(),
    };
    match text.char_indices().nth(LABEL_WIDTH) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text,
    }
}
