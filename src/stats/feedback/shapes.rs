//! Which shapes of query are estimated worst, for `status` and the dashboard.

use smol_str::SmolStr;

use super::moving::{MovingAverage, SlidingWindow};

/// The shapes of query that have lately added most to the error.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct ShapeErrors(pub Vec<ShapeError>);

/// A query in words, without its constants.
pub enum Shape {
    /// The conditions on one table.
    Filter(String),
    /// A join or another operator, and its tables.
    Join(String),
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct ShapeError {
    pub shape: SmolStr,
    pub is_join: bool,
    pub reports: u64,
    /// Its share of the table's recent reports.
    pub share: MovingAverage<{ SlidingWindow::LENGTH as u32 }>,
    /// What it adds to their mean log q-error.
    pub error: MovingAverage<{ SlidingWindow::LENGTH as u32 }>,
}

impl ShapeError {
    pub fn id(&self) -> u32 {
        xxhash_rust::xxh3::xxh3_64(self.shape.as_bytes()) as u32
    }

    /// The geometric mean of its recent q-errors.
    pub fn q_error(&self) -> f64 {
        (self.error.0 / self.share.0.max(f64::MIN_POSITIVE)).exp()
    }
}

impl ShapeErrors {
    const MOST: usize = 64;
    const LONGEST: usize = 240;

    /// Returns the shape's id.
    pub fn score(&mut self, shape: &Shape, q_error: f64) -> u32 {
        let is_join = matches!(shape, Shape::Join(_));
        let (Shape::Filter(shape) | Shape::Join(shape)) = shape;
        let shape = &shape[..shape.floor_char_boundary(Self::LONGEST)];
        let own = self.0.iter().position(|known| known.shape == shape).unwrap_or_else(|| {
            if self.0.len() >= Self::MOST {
                self.0.sort_by(|a, b| b.error.0.total_cmp(&a.error.0));
                self.0.pop();
            }
            self.0.push(ShapeError { shape: shape.into(), ..ShapeError::default() });
            self.0.len() - 1
        });
        self.0[own].reports += 1;
        self.0[own].is_join = is_join;
        for (at, known) in self.0.iter_mut().enumerate() {
            known.share.push(at == own);
            known.error.push(if at == own { q_error.ln() } else { 0.0 });
        }
        self.0[own].id()
    }

    /// Those that add most, the worst first. A shape that is all but exact is left out.
    pub fn worst(&self, count: usize) -> Vec<&ShapeError> {
        let mut shapes: Vec<_> = self.0.iter().filter(|shape| shape.q_error() > 1.05).collect();
        shapes.sort_by(|a, b| b.error.0.total_cmp(&a.error.0));
        shapes.truncate(count);
        shapes
    }

    pub fn bytes(&self) -> usize {
        self.0.iter().map(|known| size_of_val(known) + known.shape.len()).sum()
    }
}
