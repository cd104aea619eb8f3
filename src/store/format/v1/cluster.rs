//! A cluster's log and its snapshots.

use super::reader::{Reader, read, unknown, whole};
use super::table::{cause, part, read_entry, read_manifest, table, version};
use super::values::{table_name, table_ref};
use crate::error::Result;
use crate::store::format::seal::seal_message;
use crate::store::format::v2;

pub fn log_message(bytes: &[u8]) -> Result<v2::LogMessage> {
    use v2::log_message::{Body, Heartbeat, Part, Tune};
    whole(bytes, |r| {
        let message = read!(r => v2::LogMessage { node, number });
        let body = match r.get()? {
            0 => Body::Heartbeat(read!(r => Heartbeat { name, applied })),
            1 => Body::Leave(true),
            2 => Body::Part(read!(r => Part { format: 1, index, of, bytes })),
            3 => Body::Tune(read!(r => Tune { only: r.option(table_name)? })),
            other => return unknown(other),
        };
        Ok(v2::LogMessage { body: Some(body), ..message })
    })
}

/// Each part keeps its name, by which later checkpoints refer to it. One that every node has is empty.
fn checkpoint(r: &mut Reader) -> Result<v2::Checkpoint> {
    let checkpoint = read!(r => v2::Checkpoint {
        table: Some(table_name(r)?),
        manifest: Some(read_manifest(r)?),
    });
    let parts = (0..4).map(|place| match r.get::<Vec<u8>>()? {
        bytes if bytes.is_empty() => Ok(bytes),
        bytes => Ok(seal_message(&part(place, &bytes)?)),
    });
    Ok(v2::Checkpoint { parts: parts.collect::<Result<_>>()?, ..checkpoint })
}

pub fn mutation(bytes: &[u8]) -> Result<v2::Mutation> {
    use v2::mutation::{Adopt, Append, Kind, Put, RollBack};
    let write = |r: &mut Reader| {
        Ok(read!(r => v2::Write { table: Some(table_name(r)?), entry: Some(read_entry(r)?) }))
    };
    whole(bytes, |r| {
        let kind = match r.get()? {
            0 => Kind::Append(read!(r => Append { writes: r.list(write)? })),
            1 => Kind::Put(read!(r => Put {
                name: Some(table_ref(r)?),
                table: Some(table(r)?),
                cause: cause(r)?,
                max_tables,
            })),
            2 => Kind::RollBack(
                read!(r => RollBack { name: Some(table_ref(r)?), version: Some(version(r)?) }),
            ),
            3 => Kind::Drop(table_ref(r)?),
            4 => Kind::Adopt(
                read!(r => Adopt { base: Some(version(r)?), checkpoint: Some(checkpoint(r)?) }),
            ),
            other => return unknown(other),
        };
        Ok(read!(r => v2::Mutation { kind: Some(kind) }))
    })
}

fn position(r: &mut Reader) -> Result<v2::LogPosition> {
    let member =
        |r: &mut Reader| Ok((r.get()?, read!(r => v2::Member { name, seen_millis, applied, lag })));
    Ok(read!(r => v2::LogPosition {
        log_began,
        applied,
        applied_millis,
        resume,
        members: r.list(member)?.into_iter().collect(),
        has_diverged,
    }))
}

pub fn log_position(bytes: &[u8]) -> Result<v2::LogPosition> {
    whole(bytes, position)
}

pub fn snapshot_pointer(bytes: &[u8]) -> Result<v2::SnapshotPointer> {
    whole(bytes, |r| {
        Ok(read!(r => v2::SnapshotPointer {
            subject,
            first_sequence,
            parts,
            digest: r.wide()?,
            position: Some(position(r)?),
            format: 1,
        }))
    })
}
