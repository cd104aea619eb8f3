//! Equi-depth boundaries in one pass, with no values kept: the P² algorithm (Jain and Chlamtac, 1985).

use crate::types::{ColumnType, Interval, Key, Value};

/// A marker at each boundary. Each value moves them toward their quantiles, along a parabola.
#[derive(Debug, Clone)]
pub struct PSquare {
    buckets: usize,
    kind: ColumnType,
    heights: Vec<f64>,
    /// How many values lie below each marker.
    ranks: Vec<f64>,
}

fn height(kind: ColumnType, key: &Key) -> f64 {
    match key.value(kind) {
        // Halved, so that the difference of two extremes is finite.
        Value::Float(x) => x / 2.0,
        _ => key.ordinal() as f64,
    }
}

impl PSquare {
    /// Each value costs time in proportion to the buckets, so there are no more than this.
    const MOST_BUCKETS: usize = 128;

    pub fn new(buckets: usize) -> Self {
        Self {
            buckets: buckets.min(Self::MOST_BUCKETS),
            kind: ColumnType::Unknown,
            heights: Vec::new(),
            ranks: Vec::new(),
        }
    }

    pub fn add<'k>(&mut self, kind: ColumnType, keys: impl Iterator<Item = &'k Key>) {
        self.kind = kind;
        keys.filter(|key| kind != ColumnType::Text && kind.is_finite(key))
            .for_each(|key| self.observe(height(kind, key)));
    }

    fn observe(&mut self, value: f64) {
        let (last, above) = (self.buckets, self.heights.partition_point(|&height| height <= value));
        if self.heights.len() <= last {
            self.ranks.push(self.heights.len() as f64);
            return self.heights.insert(above, value);
        }
        let (heights, ranks) = (&mut self.heights, &mut self.ranks);
        (heights[0], heights[last]) = (heights[0].min(value), heights[last].max(value));
        ranks[above.clamp(1, last)..].iter_mut().for_each(|rank| *rank += 1.0);
        for at in 1..last {
            let behind = at as f64 * ranks[last] / last as f64 - ranks[at];
            let (before, after) = (ranks[at] - ranks[at - 1], ranks[at + 1] - ranks[at]);
            if (behind >= 1.0 && after > 1.0) || (behind <= -1.0 && before > 1.0) {
                let step = behind.signum();
                let (rise, onward) = (
                    (heights[at] - heights[at - 1]) / before,
                    (heights[at + 1] - heights[at]) / after,
                );
                let curved = heights[at]
                    + step * ((before + step) * onward + (after - step) * rise) / (before + after);
                let straight = heights[at] + step * if step > 0.0 { onward } else { rise };
                heights[at] = if heights[at - 1] < curved && curved < heights[at + 1] {
                    curved
                } else {
                    straight
                };
                ranks[at] += step;
            }
        }
    }

    /// The boundaries between buckets.
    pub fn cuts(&self, kind: ColumnType) -> Vec<Key> {
        let key = |&height: &f64| {
            if kind == ColumnType::Float {
                Key::float(2.0 * height)
            } else {
                Key::from_ordinal(height.round() as i128)
            }
        };
        self.heights.iter().take(self.buckets).skip(1).map(key).collect()
    }

    /// How many of the spans between markers start in a range that [`Self::cuts`] bound.
    pub fn share_in(&self, range: &Interval) -> f64 {
        let starts =
            self.cuts(self.kind).into_iter().filter(|cut| range.low <= *cut && *cut < range.high);
        (starts.count() as f64).max(1.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_markers_find_the_quartiles() {
        let keys: Vec<_> =
            (0..20_000_i64).map(|n| Key::Ordinal((n * 7919 % 20_000).pow(2))).collect();
        let mut markers = PSquare::new(4);
        markers.add(ColumnType::Int, keys.iter());
        let roots: Vec<_> = markers
            .cuts(ColumnType::Int)
            .iter()
            .map(|cut| ((cut.ordinal() as f64).sqrt() / 500.0).round())
            .collect();
        assert_eq!(roots, [10.0, 20.0, 30.0]);
    }
}
