//! What the writer can be told to do. The same mutations in the same order give the same store.

use std::sync::Arc;

use tokio::sync::oneshot;

use crate::error::Result;
use crate::stats::{Table, Version};
use crate::store::{Cause, Checkpoint, JournalEntry};
use crate::types::{TableName, TableRef};

pub enum Mutation {
    /// Writes that commit together.
    Append(Vec<Write>),
    /// Adds a table, in place of any that the name stands for.
    Put {
        name: TableRef,
        table: Box<Table>,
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
        table: Option<Box<Table>>,
    },
}

/// An entry for a table.
pub struct Write {
    pub table: TableName,
    pub entry: JournalEntry,
}

pub enum Applied {
    /// With the q-error of each exact report, before it was learnt.
    Now(Vec<f64>),
    /// The batch had come before.
    Already,
}

#[derive(Default)]
pub struct Done {
    /// The outcome of each write.
    pub writes: Vec<Result<Applied>>,
    /// The table that any other mutation left, unless it came to nothing.
    pub table: Option<Arc<Table>>,
}

pub type Reply = oneshot::Sender<Result<Done>>;

/// When a mutation was given, and its place in a cluster's log.
pub struct Stamp {
    /// Seconds since 1970.
    pub time: i64,
    pub position: Option<Vec<u8>>,
}

impl Stamp {
    pub fn now() -> Self {
        Self { time: jiff::Timestamp::now().as_second(), position: None }
    }
}
