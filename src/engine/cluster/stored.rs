//! Maps what a cluster writes to its stored messages, and back.

use std::collections::BTreeMap;

use super::members::{Member, Members};
use super::message::{Body, LogMessage, SnapshotPointer};
use super::position::LogPosition;
use crate::engine::mutation::{Mutation, Write};
use crate::error::Result;
use crate::store::v2::{self, log_message, mutation};
use crate::store::{Stored, known, records, same_fields, transparent};

same_fields! {
    LogMessage { node, number, body }
    Write { table, entry }
    Member { name, seen_millis, applied, lag }
    LogPosition { log_began, applied, applied_millis, resume, members, has_diverged }
    SnapshotPointer { subject, first_sequence, parts, digest, position, format }
}

records!(Mutation);

transparent!(Members => BTreeMap<u64, v2::Member>);

impl Stored<Option<log_message::Body>> for Body {
    fn store(&self) -> Option<log_message::Body> {
        use log_message::{Body as Kind, Heartbeat, Part, Tune};
        Some(match self {
            Self::Heartbeat { name, applied } => {
                Kind::Heartbeat(Heartbeat { name: name.clone(), applied: *applied })
            }
            Self::Leave => Kind::Leave(true),
            Self::Part { format, index, of, bytes } => Kind::Part(Part {
                format: *format,
                index: index.store(),
                of: of.store(),
                bytes: bytes.clone(),
            }),
            Self::Tune(only) => Kind::Tune(Tune { only: only.store() }),
        })
    }

    fn restore(kind: Option<log_message::Body>) -> Result<Self> {
        use log_message::{Body as Kind, Heartbeat, Part, Tune};
        Ok(match known(kind)? {
            Kind::Heartbeat(Heartbeat { name, applied }) => Self::Heartbeat { name, applied },
            Kind::Leave(_) => Self::Leave,
            Kind::Part(Part { format, index, of, bytes }) => Self::Part {
                format,
                index: Stored::restore(index)?,
                of: Stored::restore(of)?,
                bytes,
            },
            Kind::Tune(Tune { only }) => Self::Tune(Stored::restore(only)?),
        })
    }
}

impl Stored<v2::Mutation> for Mutation {
    fn store(&self) -> v2::Mutation {
        use mutation::{Adopt, Append, Kind, Put, RollBack};
        let kind = match self {
            Self::Append(writes) => Kind::Append(Append { writes: writes.store() }),
            Self::Put { name, table, cause, max_tables } => Kind::Put(Put {
                name: name.store(),
                table: table.as_ref().store(),
                cause: cause.store(),
                max_tables: max_tables.store(),
            }),
            Self::RollBack(name, version) => {
                Kind::RollBack(RollBack { name: name.store(), version: version.store() })
            }
            Self::Drop(name) => Kind::Drop(name.store()),
            Self::Adopt { base, checkpoint, table: _ } => {
                Kind::Adopt(Adopt { base: base.store(), checkpoint: checkpoint.as_ref().store() })
            }
        };
        v2::Mutation { kind: Some(kind) }
    }

    fn restore(message: v2::Mutation) -> Result<Self> {
        use mutation::{Adopt, Append, Kind, Put, RollBack};
        Ok(match known(message.kind)? {
            Kind::Append(Append { writes }) => Self::Append(Stored::restore(writes)?),
            Kind::Put(Put { name, table, cause, max_tables }) => Self::Put {
                name: Stored::restore(name)?,
                table: Box::new(Stored::restore(table)?),
                cause: Stored::restore(cause)?,
                max_tables: Stored::restore(max_tables)?,
            },
            Kind::RollBack(RollBack { name, version }) => {
                Self::RollBack(Stored::restore(name)?, Stored::restore(version)?)
            }
            Kind::Drop(name) => Self::Drop(Stored::restore(name)?),
            Kind::Adopt(Adopt { base, checkpoint }) => Self::Adopt {
                base: Stored::restore(base)?,
                checkpoint: Box::new(Stored::restore(checkpoint)?),
                table: None,
            },
        })
    }
}
