//! Repeats two classic experiments on generated data, and prints their mean relative errors.

use anyhow::Result;
use histune::{
    Column, ColumnProfile, ColumnType, Estimator, Method, Profile, Query, Settings, Value,
};
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, RngExt, SeedableRng};

/// Each figure is the mean over this many columns, each with a seed of its own.
const COLUMNS: u64 = 10;

fn main() -> Result<()> {
    poosala()?;
    self_tuning()
}

/// `count` whole numbers that add up to about `total`, by Zipf's law, the greatest first.
fn zipf(count: usize, skew: f64, total: f64) -> Vec<i64> {
    let weight = |rank: usize| (rank as f64).powf(-skew);
    let sum: f64 = (1..=count).map(weight).sum();
    (1..=count).map(|rank| ((total * weight(rank) / sum).round() as i64).max(1)).collect()
}

/// Ascending values with these gaps between them, and these frequencies in a random order.
fn column(gaps: Vec<i64>, mut frequencies: Vec<i64>, rng: &mut impl Rng) -> Vec<i64> {
    frequencies.shuffle(rng);
    let values =
        gaps.into_iter().scan(0, |value, gap| Some(std::mem::replace(value, *value + gap)));
    values
        .zip(frequencies)
        .flat_map(|(value, rows)| std::iter::repeat_n(value, rows as usize))
        .collect()
}

fn estimator(kind: Option<&str>, buckets: usize) -> Result<Estimator> {
    let mut settings = Settings::default();
    (settings.histogram, settings.buckets) = (kind.map(str::parse).transpose()?, buckets);
    Ok(Estimator::new(settings)?)
}

fn loaded(kind: &str, buckets: usize, values: &[i64]) -> Result<Estimator> {
    let mut estimator = estimator(Some(kind), buckets)?;
    let rows = values.iter().map(|&value| vec![Value::Int(value)]);
    estimator.load("t", vec![Column::new("x", ColumnType::Int)], rows)?;
    Ok(estimator)
}

/// A query on a range, and how many of the ascending values it holds.
fn range(values: &[i64], low: i64, high: i64) -> Result<(Query, f64)> {
    let rows = values.partition_point(|&x| x <= high) - values.partition_point(|&x| x < low);
    Ok((format!("SELECT * FROM t WHERE x BETWEEN {low} AND {high}").parse()?, rows as f64))
}

/// One column's part in the mean relative error, in percent. Estimates are multiplied by `scale`.
fn error(estimator: &Estimator, method: Method, scale: f64, tests: &[(Query, f64)]) -> Result<f64> {
    let errors = tests.iter().map(|(query, truth)| {
        Ok((scale * estimator.estimate_by(query, method)?.rows - truth).abs() / truth.max(1.0))
    });
    Ok(100.0 * errors.sum::<Result<f64>>()? / tests.len() as f64 / COLUMNS as f64)
}

/// Poosala, Ioannidis, Haas and Shekita (1996).
fn poosala() -> Result<()> {
    const SAMPLE: usize = 2000;
    /// 160 bytes are 40 numbers. A bucket needs three, or two if its width or its depth is implied.
    const KINDS: [(&str, usize); 8] = [
        ("trivial(uniform)", 1),
        ("p-square(uniform)", 20),
        ("equi-width(uniform)", 20),
        ("equi-depth(uniform)", 20),
        ("compressed(V,F,uniform)", 20),
        ("max-diff(V,F,uniform)", 13),
        ("max-diff(V,A,uniform)", 13),
        ("v-optimal(V,A,uniform)", 13),
    ];
    let mut errors = [[0.0; 2]; KINDS.len()];
    for seed in 0..COLUMNS {
        let rng = &mut rand_pcg::Pcg64Mcg::seed_from_u64(seed);
        let (distinct, rows) = (rng.random_range(200..=1000), rng.random_range(1e5..=5e5));
        // The gaps grow toward the middle of the range, and then shrink.
        let falling = zipf(distinct / 2, 2.0, 50_000.0);
        let gaps = falling.iter().rev().chain(&falling).copied().collect();
        let values = column(gaps, zipf(distinct, 1.0, rows), rng);
        let top = values[values.len() - 1];
        let tests: Vec<_> =
            (0..=1000).map(|step| range(&values, 0, top * step / 1000)).collect::<Result<_>>()?;
        let mut all = values.clone();
        all.shuffle(rng);
        let sample: Vec<_> = values.sample(rng, SAMPLE).copied().collect();
        for ((kind, buckets), errors) in KINDS.into_iter().zip(&mut errors) {
            for (seen, sum) in [&sample, &all].into_iter().zip(errors) {
                let scale = values.len() as f64 / seen.len() as f64;
                *sum += error(&loaded(kind, buckets, seen)?, Method::Histogram, scale, &tests)?;
            }
        }
    }
    println!("| kind | buckets | from a sample | from every row |\n|---|--:|--:|--:|");
    for ((kind, buckets), [sampled, all]) in KINDS.into_iter().zip(errors) {
        println!("| {kind} | {buckets} | {sampled:.2} % | {all:.2} % |");
    }
    Ok(())
}

/// Aboulnaga and Chaudhuri (1999).
fn self_tuning() -> Result<()> {
    const STAGES: [usize; 4] = [0, 200, 1000, 2000];
    /// Feedback may double an ST-histogram's buckets, so it starts with half of these.
    const BUCKETS: usize = 100;
    const RESTRUCTURE_EVERY: usize = 200;
    const VARIANTS: [&str; 3] = ["refined", "also restructured", "also replayed"];
    println!(
        "\n| skew | ST-histogram | 0 reports | 200 | 1,000 | 2,000 | max-diff(V,A) |\n|--:|---|--:|--:|--:|--:|--:|"
    );
    for skew in [0.0, 1.0, 2.0, 3.0] {
        let (mut errors, mut max_diff) = ([[0.0; STAGES.len()]; VARIANTS.len()], 0.0);
        for seed in 0..COLUMNS {
            let rng = &mut rand_pcg::Pcg64Mcg::seed_from_u64(seed);
            let gaps = (0..200).map(|_| rng.random_range(1..10)).collect();
            let values = column(gaps, zipf(200, skew, 100_000.0), rng);
            let top = values[values.len() - 1];
            let queries = (0..STAGES[STAGES.len() - 1] + 1000).map(|_| {
                let ends = [(); 2].map(|()| rng.random_range(0..=top));
                range(&values, ends[0].min(ends[1]), ends[0].max(ends[1]))
            });
            let queries: Vec<_> = queries.collect::<Result<_>>()?;
            let (tests, training) = queries.split_at(1000);
            // A range in a gap between values would swamp the mean.
            let tests: &Vec<_> = &tests.iter().filter(|(_, rows)| *rows >= 10.0).cloned().collect();
            max_diff +=
                error(&loaded("max-diff(V,A)", BUCKETS, &values)?, Method::Histogram, 1.0, tests)?;

            let mut x = ColumnProfile::new(Column::new("x", ColumnType::Int));
            (x.low, x.high) = (Some(Value::Int(0)), Some(Value::Int(top)));
            for (variant, errors) in errors.iter_mut().enumerate() {
                let mut blind = estimator(None, BUCKETS / 2)?;
                blind.declare(Profile::new("t", values.len() as f64, vec![x.clone()]))?;
                for reports in 0..=training.len() {
                    match variant {
                        1 if reports % RESTRUCTURE_EVERY == 0 => blind.restructure("t")?,
                        2 if reports % RESTRUCTURE_EVERY == 0 => blind.tune(),
                        _ => {}
                    }
                    if let Some(stage) = STAGES.iter().position(|&stage| stage == reports) {
                        errors[stage] += error(&blind, Method::SelfTuning, 1.0, tests)?;
                    }
                    training
                        .get(reports)
                        .map(|(query, rows)| blind.feedback(query, *rows))
                        .transpose()?;
                }
            }
        }
        for (variant, errors) in VARIANTS.into_iter().zip(errors) {
            let errors = errors.map(|error| format!("{error:.1} %")).join(" | ");
            println!("| {skew} | {variant} | {errors} | {max_diff:.1} % |");
        }
    }
    Ok(())
}
