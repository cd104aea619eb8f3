//! Every operator but a filter and a join.
//!
//! Each result gets a profile, from which the next operator is estimated as if it were a blind table. Most
//! also get a model, by which a filter on the result is traced back to the rows that it came from.
//!
//! | files | job |
//! |---|---|
//! | `profile`, `derived` | a result's columns, and the input that stands for it |
//! | `correlation` | an operator within a subquery that reads the outer query's columns |
//! | `groups`, `group_sizes`, `group_values` | how many groups there are, how large, and with what aggregates |
//! | `recall` | what one call has found of groups, for the next |
//! | `aggregate`, `grouped` | GROUP BY and DISTINCT, and a filter on their results |
//! | `sets`, `limit`, `passed_on` | set operations and LIMIT, and the same |
//! | `select_list`, `ranks`, `returned` | window functions, VALUES, and functions that return sets |

mod aggregate;
mod correlation;
mod derived;
mod group_sizes;
mod group_values;
mod grouped;
mod groups;
mod limit;
mod passed_on;
mod profile;
mod ranks;
mod recall;
mod returned;
mod select_list;
mod sets;

pub use aggregate::{Grouping, aggregate, distinct};
pub use derived::guessed;
pub use limit::{closed, limit, one_row};
pub use passed_on::only_value;
pub use profile::{ColumnSummary, pages, summaries_of};
pub use returned::{functions, values};
pub use select_list::select_list;
pub use sets::{recursion, set_operation};
