//! Moves a table's whole state out of the daemon, and into it.

use futures_util::{Stream, TryStreamExt};

use super::Service;
use crate::engine::blocking;
use crate::error::{Error, Result};
use crate::stats::{Settings, Table};
use crate::store::{Cause, pack, unpack, v1};
use crate::types::TableRef;
use crate::wire::{self, proto};

const CHUNK_BYTES: usize = 1 << 20;

impl Service {
    pub async fn export(
        &self,
        request: proto::ExportTableRequest,
    ) -> Result<impl Iterator<Item = proto::TableChunk> + use<>> {
        let (place, table) = (self.limits.transfers.take()?, self.table(&request.table).await?);
        let bytes = blocking(move || Ok(pack(&*table))).await?;
        Ok((0..bytes.len()).step_by(CHUNK_BYTES).map(move |start| {
            let _held = &place;
            proto::TableChunk { data: bytes[start..bytes.len().min(start + CHUNK_BYTES)].to_vec() }
        }))
    }

    pub async fn import(
        &self,
        mut chunks: impl Stream<Item = Result<proto::TableChunk>> + Unpin,
    ) -> Result<proto::Table> {
        const MOST_BYTES: usize = Settings::MOST_MIB << 20;
        let (_place, mut bytes) = (self.limits.transfers.take()?, Vec::new());
        while let Some(chunk) = chunks.try_next().await? {
            bytes.extend(chunk.data);
            if bytes.len() > MOST_BYTES {
                return Err(Error::invalid(format!(
                    "the table is past the limit of {MOST_BYTES} bytes"
                )));
            }
        }
        let table = blocking(move || unpack::<Table>(&bytes, "the export", v1::export)).await?;
        let table =
            self.engine.put(TableRef::from(&table.schema.name), table, Cause::Imported).await?;
        Ok(wire::describe(&table, true))
    }
}
