//! The backing sample: a reservoir of rows, held by column, with bitmaps to filter it by.

mod bitmaps;
mod column;
mod distinct;
mod reservoir;

pub use bitmaps::{Bitmaps, Mask};
pub use column::{SampleColumn, Selection};
pub use distinct::Frequencies;
pub use reservoir::{Sample, Slot};
