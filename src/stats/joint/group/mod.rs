//! A histogram on a group of columns. Each kind is a way to choose its boxes.

mod build;
mod cuboid;
mod grid;
mod histogram;
mod holes;
mod kind;

pub use cuboid::{Cuboid, Measure};
pub use histogram::{Group, Overlap};
pub use kind::GroupKind;
