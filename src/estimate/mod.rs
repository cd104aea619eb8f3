//! From a query and its tables' statistics to an estimate. Nothing here changes a statistic.
//!
//! `request` is the way in. `bind` resolves names, `table` estimates a filter on one table, `join`
//! several tables, and `operators` all else. They are plain functions, which share one `Context`.

mod agreement;
mod answer;
mod bind;
mod context;
mod distinct;
mod join;
mod operators;
mod output;
mod plan;
mod request;
mod subplans;
mod table;

pub use answer::{Basis, Method, PATIENT, Urgency, Watch};
pub use join::{define_view, prepare};
pub use operators::{ColumnSummary, pages};
pub use output::Estimate;
pub use plan::{PlanOptions, Step, plan, subplans};
pub use request::{Extras, estimate, interpret};
pub use subplans::{NamedSubplan, check_profiled, named_subplans};
pub use table::{
    Conjunct, Evidence, Explanation, Model, SampleScanner, answer_by, baseline, best_answer,
    bias_features, calibration_for, computed_answer, correct_bias, expand,
};
