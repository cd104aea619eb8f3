//! What a node does differently in a cluster: catching up before a refusal, and saying who is there.

use std::sync::Arc;

use itertools::Itertools;

use super::Service;
use crate::error::{Error, ErrorKind, Result};
use crate::stats::Catalog;
use crate::types::TableName;
use crate::wire::proto;
use crate::wire::proto::get_cluster_response::Node;

impl Service {
    /// Does work on a snapshot. If that meets an unknown name, which another node may just have been
    /// told, this one catches up and does it again.
    pub async fn consult<R: Clone, T, F: Future<Output = Result<T>>>(
        &self,
        request: R,
        work: impl Fn(Arc<Catalog>, R) -> F,
    ) -> Result<T> {
        self.consult_for_each(request, work, |_| Vec::new()).await
    }

    /// The same for a batch, in whose outcome `failures` finds those of single items.
    pub async fn consult_for_each<R: Clone, T, F: Future<Output = Result<T>>>(
        &self,
        request: R,
        work: impl Fn(Arc<Catalog>, R) -> F,
        failures: fn(&mut T) -> Vec<&mut Error>,
    ) -> Result<T> {
        let Some(cluster) = self.engine.cluster() else {
            return work(self.engine.snapshot(), request).await;
        };
        let mut outcome = work(self.engine.snapshot(), request.clone()).await;
        let mut unknown = outcome.as_mut().map_or_else(|error| vec![error], failures);
        unknown.retain(|error| error.kind() == ErrorKind::NotFound);
        if unknown.is_empty() {
            return outcome;
        }
        let Err(cause) = cluster.catch_up().await else {
            return work(self.engine.snapshot(), request).await;
        };
        for error in unknown {
            *error =
                Error::new(cause.kind(), format!("{error} (as far as this node knows: {cause})"));
        }
        outcome
    }

    /// Gives this node a moment to catch up. One that is far behind must still be able to say so.
    pub async fn freshen(&self) {
        if let Some(cluster) = self.engine.cluster() {
            tokio::time::timeout(std::time::Duration::from_secs(2), cluster.catch_up()).await.ok();
        }
    }

    /// Names the node that tunes each table, or none outside a cluster.
    pub fn owners(&self) -> impl Fn(&TableName) -> String + use<> {
        let members =
            self.engine.cluster().map(|cluster| cluster.progress().members).unwrap_or_default();
        move |table| members.owner_name(table).unwrap_or_default().to_owned()
    }

    pub fn describe_cluster(&self) -> proto::GetClusterResponse {
        let Some(cluster) = self.engine.cluster() else { return Default::default() };
        let (progress, catalog) = (cluster.progress(), self.engine.snapshot());
        let owned =
            catalog.iter().counts_by(|table| progress.members.owner(Some(&table.schema.name)));
        let nodes = progress.members.0.iter().map(|(&id, member)| Node {
            name: member.name.clone(),
            tables: owned.get(&Some(id)).map_or(0, |&tables| tables as u64),
            lag: member.lag,
        });
        proto::GetClusterResponse {
            node: cluster.name.clone(),
            following: progress.is_following,
            lag: progress.lag,
            nodes: nodes.sorted_by(|a, b| a.name.cmp(&b.name)).collect(),
        }
    }
}
