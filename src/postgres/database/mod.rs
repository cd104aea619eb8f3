//! Reads a database: its catalog, its rows, its settings and its planner's estimates. Nothing here writes to it.

mod catalog;
mod connect;
mod import;
mod pages;
mod planner;
mod rows;
mod session;
mod settings;
mod source;
mod survey;
mod tls;

pub use catalog::CatalogTable;
pub use import::{ChosenTable, ImportOptions};
pub use planner::PlannerTable;
pub use session::{Database, is_denied};
pub use settings::ServerSettings;
pub use survey::TableState;
