//! Draws histograms of one column side by side, as bars of text.

use itertools::Itertools;

use super::output::grid;
use crate::display::{bins, count};
use crate::stats::Histogram;

const BAR_WIDTH: usize = 20;

pub fn histograms(series: &[(String, Histogram)]) -> String {
    let bins = bins(&series.iter().map(|(_, histogram)| histogram).collect_vec());
    let fullest = bins.iter().flat_map(|(_, rows)| rows).copied().fold(1.0, f64::max);
    let lines = bins.into_iter().map(|(name, rows)| {
        let cells = rows.into_iter().flat_map(|rows| [count(rows.round()), bar(rows / fullest)]);
        [name].into_iter().chain(cells).collect()
    });
    let headings = series.iter().flat_map(|(name, _)| [">rows", name]);
    grid(&["values"].into_iter().chain(headings).collect_vec(), lines)
}

pub fn bar(share: f64) -> String {
    let eighths = (share * (8 * BAR_WIDTH) as f64).round() as usize;
    "█".repeat(eighths / 8) + ["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"][eighths % 8]
}
