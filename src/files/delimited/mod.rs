//! CSV and its kin: lines of text whose fields are parted by a delimiter.

mod layout;
mod lookout;
mod psql;
mod records;

pub use layout::Layout;
pub use records::DelimitedRecords;
