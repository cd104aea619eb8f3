//! How many distinct values a table has, from those of its sample.

/// A sample holds d values, with these numbers of rows: f₁ of them once and f₂ twice.
#[derive(Debug, Clone, Copy, Default)]
pub struct Frequencies {
    all: f64,
    once: f64,
    twice: f64,
}

impl Frequencies {
    /// Those of so many rows that all differ.
    pub fn unique(rows: usize) -> Self {
        Self { all: rows as f64, once: rows as f64, twice: 0.0 }
    }

    /// From a good hash of each row's value, by linear probing. A slot holds a hash, with its rows up to 3 in place
    /// of its lowest two bits.
    pub fn of_hashes(hashes: &[u64]) -> Self {
        const ROWS: u64 = 0b11;
        let mut slots = vec![0_u64; (hashes.len() * 3 / 2 + 1).next_power_of_two()];
        let last = slots.len() - 1;
        for &hash in hashes {
            let mut at = (hash >> 32) as usize & last;
            while slots[at] != 0 && slots[at] | ROWS != hash | ROWS {
                at = (at + 1) & last;
            }
            slots[at] = (hash & !ROWS) | ROWS.min((slots[at] & ROWS) + 1);
        }
        slots.iter().map(|slot| (slot & ROWS) as usize).collect()
    }

    /// Chao and Lin's lower bound for sampling without replacement (2012), where the sample is a share q of the rows:
    ///
    /// ```text
    /// values = d + f₁² / (2·f₂ + f₁ · q / (1 − q))
    /// ```
    pub fn distinct(self, share: f64) -> f64 {
        let Self { all, once, twice } = self;
        let unseen = once * once * (1.0 - share) / (2.0 * twice * (1.0 - share) + once * share);
        all + if once > 0.0 { unseen } else { 0.0 }
    }

    /// The same for a thin sample of n `rows`, where there are at `most` so many values. The lower bound L is right if the
    /// values are equally frequent, and far too low if many are rare. So it is drawn toward an upper one, the more so the
    /// more rows have a value to themselves. The 3 in the exponent suits the groups of TPC-DS, which are of both kinds.
    ///
    /// ```text
    /// U = min(most, d + f₁ · (1 − q) / q)        values = L · (U / L)^(f₁ / 3n)
    /// ```
    pub fn distinct_up_to(self, most: f64, rows: f64, share: f64) -> f64 {
        let upper = most.min(self.all + self.once * (1.0 - share) / share);
        let lower = self.distinct(share).min(upper);
        if lower > 0.0 { lower * (upper / lower).powf(self.once / (3.0 * rows)) } else { 0.0 }
    }
}

/// From each value's rows.
impl FromIterator<usize> for Frequencies {
    fn from_iter<I: IntoIterator<Item = usize>>(sizes: I) -> Self {
        let (mut all, mut once, mut twice) = (0_u32, 0_u32, 0_u32);
        for size in sizes {
            (all, once, twice) = (
                all + u32::from(size > 0),
                once + u32::from(size == 1),
                twice + u32::from(size == 2),
            );
        }
        Self { all: all.into(), once: once.into(), twice: twice.into() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hashes_that_want_one_slot_are_counted_apart() {
        let last = u64::MAX << 32;
        let hashes = [0, 4, 4, last, last | 4, last | 4, last | 8, last | 8, last | 8, last | 8, 8];
        let Frequencies { all, once, twice } = Frequencies::of_hashes(&hashes);
        assert_eq!([all, once, twice], [6.0, 3.0, 2.0]);
    }
}
