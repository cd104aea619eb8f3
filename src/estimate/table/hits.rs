//! What the number of sampled rows that pass says about the whole table.

/// Chance explains up to this many standard deviations: the three-sigma rule.
pub const CHANCE: f64 = 3.0;

/// How many of the sampled rows pass.
#[derive(Debug, Clone, Copy)]
pub struct Hits {
    pub passing: f64,
    pub sampled: f64,
    /// The rows that the sample was drawn from.
    pub population: f64,
    /// How many times its due share the sample holds of rows like these.
    pub excess: f64,
    /// Whether the outcome of some rows could not be told.
    pub are_guessed: bool,
}

impl Hits {
    /// The rows of a table of `rows` that pass, given that the model expects `prior` of them.
    ///
    /// The h hits among n sampled rows are counted, and the other N − n rows get the posterior mean
    /// of the selectivity. That assumes Poisson hits and a gamma prior whose mean p is the model's
    /// selectivity, and whose shape a is `strength`. With many hits the sample decides, and with
    /// none the model does. e is [`Self::excess`].
    ///
    /// ```text
    /// p        = max(prior / rows, min(h, 1) / n, (h − 3√h) / n)
    /// estimate = rows / N · (h + (N − n) · (h + a) / (n·e + a / p))
    /// ```
    pub fn blend(self, prior: f64, rows: f64, strength: f64) -> f64 {
        let Self { passing, sampled, population, excess, .. } = self;
        if rows <= 0.0 {
            return prior;
        }
        // Hits show that rows exist, whatever the model thinks: one, or what chance cannot explain.
        let proven_hits = passing.min(1.0).max(passing - CHANCE * passing.sqrt());
        let prior_mean = (prior / rows).max(proven_hits / sampled);
        let posterior_mean = (passing + strength) / (sampled * excess + strength / prior_mean);
        rows * (passing + (population - sampled) * posterior_mean) / population
    }

    /// Whether a true count of `rows` is beyond what chance allows, or `None` if both it and the
    /// hits are too few to tell. Hits are binomial with the sampling fraction f, and so nearly normal:
    ///
    /// ```text
    /// |h − f·rows| > 3·√(m·(1 − f)) + SLACK·m,  with m = max(h, f·rows)
    /// ```
    pub fn contradict(self, rows: f64) -> Option<bool> {
        /// The share of a count by which it may differ on top of chance, as a live table does.
        /// Empirical: ±1 %.
        const SLACK: f64 = 0.03;
        /// Under this many hits, found or due, three standard deviations are nearly the whole
        /// count. Empirical: ±6 %.
        const TELLING: f64 = 12.0;
        let fraction = self.sampled / self.population;
        let larger = self.passing.max(rows * fraction);
        let allowed = CHANCE * (larger * (1.0 - fraction)).sqrt() + SLACK * larger;
        (larger >= TELLING && !self.are_guessed)
            .then(|| (self.passing - rows * fraction).abs() > allowed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hits(passing: f64) -> Hits {
        Hits { passing, sampled: 1000.0, population: 100_000.0, excess: 1.0, are_guessed: false }
    }

    #[test]
    fn the_examples_of_the_manual() {
        assert_eq!(hits(0.0).blend(50.0, 100_000.0, 1.0).round(), 33.0);
        assert_eq!(hits(3.0).blend(50.0, 100_000.0, 1.0).round(), 201.0);
    }

    #[test]
    fn a_sample_that_favours_the_rows_and_a_grown_table_are_allowed_for() {
        let favoured = Hits { excess: 3.0, ..hits(3.0) };
        assert_eq!(favoured.blend(100.0, 200_000.0, 1.0).round(), 204.0);
    }

    #[test]
    fn many_hits_overrule_a_model_that_expects_next_to_none() {
        // p = (100 − 30) / 1000, so 100 + 99,000 × 101 / (1000 + 1 / 0.07).
        assert_eq!(hits(100.0).blend(0.01, 100_000.0, 1.0).round(), 9958.0);
    }

    #[test]
    fn a_count_contradicts_the_hits_only_beyond_chance() {
        // 100 hits allow 3 × √99 + 3 = 32.8 fewer.
        assert_eq!(hits(100.0).contradict(6750.0), Some(false));
        assert_eq!(hits(100.0).contradict(6700.0), Some(true));
        assert_eq!(hits(0.0).contradict(1100.0), None);
        assert_eq!(hits(0.0).contradict(1200.0), Some(true));
    }
}
