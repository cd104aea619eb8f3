//! The partition with the least squared error (Jagadish et al., 1998).

use itertools::Itertools;

/// The steps of dynamic programming that one partition may take: about a tenth of a second.
const MOST_STEPS: usize = 30_000_000;

/// Running sums, from which the squared error of any run of values follows.
struct Sums(Vec<(f64, f64)>);

impl Sums {
    fn of(values: &[f64]) -> Self {
        let running = values.iter().scan((0.0, 0.0), |sums, value| {
            *sums = (sums.0 + value, sums.1 + value * value);
            Some(*sums)
        });
        Self([(0.0, 0.0)].into_iter().chain(running).collect())
    }

    fn error(&self, start: usize, end: usize) -> f64 {
        let (sum, squares) = (self.0[end].0 - self.0[start].0, self.0[end].1 - self.0[start].1);
        squares - sum * sum / (end - start) as f64
    }

    /// How much the best split of a run gains, and where it is.
    fn best_split(&self, start: usize, end: usize) -> (f64, usize) {
        let gain =
            |at: usize| (self.error(start, end) - self.error(start, at) - self.error(at, end), at);
        (start + 1..end)
            .map(gain)
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .unwrap_or((f64::NEG_INFINITY, start))
    }
}

/// Where each of at most `most` buckets starts, after the first.
///
/// This is exact if that takes few enough steps. Otherwise greedy splitting first narrows down the
/// places where a bucket may start.
pub fn starts(values: &[f64], most: usize) -> Vec<usize> {
    let sums = Sums::of(values);
    let affordable = (2 * MOST_STEPS / most).isqrt().max(most);
    let ends = if values.len() <= affordable {
        (0..=values.len()).collect()
    } else {
        greedy_ends(&sums, affordable)
    };
    let pieces = ends.len() - 1;
    if pieces <= most {
        return ends[1..pieces].to_vec();
    }
    // The least error of the first so many pieces in the buckets so far, and where their last starts.
    let mut least =
        ends.iter().map(|&end| if end == 0 { 0.0 } else { sums.error(0, end) }).collect_vec();
    let mut choices = Vec::new();
    for earlier in 1..most {
        let best = |end: usize| {
            (earlier..end)
                .map(|start| (least[start] + sums.error(ends[start], ends[end]), start))
                .min_by(|a, b| a.0.total_cmp(&b.0))
        };
        let (errors, starts): (Vec<_>, Vec<_>) =
            (0..=pieces).map(|end| best(end).unwrap_or((f64::INFINITY, 0))).unzip();
        least = errors;
        choices.push(starts);
    }
    let backwards = choices.iter().rev().scan(pieces, |end, starts| {
        *end = starts[*end];
        Some(ends[*end])
    });
    backwards.sorted().collect()
}

/// The ends of up to `count` runs, made by always taking the split that gains most.
fn greedy_ends(sums: &Sums, count: usize) -> Vec<usize> {
    let values = sums.0.len() - 1;
    let run = |start: usize, end: usize| {
        let (gain, at) = sums.best_split(start, end);
        // Floats that are not negative order as their bits do.
        (gain.max(0.0).to_bits(), start, at, end)
    };
    let (mut runs, mut ends) =
        (std::collections::BinaryHeap::from([run(0, values)]), vec![0, values]);
    let mut steps = 0;
    while let Some((1.., start, at, end)) =
        runs.pop().filter(|_| ends.len() <= count && steps < MOST_STEPS)
    {
        ends.push(at);
        runs.extend([run(start, at), run(at, end)]);
        steps += end - start;
    }
    ends.into_iter().sorted().collect()
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    fn error(values: &[f64], starts: &[usize]) -> f64 {
        let ends = [0].into_iter().chain(starts.iter().copied()).chain([values.len()]);
        let squares = |run: &[f64]| {
            run.iter()
                .map(|x| (x - run.iter().sum::<f64>() / run.len() as f64).powi(2))
                .sum::<f64>()
        };
        ends.tuple_windows().map(|(start, end)| squares(&values[start..end])).sum()
    }

    #[test]
    fn it_equals_brute_force_on_small_inputs() {
        let rng = &mut rand_pcg::Pcg64Mcg::seed_from_u64(1);
        for _ in 0..300 {
            let values = (0..rng.random_range(1..=10))
                .map(|_| f64::from(rng.random_range(1..30)))
                .collect_vec();
            let most = rng.random_range(1..=values.len());
            let best = (1..values.len())
                .combinations(most - 1)
                .map(|starts| error(&values, &starts))
                .fold(f64::INFINITY, f64::min);
            assert!(
                (error(&values, &starts(&values, most)) - best).abs() < 1e-6,
                "{values:?} in {most}"
            );
        }
    }

    #[test]
    fn on_a_large_input_it_finds_the_steps() {
        let values = (0..60_000).map(|at| f64::from(at / 12_000 % 3 * 50 + at % 2)).collect_vec();
        assert_eq!(starts(&values, 5), [12_000, 24_000, 36_000, 48_000]);
    }
}
