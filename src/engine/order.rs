//! What the writer can be told to do. The same orders in the same sequence give the same store.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tokio::sync::oneshot;

use super::{Applied, Write};
use crate::query::{Result, TableRef};
use crate::stats::{Table, Version};
use crate::store::{Archive, Cause, Checkpoint};

#[derive(Serialize, Deserialize)]
pub enum Order {
    /// Writes that commit together.
    Append(Vec<Write>),
    /// Adds a table, in place of any that the name stands for.
    Put {
        name: TableRef,
        table: Box<Archive>,
        cause: Cause,
        max_tables: usize,
    },
    RollBack(TableRef, Version),
    Drop(TableRef),
    /// Publishes the result of background work on the version `base`.
    Adopt {
        base: Version,
        checkpoint: Box<Checkpoint>,
        /// What the checkpoint holds, if that is at hand.
        #[serde(skip)]
        table: Option<Box<Table>>,
    },
}

#[derive(Default)]
pub struct Done {
    /// The outcome of each write.
    pub writes: Vec<Result<Applied>>,
    /// The table that any other order left, unless it came to nothing.
    pub table: Option<Arc<Table>>,
}

pub type Reply = oneshot::Sender<Result<Done>>;

/// When an order was given, and its place in a cluster's log.
pub struct Stamp {
    /// Seconds since 1970.
    pub time: i64,
    pub mark: Option<Vec<u8>>,
}

impl Stamp {
    pub fn now() -> Self {
        Self { time: jiff::Timestamp::now().as_second(), mark: None }
    }
}
