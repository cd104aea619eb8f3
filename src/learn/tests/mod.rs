//! Tests of learning, through the embedded estimator and with a look inside its table.

mod accuracy;
mod agreement;
mod drift;
mod helpers;
mod joins;
mod outliers;
mod refits;
mod reloads;
mod size;
