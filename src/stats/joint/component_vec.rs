//! One number for each component, side by side, so that arithmetic on them vectorises.

use std::ops::{Add, Mul, Sub};

/// The number of components. Half as many fit clearly worse, and twice as many little better.
pub const COMPONENTS: usize = 64;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ComponentVec(pub [f32; COMPONENTS]);

impl ComponentVec {
    pub const ZERO: Self = Self::splat(0.0);

    pub const fn splat(value: f32) -> Self {
        Self([value; COMPONENTS])
    }

    #[inline(always)]
    #[must_use]
    pub fn map(mut self, mut change: impl FnMut(f32) -> f32) -> Self {
        self.0.iter_mut().for_each(|value| *value = change(*value));
        self
    }

    #[inline(always)]
    #[must_use]
    pub fn zip(mut self, other: Self, combine: impl Fn(f32, f32) -> f32) -> Self {
        self.0.iter_mut().zip(other.0).for_each(|(a, b)| *a = combine(*a, b));
        self
    }

    #[inline(always)]
    pub fn add_scaled(&mut self, other: &Self, factor: f32) {
        for at in 0..COMPONENTS {
            self.0[at] += other.0[at] * factor;
        }
    }

    /// Adds in eight columns first, since one running sum could not vectorise.
    #[inline(always)]
    pub fn total(self) -> f32 {
        let rows = self.0.as_chunks::<8>().0.iter();
        rows.fold([0.0; 8], |sums, row| std::array::from_fn(|at| sums[at] + row[at])).iter().sum()
    }
}

impl Add for ComponentVec {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        self.zip(other, f32::add)
    }
}

impl Sub for ComponentVec {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        self.zip(other, f32::sub)
    }
}

impl Mul for ComponentVec {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        self.zip(other, f32::mul)
    }
}

impl Mul<f32> for ComponentVec {
    type Output = Self;

    #[inline(always)]
    fn mul(self, factor: f32) -> Self {
        self.map(|value| value * factor)
    }
}

impl<'a> std::iter::Sum<&'a Self> for ComponentVec {
    #[inline(always)]
    fn sum<I: Iterator<Item = &'a Self>>(vectors: I) -> Self {
        let mut sum = Self::ZERO;
        for vector in vectors {
            sum.add_scaled(vector, 1.0);
        }
        sum
    }
}
