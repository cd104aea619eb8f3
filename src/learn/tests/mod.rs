//! Tests of learning, through the embedded estimator and with a look inside its table.

mod accuracy;
mod drift;
mod helpers;
mod outliers;
mod refits;
mod size;
