//! Models of several columns together: the mixture, and the histograms on groups of columns.
//!
//! Both see a column through an `Axis`, which cuts it into a few bins.

mod axis;
mod component_vec;
mod group;
mod marginals;
mod mixture;

pub use axis::Axis;
pub use component_vec::{COMPONENTS, ComponentVec};
pub use group::{Cuboid, Group, GroupKind, Measure, Overlap};
pub use marginals::{BLOCK, Marginals};
pub use mixture::{BinnedConjunct, Mixture};
