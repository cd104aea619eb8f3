//! Conversions between the protobuf messages and histune's own types.

mod error;
#[cfg(feature = "server")]
mod estimate;
#[cfg(feature = "server")]
mod query;
#[cfg(feature = "server")]
mod rows;
#[cfg(feature = "server")]
mod statement;
#[cfg(feature = "server")]
mod table;
mod value;

#[cfg(feature = "server")]
pub use statement::statement;
#[cfg(feature = "server")]
pub use table::{describe, group, histograms, profile, settings, table_version};

#[cfg(feature = "server")]
pub use estimate::{method, page_bytes, plan_options, with_profile};

/// The messages of the gRPC API, generated from `proto/histune/v1`.
#[allow(missing_docs, clippy::all)]
pub mod proto {
    include!(concat!(env!("OUT_DIR"), "/histune.v1.rs"));
}

/// Where a daemon listens unless it is told otherwise.
pub const DEFAULT_ADDRESS: &str = "127.0.0.1:7433";
/// The largest response. A table's histograms must fit in one.
pub const MESSAGE_BYTES: usize = 64 << 20;

impl From<String> for proto::Query {
    fn from(sql: String) -> Self {
        Self { form: Some(proto::query::Form::Sql(sql)), ..Self::default() }
    }
}

impl From<&str> for proto::Query {
    fn from(sql: &str) -> Self {
        sql.to_owned().into()
    }
}

impl From<proto::Relation> for proto::Query {
    fn from(relation: proto::Relation) -> Self {
        Self { form: Some(proto::query::Form::Relation(relation)), ..Self::default() }
    }
}

impl<Q: Into<proto::Query>> From<Q> for proto::EstimateRequest {
    fn from(query: Q) -> Self {
        Self { query: Some(query.into()), ..Self::default() }
    }
}

impl proto::Report {
    /// A report that `query` returned `rows`.
    pub fn new(query: impl Into<proto::Query>, rows: f64) -> Self {
        Self { query: Some(query.into()), rows, ..Self::default() }
    }
}

impl std::fmt::Display for proto::Version {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{}.{}", self.checkpoint, self.position)
    }
}

impl From<proto::DeclareTableRequest> for proto::load_table_request::Start {
    /// The start of a load of a table with this structure.
    fn from(profile: proto::DeclareTableRequest) -> Self {
        let proto::DeclareTableRequest {
            table,
            rows: _,
            columns,
            key,
            settings,
            foreign_keys,
            view,
            groups,
            annotations,
            afresh,
        } = profile;
        Self {
            table,
            columns,
            key,
            settings,
            foreign_keys,
            view,
            groups,
            annotations,
            afresh,
            sampled_share: 0.0,
        }
    }
}
