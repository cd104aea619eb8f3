//! The dashboard: read-only pages with no script, and nothing fetched from elsewhere.
//!
//! Each page has a file here, and a template of the same name in `templates`.

mod charts;
mod health;
mod joins;
mod list;
mod overview;
mod page;
mod shape;
mod statements;
mod table;

pub use joins::joins;
pub use overview::overview;
pub use page::{Asked, error};
pub use shape::shape;
pub use statements::statements;
pub use table::table;
