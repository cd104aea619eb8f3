//! An operator's controls over learning: tune, freeze, history and rollback.

use super::Service;
use crate::engine::Write;
use crate::error::{Error, Result};
use crate::stats::Version;
use crate::store::{JournalEntry, Operation};
use crate::types::TableRef;
use crate::wire::{self, proto};

impl Service {
    pub async fn tune_now(&self, request: proto::TuneRequest) -> Result<proto::TuneResponse> {
        let only = match request.table.as_str() {
            "" => None,
            name => Some(self.table(name).await?.schema.name.clone()),
        };
        let versions = self.engine.tune(only).await?;
        Ok(proto::TuneResponse {
            versions: versions.into_iter().map(wire::table_version).collect(),
        })
    }

    pub async fn freeze(&self, request: proto::FreezeTableRequest) -> Result<proto::Table> {
        let table = self.table(&request.table).await?.schema.name.clone();
        let entry = JournalEntry { id: None, operation: Operation::Freeze(request.frozen) };
        self.engine.write(Write { table, entry }).await?;
        Ok(wire::describe(&*self.table(&request.table).await?, true))
    }

    pub async fn history(
        &self,
        request: proto::GetHistoryRequest,
    ) -> Result<proto::GetHistoryResponse> {
        let history =
            self.engine.history((&self.table(&request.table).await?.schema.name).into()).await?;
        Ok(proto::GetHistoryResponse { versions: history.into_iter().map(Into::into).collect() })
    }

    pub async fn roll_back(&self, request: proto::RollBackTableRequest) -> Result<proto::Table> {
        let proto::Version { checkpoint, position } =
            request.version.ok_or_else(|| Error::invalid("the version is not set"))?;
        let table = self
            .engine
            .roll_back(TableRef::parse(&request.table), Version { checkpoint, position })
            .await?;
        Ok(wire::describe(&table, true))
    }
}
