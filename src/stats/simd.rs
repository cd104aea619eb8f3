//! Runs code with AVX2 where the processor has it.

/// Runs `work`, compiled a second time for AVX2 where the processor has that. Only what is inlined
/// into it gains, so mark the closure `#[inline(always)]`.
///
/// The answers are the same either way, since Rust neither fuses nor reorders arithmetic on floats.
#[inline(always)]
pub fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("popcnt") && !is_plain() {
        #[target_feature(enable = "avx2,popcnt")]
        fn wide<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        // SAFETY: the processor has just been seen to have both features.
        #[allow(unsafe_code)]
        return unsafe { wide(work) };
    }
    work()
}

#[cfg(not(test))]
const fn is_plain() -> bool {
    false
}

#[cfg(test)]
use tests::is_plain;

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use crate::{Column, ColumnType, Estimator, Query, Value};

    thread_local!(static PLAIN: Cell<bool> = const { Cell::new(false) });

    pub fn is_plain() -> bool {
        PLAIN.get()
    }

    #[test]
    fn vector_instructions_change_no_answer() {
        let answers = [false, true].map(|plain| {
            PLAIN.set(plain);
            let mut estimator = Estimator::default();
            let columns = ["x", "y"].map(|name| Column::new(name, ColumnType::Int));
            let rows =
                (0..40_000).map(|n| vec![Value::Int(n % 997), Value::Int(n % 997 / 9 + n % 5)]);
            estimator.load("t", columns.into(), rows).unwrap();
            let query = |n: i64| -> Query {
                let from = if n % 9 == 0 { "t JOIN t u USING (x)" } else { "t" };
                format!("SELECT * FROM {from} WHERE t.x > {n} AND t.y < {}", n / 4).parse().unwrap()
            };
            (0..150).for_each(|n| estimator.feedback(&query(5 * n), 20.0 * n as f64).unwrap());
            estimator.tune();
            (0..200)
                .map(|n| estimator.estimate(&query(n)).unwrap().rows.to_bits())
                .collect::<Vec<_>>()
        });
        assert_eq!(answers[0], answers[1]);
    }
}
