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
