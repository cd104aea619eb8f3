//! Cuts a range at round values: multiples of 1, 2 or 5 times a power of ten, or whole units of the calendar.

use itertools::Itertools;
use jiff::civil::{Date, date};

use crate::types::{ColumnType, Interval, Key, MICROS_PER_DAY, Value};

const SECONDS: [i128; 19] = [
    1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200, 86_400,
    172_800,
];
const DAYS: [i128; 3] = [1, 2, 7];
const MONTHS: [i128; 4] = [1, 2, 3, 6];
const EPOCH: Date = date(1970, 1, 1);

/// The edges of up to `most` even parts that cover a finite `span`, ascending.
pub fn edges(kind: ColumnType, span: &Interval, most: usize) -> Vec<Key> {
    if let (Value::Float(low), Value::Float(high)) = (span.low.value(kind), span.high.value(kind)) {
        return of_floats(low, high, most)
            .unwrap_or_else(|| vec![span.low.clone(), span.high.clone()]);
    }
    let (low, high, day) = (span.low.ordinal(), span.high.ordinal(), i128::from(MICROS_PER_DAY));
    let in_days = |per_day: i128| {
        let (low, high) = (low.div_euclid(per_day), (high - 1).div_euclid(per_day) + 1);
        let days = multiples(low, high, DAYS, most).or_else(|| of_months(low, high, most))?;
        Some(days.into_iter().map(|days| days * per_day).collect())
    };
    let of_calendar = match kind {
        ColumnType::Date => in_days(1),
        ColumnType::Timestamp => {
            let steps = round_numbers()
                .take_while(|step| *step < 1_000_000)
                .chain(SECONDS.map(|it| it * 1_000_000));
            multiples(low, high, steps, most).or_else(|| in_days(day))
        }
        _ => None,
    };
    let edges = of_calendar
        .or_else(|| multiples(low, high, round_numbers(), most))
        .unwrap_or(vec![low, high]);
    edges.into_iter().map(Key::from_ordinal).dedup().collect()
}

/// 1, 2, 5, 10, 20 and so on.
fn round_numbers() -> impl Iterator<Item = i128> {
    (0..20).flat_map(|power| [1, 2, 5].map(|digit| digit * 10_i128.pow(power)))
}

/// The multiples from `low` or before to `high` or after, of the first step that makes few enough parts.
fn multiples(
    low: i128,
    high: i128,
    steps: impl IntoIterator<Item = i128>,
    most: usize,
) -> Option<Vec<i128>> {
    steps.into_iter().find_map(|step| {
        let (first, last) = (low.div_euclid(step), (high - 1).div_euclid(step) + 1);
        (last - first <= most as i128).then(|| (first..=last).map(|at| at * step).collect())
    })
}

/// In days since 1970. `None` beyond the years that the calendar has.
fn of_months(low: i128, high: i128, most: usize) -> Option<Vec<i128>> {
    let month_of = |days: i128| {
        let day =
            EPOCH.checked_add(jiff::Span::new().try_days(i64::try_from(days).ok()?).ok()?).ok()?;
        Some(12 * i128::from(day.year()) + i128::from(day.month()) - 1)
    };
    let start_of = |month: i128| {
        let first =
            Date::new(month.div_euclid(12).try_into().ok()?, month.rem_euclid(12) as i8 + 1, 1)
                .ok()?;
        Some(i128::from((first - EPOCH).get_days()))
    };
    let steps = MONTHS.into_iter().chain(round_numbers().map(|years| 12 * years));
    multiples(month_of(low)?, month_of(high - 1)? + 1, steps, most)?
        .into_iter()
        .map(start_of)
        .collect()
}

/// `None` if they are too close for any round number to lie between.
fn of_floats(low: f64, high: f64, most: usize) -> Option<Vec<Key>> {
    let width = high / 2.0 - low / 2.0;
    (width > 1e-12 * low.abs().max(high.abs()).max(1e-280)).then_some(())?;
    // In these units the span is some hundreds wide. Each edge is read as a decimal, so that it prints as one.
    let power = width.log10().floor() as i32 - 2;
    let (low, high) =
        ((low / 10_f64.powi(power)).floor(), (high / 10_f64.powi(power)).floor() + 1.0);
    let edges = multiples(low as i128, high as i128, round_numbers(), most)?;
    edges.into_iter().map(|units| format!("{units}e{power}").parse().ok().map(Key::float)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn edges_are_round_in_each_type() {
        for (kind, ends, expected) in [
            (ColumnType::Int, ["-43", "1301"], "-500 0 500 1000 1500"),
            (ColumnType::Float, ["0.13", "0.47"], "0.1 0.2 0.3 0.4 0.5"),
            (
                ColumnType::Date,
                ["2024-02-11", "2024-11-02"],
                "2024-01-01 2024-04-01 2024-07-01 2024-10-01 2025-01-01",
            ),
        ] {
            let [low, high] = ends.map(|end| Key::of(&kind.parse(end).unwrap()).unwrap());
            assert_eq!(
                edges(kind, &Interval { low, high }, 4)
                    .iter()
                    .map(|edge| edge.value(kind))
                    .join(" "),
                expected
            );
        }
    }
}
