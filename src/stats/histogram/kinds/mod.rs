//! The classic kinds of one-column histogram. Each is a way to choose boundaries.
//!
//! The terms are those of Poosala, Ioannidis, Haas and Shekita (1996).

mod build;
mod kind;
mod p_square;
mod v_optimal;

pub use build::build;
pub use kind::HistogramKind;
pub use p_square::PSquare;
