//! What fields of text mean: the type of a column, and how its numbers and times are spelt.

mod ambiguities;
mod codes;
mod epoch;
mod inference;
mod number;
mod spelling;
mod survey;
mod time;

pub use ambiguities::is_huge;
pub use spelling::{Spelling, is_data, read_alone};
pub use survey::ColumnSurvey;
