//! Progress bars, which show only on a terminal.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::output::plain;

/// A bar for `total` of some `unit`, or a count if the total is not known. It goes when it is dropped.
pub fn bar(task: &str, total: Option<u64>, unit: &str) -> ProgressBar {
    let template = match total {
        Some(_) => format!("{{msg}} {{bar:30}} {{human_pos}} of {{human_len}} {unit}"),
        None => format!("{{msg}} {{spinner}} {{human_pos}} {unit}"),
    };
    let style =
        ProgressStyle::with_template(&template).unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = total.map_or_else(ProgressBar::no_length, ProgressBar::new);
    bar.with_style(style).with_message(plain(task)).with_finish(ProgressFinish::AndClear)
}
