//! Prints the q-error on each workload's test half, from each kind of start.

mod data;
mod plot;

use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Result, ensure};
use clap::Parser;
use data::{Table, Workload};
use histune::{Estimator, Settings};

#[derive(Parser)]
struct Arguments {
    /// A folder with `data/TABLE.csv` and `workloads/NAME.{train,test}.csv`, perhaps gzipped
    /// [default: generated data]
    folder: Option<PathBuf>,
    /// The workloads to run [default: all]
    workloads: Vec<String>,
    /// An older state of the workload's one table to start from, so that it has drifted
    #[arg(long, value_name = "FILE")]
    from: Option<PathBuf>,
    /// Rows to report as deleted after the start
    #[arg(long, value_name = "FILE")]
    delete: Option<PathBuf>,
    /// Rows to report as inserted after the start
    #[arg(long, value_name = "FILE")]
    insert: Option<PathBuf>,
    /// Score on the last quarter of each training half, and teach the rest. Tune methods by this
    #[arg(long)]
    held_back: bool,
    /// Draw each workload's error against the number of reports into this folder, and list the points
    #[arg(long, value_name = "FOLDER")]
    plot: Option<PathBuf>,
    /// Passed by `cargo bench`
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy)]
enum Feedback {
    None,
    True,
    /// One report in twenty is off by a factor of a thousand.
    PartlyFalse,
}

/// A name, the rows of the sample or `None` for a blind start, and the feedback.
const STARTS: [(&str, Option<usize>, Feedback); 6] = [
    ("blind, no feedback", None, Feedback::None),
    ("blind", None, Feedback::True),
    ("sample of 1,000", Some(1000), Feedback::True),
    ("loaded, no feedback", Some(30_000), Feedback::None),
    ("loaded", Some(30_000), Feedback::True),
    ("loaded, 5 % false", Some(30_000), Feedback::PartlyFalse),
];

fn main() -> Result<()> {
    let arguments = Arguments::parse();
    let wanted = |name: &str| {
        arguments.workloads.is_empty() || arguments.workloads.iter().any(|w| w == name)
    };
    let mut workloads = match &arguments.folder {
        Some(folder) => data::read(folder, wanted)?,
        None => vec![data::generate()?],
    };
    ensure!(!workloads.is_empty(), "there is no such workload");
    let rows = |path: &Option<PathBuf>| path.as_ref().map(|path| Table::read("", path)).transpose();
    let (older, deleted, inserted) =
        (rows(&arguments.from)?, rows(&arguments.delete)?, rows(&arguments.insert)?);
    println!(
        "| workload | start | p50 | p95 | p99 | in range | memory | tune |\n|---|---|--:|--:|--:|--:|--:|--:|"
    );
    for workload in &mut workloads {
        if arguments.held_back {
            workload.test = workload.training.split_off(workload.training.len() * 3 / 4);
        }
        if let Some(older) = &older {
            workload.tables[0].rows.clone_from(&older.rows);
        }
        if let Some(folder) = &arguments.plot {
            let curves =
                [curve(workload, "blind", None)?, curve(workload, "loaded", Some(30_000))?];
            plot::draw(&folder.join(format!("{}.svg", workload.name)), &workload.name, &curves)?;
            continue;
        }
        for (name, sample_rows, feedback) in STARTS {
            let mut estimator = start(workload, sample_rows)?;
            let [deleted, inserted] =
                [&deleted, &inserted].map(|rows| rows.iter().flat_map(|table| table.rows.clone()));
            estimator.change(&workload.tables[0].name, deleted, inserted)?;
            estimator.tune();
            teach(&mut estimator, workload, feedback)?;
            tune_and_score(&mut estimator, workload, name)?;
        }
    }
    Ok(())
}

/// Each point is from a start of its own, with one round of background work.
fn curve(
    workload: &Workload,
    name: &'static str,
    sample_rows: Option<usize>,
) -> Result<plot::Curve> {
    let (untaught, all) = (start(workload, sample_rows)?, workload.training.len());
    let point = |reports: usize| {
        let mut estimator = untaught.clone();
        workload.training[..reports]
            .iter()
            .try_for_each(|(query, rows)| estimator.feedback(query, *rows))?;
        let [p50, p95, _] =
            tune_and_score(&mut estimator, workload, &format!("{name}, after {reports}"))?;
        Ok((reports, [p50, p95]))
    };
    let counts = [0, 10, 30, 100, 300, 1000, 3000].into_iter().filter(|count| *count < all);
    Ok((name, counts.chain([all]).map(point).collect::<Result<_>>()?))
}

fn start(workload: &Workload, sample_rows: Option<usize>) -> Result<Estimator> {
    let mut settings = Settings::default();
    settings.sample_rows = sample_rows.unwrap_or(settings.sample_rows);
    let mut estimator = Estimator::new(settings)?;
    for table in &workload.tables {
        match sample_rows {
            Some(_) => {
                estimator.load(&table.name, table.columns.clone(), table.rows.iter().cloned())?
            }
            None => estimator.declare(table.profile())?,
        }
    }
    Ok(estimator)
}

fn teach(estimator: &mut Estimator, workload: &Workload, feedback: Feedback) -> Result<()> {
    for (at, &(ref query, rows)) in workload.training.iter().enumerate() {
        let reported = match feedback {
            Feedback::None => break,
            Feedback::PartlyFalse if at % 20 == 0 && rows > 300.0 => (rows / 1000.0).floor(),
            Feedback::PartlyFalse if at % 20 == 0 => (rows + 1.0) * 1000.0,
            _ => rows,
        };
        estimator.feedback(query, reported)?;
    }
    Ok(())
}

/// Returns the percentiles of q-error. It prints them, with how often the likely range holds the truth, the
/// largest table and the time of the tuning.
fn tune_and_score(estimator: &mut Estimator, workload: &Workload, start: &str) -> Result<[f64; 3]> {
    let began = Instant::now();
    estimator.tune();
    let seconds = began.elapsed().as_secs_f64();
    let (mut errors, mut held) = (Vec::new(), 0.0);
    for (query, truth) in &workload.test {
        let estimate = estimator.estimate(query)?;
        errors.push((estimate.rows.max(1.0) / truth.max(1.0)).ln().abs().exp());
        held += f64::from(estimate.likely.contains(truth));
    }
    errors.sort_by(f64::total_cmp);
    let percentiles = [50, 95, 99].map(|percent| errors[(errors.len() - 1) * percent / 100]);
    let shown = percentiles.map(|error| match error {
        ..2.0 => format!("{error:.3}"),
        _ => format!("{error:.1}"),
    });
    let sizes =
        workload.tables.iter().map(|table| estimator.memory_bytes(&table.name).unwrap_or(0));
    let mib = sizes.max().unwrap_or(0) as f64 / f64::from(1 << 20);
    let in_range = 100.0 * held / errors.len() as f64;
    println!(
        "| {} | {start} | {} | {in_range:.0} % | {mib:.1} MiB | {seconds:.1} s |",
        workload.name,
        shown.join(" | ")
    );
    Ok(percentiles)
}
