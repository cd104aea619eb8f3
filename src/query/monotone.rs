//! Turns a comparison of a monotone function of one column into ranges of that column.
//!
//! Such a function is below a constant, equal to it and above it in three runs of keys. Bisection finds
//! where each run ends, so no function needs an inverse of its own.

use std::cmp::Ordering;

use itertools::Itertools;

use super::expr::Expr;
use super::functions::{Datum, Type, shortened};
use super::program::Program;
use crate::types::{Column, ColumnType, Interval, Key, Value, ValueSet};

/// Each takes some hundreds of evaluations, so a longer list is quicker to test on the sample.
const MOST_CONSTANTS: usize = 200;

/// The microseconds by which clocks are put back.
const SHIFTS: [i64; 2] = [1_800_000_000, 3_600_000_000];

/// A function of one column whose keys are ordinals.
pub struct Monotone {
    program: Program,
    column: usize,
    kind: Type,
}

impl Monotone {
    pub fn new(program: Program, columns: &[Column]) -> Option<Self> {
        let column = program.monotone_column()?;
        let kind = Type::of_column(&columns[column]);
        let is_ordinal = kind.held_as().is_number() || kind.held_as().is_time();
        is_ordinal.then_some(Self { program, column, kind })
    }

    /// Most floats are no short decimal, and are taken for the nearest that is.
    fn value_at(&self, key: i64) -> Value {
        match Key::Ordinal(key).value(self.kind.held_as()) {
            Value::Float(x) if self.kind == Type::Numeric => Value::Float(shortened(x)),
            value => value,
        }
    }

    fn order(&mut self, key: i64, constant: &Datum) -> Option<Ordering> {
        let value = self.value_at(key);
        self.program.run(|_| value.clone()).compare(constant)
    }

    /// The least and the greatest key that is finite.
    fn ends(&self) -> [i64; 2] {
        match self.kind.held_as() {
            ColumnType::Float => [f64::MIN, f64::MAX].map(|x| Key::float(x).ordinal() as i64),
            _ => [i64::MIN + 1, i64::MAX - 1],
        }
    }

    /// The keys at which a run starts. The search goes outward from 0, since a function may fail at the far ends.
    fn cuts(&mut self, constant: &Datum) -> Option<Vec<i64>> {
        let mut cuts = Vec::new();
        for end in self.ends() {
            let (mut inner, last) = (0_i64, self.order(end, constant));
            let mut order = Some(self.order(0, constant)?);
            while order.is_some() && order != last {
                let mut outer = end;
                while inner.abs_diff(outer) > 1 {
                    let middle = i64::midpoint(inner, outer);
                    *(if self.order(middle, constant) == order {
                        &mut inner
                    } else {
                        &mut outer
                    }) = middle;
                }
                cuts.push(inner.max(outer));
                (inner, order) = (outer, self.order(outer, constant));
                (cuts.len() <= 6).then_some(())?;
            }
        }
        cuts.iter().all(|&cut| self.is_steady_around(cut, constant)).then_some(cuts)
    }

    /// A local time does turn back, within the hour in which its clocks do.
    fn is_steady_around(&mut self, cut: i64, constant: &Datum) -> bool {
        self.kind.held_as() != ColumnType::Timestamp
            || SHIFTS.into_iter().all(|shift| {
                let keys = [-shift, -1, 0, shift - 1].map(|by| cut.saturating_add(by));
                let orders =
                    keys.into_iter().filter_map(|key| self.order(key, constant)).collect_vec();
                orders.is_sorted() || orders.iter().rev().is_sorted()
            })
    }

    /// The values for which a `condition` is true, and those for which it is false. It compares this function
    /// with some `constants`, and nothing else.
    pub(super) fn split(
        mut self,
        condition: &Expr<usize>,
        constants: &[&Expr<usize>],
        columns: &[Column],
    ) -> Option<(usize, [ValueSet; 2])> {
        (constants.len() <= MOST_CONSTANTS).then_some(())?;
        let (kind, [least, greatest]) = (self.kind.held_as(), self.ends());
        // The infinities, and NaN above them, are runs of their own.
        let mut cuts = vec![kind.domain().low.ordinal() as i64, least, 0, greatest + 1];
        cuts.extend((kind == ColumnType::Float).then(|| greatest + 2));
        for constant in constants {
            match Program::of_bound(constant, columns).run(|_| Value::Null) {
                Datum::Null => {}
                constant => cuts.extend(self.cuts(constant)?),
            }
        }
        let starts = cuts.into_iter().sorted_unstable().dedup().map(Key::Ordinal);
        let runs = starts
            .chain([Key::End])
            .tuple_windows()
            .map(|(low, high)| Interval { low, high })
            .collect_vec();
        let (below, above) = runs.split_at(runs.partition_point(|run| run.low < Key::Ordinal(0)));
        let (mut condition, mut sets) =
            (Program::of_bound(condition, columns), [Vec::new(), Vec::new()]);
        for outward in [below.iter().rev().collect_vec(), above.iter().collect()] {
            // Where the function overflows, the run before goes on.
            let mut truth = None;
            for run in outward {
                let value =
                    self.value_at(0.clamp(run.low.ordinal(), run.high.ordinal() - 1) as i64);
                match condition.run(|_| value.clone()) {
                    Datum::Failed => {}
                    outcome => truth = outcome.truth(),
                }
                truth.into_iter().for_each(|truth| sets[usize::from(!truth)].push(run.clone()));
            }
        }
        let on_null = condition.run(|_| Value::Null).truth();
        let [yes, no] = sets.map(|runs| ValueSet::of(kind, runs));
        Some((
            self.column,
            [yes.with_null(on_null == Some(true)), no.with_null(on_null == Some(false))],
        ))
    }

    /// The range of its values over a range of the column, and how many there are if they are few.
    pub fn image(mut self, range: &Interval) -> Option<(Interval, Option<f64>)> {
        const PROBES: i128 = 1024;
        let (low, last) = (range.low.ordinal(), range.high.ordinal() - 1);
        let key_at = |probe: i128| {
            let value = self.value_at((low + (last - low) * probe / PROBES) as i64);
            Key::of(&self.program.value(|_| value.clone())?)
        };
        let keys: Vec<_> = (0..=PROBES).map(key_at).dedup().collect::<Option<_>>()?;
        let is_few = 2 * keys.len() < PROBES as usize;
        let (least, greatest) = keys.iter().minmax().into_option()?;
        Some((
            Interval { low: least.clone(), high: greatest.next() },
            is_few.then_some(keys.len() as f64),
        ))
    }
}
