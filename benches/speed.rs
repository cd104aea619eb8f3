//! Times the estimator in process. Set `HISTUNE_BENCH_DATA` to a folder of tables and workloads to
//! time those in place of generated data.

mod data;

use std::hint::black_box;

use criterion::{BatchSize, Criterion, Throughput};
use histune::Estimator;

fn main() -> anyhow::Result<()> {
    let workloads = match std::env::var_os("HISTUNE_BENCH_DATA") {
        Some(folder) => data::read(folder.as_ref(), |_| true)?,
        None => vec![data::generate()?],
    };
    let mut criterion = Criterion::default().sample_size(10).configure_from_args();
    for workload in workloads {
        let (mut blind, mut loaded) = (Estimator::default(), Estimator::default());
        for table in workload.tables {
            blind.declare(table.profile())?;
            loaded.load(&table.name, table.columns, table.rows)?;
        }
        let teach = |mut estimator: Estimator| {
            workload
                .training
                .iter()
                .try_for_each(|(query, rows)| estimator.feedback(query, *rows))
                .map(|()| estimator)
        };
        for (start, estimator) in [("blind", blind), ("loaded", loaded)] {
            let mut group = criterion.benchmark_group(format!("{}/{start}", workload.name));
            group.throughput(Throughput::Elements(workload.training.len() as u64));
            group.bench_function("feedback", |timer| {
                timer.iter_batched(|| estimator.clone(), teach, BatchSize::LargeInput)
            });
            let mut taught = teach(estimator)?;
            taught.tune();
            group.throughput(Throughput::Elements(workload.test.len() as u64));
            group.bench_function("estimate", |timer| {
                timer.iter(|| {
                    workload
                        .test
                        .iter()
                        .for_each(|(query, _)| drop(black_box(taught.estimate(query))))
                });
            });
        }
    }
    criterion.final_summary();
    Ok(())
}
