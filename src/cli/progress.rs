//! Progress bars, which show only on a terminal.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::display::plain;
use crate::wire::proto::RowBatch;

/// A bar for `total` of some `unit`, or a count if the total is not known. It goes when it is dropped.
pub fn bar(task: &str, total: Option<u64>, unit: &str) -> ProgressBar {
    let template = match total {
        Some(_) => format!("{{msg}} {{bar:30}} {{human_pos}} of {{human_len}} {unit}"),
        None if unit.is_empty() => "{msg} {spinner}".to_owned(),
        None => format!("{{msg}} {{spinner}} {{human_pos}} {unit}"),
    };
    let style =
        ProgressStyle::with_template(&template).unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = total.map_or_else(ProgressBar::no_length, ProgressBar::new);
    let bar = bar.with_style(style).with_message(plain(task)).with_finish(ProgressFinish::AndClear);
    if !bar.is_hidden() {
        bar.enable_steady_tick(std::time::Duration::from_millis(200));
    }
    bar
}

/// Shows that work is going on.
pub fn during<T>(task: &str, work: impl FnOnce() -> T) -> T {
    let _bar = bar(task, None, "");
    work()
}

/// Counts the rows of batches as they go by.
pub fn of_rows<E, I: Iterator<Item = Result<RowBatch, E>>>(
    bar: &ProgressBar,
    batches: I,
) -> impl Iterator<Item = I::Item> + use<E, I> {
    let bar = bar.clone();
    batches.inspect(move |batch| {
        bar.inc(
            batch
                .iter()
                .flat_map(|batch| batch.columns.first())
                .map(|column| column.rows() as u64)
                .sum(),
        )
    })
}
