//! Has the tables' owners do their pending work now, and waits for this node's copy of the result.

use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use itertools::Itertools;

use super::message::Body;
use super::node::Cluster;
use crate::error::{Error, ErrorKind, Result};
use crate::stats::{Catalog, Table, Version};
use crate::types::TableName;

const POLL: Duration = Duration::from_millis(20);
/// The owners are asked again if the nodes change, or if no table is done for this long.
const ASK_AGAIN: Duration = Duration::from_secs(10);
const GIVE_UP: Duration = Duration::from_secs(120);

/// Returns the version of each table that had work pending.
pub async fn tune(
    cluster: &Cluster,
    catalog: &ArcSwap<Catalog>,
    only: Option<TableName>,
) -> Result<Vec<(TableName, Version)>> {
    cluster.catch_up().await?;
    let before = catalog.load_full();
    let named =
        before.iter().filter(|table| only.as_ref().is_none_or(|name| *name == table.schema.name));
    let mut pending = named.filter(|table| table.has_pending()).collect_vec();
    let (mut versions, mut moved, mut asked) = (Vec::new(), Instant::now(), None);
    while let Some(first) = pending.first() {
        if moved.elapsed() > GIVE_UP {
            let message =
                format!("the owner of {} has not tuned it; see its log", first.schema.name);
            return Err(Error::new(ErrorKind::Unavailable, message));
        }
        let nodes = cluster.progress().members.0.into_keys().collect_vec();
        if asked
            .as_ref()
            .is_none_or(|(when, of)| *of != nodes || moved.max(*when).elapsed() > ASK_AGAIN)
        {
            cluster.announce(Body::Tune(only.clone())).await?;
            asked = Some((Instant::now(), nodes));
        }
        tokio::time::sleep(POLL).await;
        let now = catalog.load_full();
        pending.retain(|old| {
            let Some(new) = now.get(&old.schema.name) else { return false };
            let is_done = covers(new, old);
            if is_done {
                versions.push((new.schema.name.clone(), new.version));
                moved = Instant::now();
            }
            !is_done
        });
    }
    versions.sort();
    Ok(versions)
}

/// Whether a table has a newer checkpoint, which takes in all that it had before.
fn covers(new: &Table, old: &Table) -> bool {
    new.version.checkpoint > old.version.checkpoint
        && new.activity.sequence - new.version.position >= old.activity.sequence
        || new.origin != old.origin
}
