//! Evaluates terms and expressions on sampled rows, once for each value where values repeat.

use std::hash::BuildHasher;

use itertools::Itertools;

use super::rules;
use super::sampled::SampleScanner;
use crate::query::{Clock, Expr, Program, Term};
use crate::stats::{Frequencies, Mask};
use crate::types::{Column, Value};

impl SampleScanner<'_> {
    /// Rows on which the term has no value pass as often as the others. Returns whether there are any.
    pub(super) fn evaluate(&self, term: &Term, mask: &mut Mask) -> bool {
        let (mut test, tried) = (Program::of_term(term, &self.schema.columns), mask.count());
        let mut undecided = Mask::none(self.sample.len());
        if let [only] = term.columns()[..]
            && 2 * tried > self.sample.column(only).code_count()
        {
            let (column, kind) = (self.sample.column(only), self.schema.kind(only));
            // Values are read far faster in their own order than in that of the rows.
            let mut by_code = vec![None; column.code_count()];
            mask.for_each(|row| by_code[column.codes()[row] as usize] = Some(true));
            let mut is_decided = true;
            for (outcome, code) in
                by_code.iter_mut().zip(0..).filter(|(wanted, _)| wanted.is_some())
            {
                *outcome =
                    test.test(|_| column.value(code).map_or(Value::Null, |key| key.value(kind)));
                is_decided &= outcome.is_some();
            }
            if !is_decided {
                undecided = Mask::of(column.codes(), |&code| by_code[code as usize].is_none());
                undecided.keep_only(mask);
            }
            mask.keep_only(&Mask::of(column.codes(), |&code| by_code[code as usize] == Some(true)));
        } else {
            let (columns, rows) = (term.columns(), mask.to_vec());
            for rows in rows.chunks(256) {
                columns.iter().for_each(|&column| self.sample.column(column).fetch(rows));
                for &row in rows {
                    let outcome = test.test(|column| self.value(row, column));
                    mask.remove_if(row, outcome != Some(true));
                    if outcome.is_none() {
                        undecided.flip(row);
                    }
                }
            }
        }
        let decided = tried - undecided.count();
        if decided < tried {
            let rate =
                if decided > 0 { mask.count() as f64 / decided as f64 } else { rules::INEQUALITY };
            let passes = |at: usize| ((at + 1) as f64 * rate).round() > (at as f64 * rate).round();
            undecided
                .rows()
                .enumerate()
                .filter(|(at, _)| passes(*at))
                .for_each(|(_, row)| mask.flip(row));
        }
        decided < tried
    }

    /// A column that could hold an expression, and its value in each of the `rows` where it has one.
    /// `None` if it cannot be evaluated.
    pub fn values(
        &self,
        rows: &[usize],
        expr: &Expr<usize>,
        clock: &Clock,
    ) -> Option<(Column, Vec<Option<Value>>)> {
        let mut program = Program::new(expr.clone(), &self.schema.columns, clock).ok()?;
        let (described, mut of_row) =
            (program.column("")?, |row: usize| program.value(|column| self.value(row, column)));
        let values = match expr.columns()[..] {
            [only] if 2 * self.sample.column(only).code_count() < rows.len() => {
                let column = self.sample.column(only);
                let mut by_code = vec![None; column.code_count()];
                rows.iter()
                    .map(|&row| {
                        by_code[column.codes()[row] as usize]
                            .get_or_insert_with(|| of_row(row))
                            .clone()
                    })
                    .collect()
            }
            _ => rows.iter().map(|&row| of_row(row)).collect(),
        };
        Some((described, values))
    }

    /// How often the values of `keys` come up among some rows, unless one cannot be evaluated.
    pub fn group_sizes(
        &self,
        rows: &Mask,
        keys: &[Expr<usize>],
        clock: &Clock,
    ) -> Option<Frequencies> {
        /// Up to this many combinations of codes are counted in an array.
        const MOST_DENSE: usize = 1 << 17;
        let plain = keys.iter().filter_map(|key| match key {
            Expr::Column(column) => Some(self.sample.column(*column)),
            _ => None,
        });
        let columns = plain.collect_vec();
        if columns.iter().any(|column| column.is_unique()) && columns.len() == keys.len() {
            return Some(Frequencies::unique(rows.count()));
        }
        let room =
            columns.iter().fold(1, |room: usize, column| room.saturating_mul(column.code_count()));
        if columns.len() == keys.len() && room <= MOST_DENSE.min(16 * rows.count()) {
            let (mut sizes, codes) = (
                vec![0_u8; room],
                columns.iter().map(|it| (it.code_count(), it.codes())).collect_vec(),
            );
            rows.for_each(|row| {
                let size = &mut sizes
                    [codes.iter().fold(0, |at, (count, codes)| at * count + codes[row] as usize)];
                *size = size.saturating_add(1);
            });
            return Some(sizes.into_iter().map(usize::from).collect());
        }
        Some(Frequencies::of_hashes(&self.fingerprints(&rows.to_vec(), keys, clock)?))
    }

    /// A hash of the values of `keys` in each of the `rows`, unless one cannot be evaluated.
    pub fn fingerprints(
        &self,
        rows: &[usize],
        keys: &[Expr<usize>],
        clock: &Clock,
    ) -> Option<Vec<u64>> {
        let hasher = foldhash::quality::FixedState::default();
        let mut hashes = vec![0; rows.len()];
        for key in keys {
            if let Expr::Column(column) = key {
                let codes = self.sample.column(*column).codes();
                hashes
                    .iter_mut()
                    .zip(rows)
                    .for_each(|(hash, &row)| *hash = hasher.hash_one((*hash, codes[row])));
            } else {
                let (_, values) = self.values(rows, key, clock)?;
                hashes
                    .iter_mut()
                    .zip(values)
                    .for_each(|(hash, value)| *hash = hasher.hash_one((*hash, value)));
            }
        }
        Some(hashes)
    }
}
