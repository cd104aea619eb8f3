//! Fits the correction for a shape, the likely range and the track records to a new mixture's errors.
//!
//! A mixture nearly gives the counts that it was fitted to. Its errors show only on reports that were held back
//! from it, so those are scored, as in cross-conformal prediction (Vovk, 2015).

use itertools::Itertools;

use crate::estimate::{Basis, Evidence};
use crate::learn::models::Scores;
use crate::stats::{BiasModel, Mixture, Report, RollingQuantile, Table};

/// The correction is in turn fitted without each of this many parts of the reports, and scored on that.
const PARTS: usize = 5;

/// A mixture, and exact reports that it has not seen.
pub struct Fold<'a> {
    pub mixture: Mixture,
    pub held_back: Vec<&'a Report>,
}

/// It leaves the table with the mixture of one of the folds.
pub fn rescore(table: &mut Table, folds: &[Fold]) {
    // Beside a current sample, the mixture has too small a part in the errors to make the old ones misleading.
    if !table.matches_load() {
        table.learnt.bias = BiasModel::default();
        for basis in [Basis::SelfTuning, Basis::Sample] {
            table.learnt.calibration[basis as usize] = RollingQuantile::default();
        }
    }
    // The correction is of the estimates at one prior strength, so that is settled first.
    let score_all =
        |table: &mut Table| Vec::from_iter((0..PARTS).map(|it| score(table, folds, it)));
    let (strength, mut scores) = (table.learnt.prior_strength.get(), score_all(table));
    scores.iter().flatten().for_each(|scores| scores.record_strength(&mut table.learnt));
    if table.learnt.prior_strength.get() != strength {
        scores = score_all(table);
    }
    let start = table.learnt.bias.clone();
    for part in 0..PARTS {
        let others =
            scores.iter().enumerate().filter(|(at, _)| *at != part).flat_map(|(_, scores)| scores);
        fit_bias(table, &start, &others.collect_vec());
        score(table, folds, part).iter().for_each(|scores| scores.record_error(&mut table.learnt));
    }
    fit_bias(table, &start, &scores.iter().flatten().collect_vec());
}

fn score(table: &mut Table, folds: &[Fold], part: usize) -> Vec<Scores> {
    let mut scores = Vec::new();
    for fold in folds {
        table.learnt.mixture = Some(fold.mixture.clone());
        let reports = fold.held_back.iter().skip(part).step_by(PARTS);
        scores.extend(
            reports.map(|it| Scores::of(&Evidence::new(table, &it.predicate), it.rows.get())),
        );
    }
    scores
}

fn fit_bias(table: &mut Table, start: &BiasModel, scores: &[&Scores]) {
    table.learnt.bias.weights = start.weights.clone();
    table.learnt.bias.fit(&scores.iter().filter_map(|scores| scores.miss()).collect_vec());
}
