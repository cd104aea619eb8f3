//! What each message of the log does. It depends on nothing but the messages before it.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::members::{Member, Members};
use crate::engine::order::Order;
use crate::query::{Error, ErrorKind, Result, TableName};
use crate::store::decode;

/// An order is given up when its next part has not come within this time.
const PART_MILLIS: i64 = 30_000;

#[derive(Serialize, Deserialize)]
pub struct Message {
    pub node: u64,
    /// Rises with each of the node's orders and announcements.
    pub number: u64,
    pub body: Body,
}

#[derive(Serialize, Deserialize)]
pub enum Body {
    /// Takes or renews the node's lease.
    Heartbeat {
        name: String,
        applied: u64,
    },
    Leave,
    /// Some of the bytes of an order.
    Part {
        index: usize,
        of: usize,
        bytes: Vec<u8>,
    },
    Tune(Option<TableName>),
}

/// A message, with the place and the time that JetStream gave it.
pub struct Delivery {
    pub sequence: u64,
    pub millis: i64,
    /// `None` if something other than histune sent it.
    pub message: Option<Message>,
}

/// The state that is stored with each commit.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Mark {
    /// The time of the log's first message, which tells one cluster from another.
    pub log_began: i64,
    /// The last message that has had its effect, and its time, by which a rewritten log is known.
    pub applied: u64,
    pub applied_millis: i64,
    /// Reading starts again after this one, which is before that and before any incomplete order.
    pub resume: u64,
    pub members: Members,
    /// The log was seen to have lost that message, so this store may be the only copy of some writes.
    pub is_astray: bool,
}

pub struct Machine {
    pub mark: Mark,
    uploads: HashMap<(u64, u64), Upload>,
}

struct Upload {
    first_sequence: u64,
    latest_millis: i64,
    next_index: usize,
    bytes: Vec<u8>,
}

pub enum Effect {
    /// The order of a node and a number, or why it is void.
    Order((u64, u64), Result<Order>),
    Tune(Option<TableName>),
}

impl Machine {
    pub fn new(mark: Mark) -> Self {
        Self { mark, uploads: HashMap::new() }
    }

    pub fn step(&mut self, Delivery { sequence, millis, message }: Delivery) -> Option<Effect> {
        let is_new = sequence > self.mark.applied;
        self.uploads.retain(|_, upload| millis - upload.latest_millis < PART_MILLIS);
        if is_new {
            self.mark.members.expire(millis);
            (self.mark.applied, self.mark.applied_millis) = (sequence, millis);
        }
        if sequence == 1 {
            self.mark.log_began = millis;
        }
        let effect = message.and_then(|Message { node, number, body }| match body {
            Body::Part { index, of, bytes } => {
                let upload = self.uploads.entry((node, number)).or_insert(Upload {
                    first_sequence: sequence,
                    latest_millis: millis,
                    next_index: 0,
                    bytes: Vec::new(),
                });
                let follows = upload.next_index == index;
                (upload.next_index, upload.latest_millis) = (index + 1, millis);
                upload.bytes.extend(bytes);
                if follows && index + 1 < of {
                    return None;
                }
                let whole = self.uploads.remove(&(node, number)).filter(|_| follows && is_new)?;
                Some(Effect::Order((node, number), self.admit(node, &whole.bytes)))
            }
            _ if !is_new => None,
            Body::Heartbeat { name, applied } => {
                let lag = (sequence - 1).saturating_sub(applied);
                let member = Member { name, seen_millis: millis, applied, lag };
                self.mark.members.0.insert(node, member);
                None
            }
            Body::Leave => {
                self.mark.members.0.remove(&node);
                None
            }
            Body::Tune(only) => Some(Effect::Tune(only)),
        });
        let firsts = self.uploads.values().map(|upload| upload.first_sequence);
        self.mark.resume = firsts.fold(sequence, u64::min) - 1;
        effect
    }

    /// The fence: only a table's owner at this point of the log can publish a version of it.
    fn admit(&self, node: u64, bytes: &[u8]) -> Result<Order> {
        match decode(bytes)? {
            Order::Adopt { checkpoint, .. }
                if self.mark.members.owner(Some(&checkpoint.table)) != Some(node) =>
            {
                Err(Error::new(ErrorKind::Conflict, "another node has taken the table over"))
            }
            order => Ok(order),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::{Cause, Checkpoint, encode};
    use crate::{Column, ColumnProfile, ColumnType, Profile, Settings};

    fn adoption() -> Vec<u8> {
        let profile =
            Profile::new("t", 1.0, vec![ColumnProfile::new(Column::new("x", ColumnType::Int))]);
        let table = profile.into_table(Settings::default()).unwrap();
        encode(&Order::Adopt {
            base: table.version,
            checkpoint: Checkpoint::new(&table, Cause::Tuned).into(),
            table: None,
        })
    }

    /// Whether the message completes an order, and whether that stands.
    fn step(
        machine: &mut Machine,
        sequence: u64,
        second: i64,
        node: u64,
        body: Body,
    ) -> Option<bool> {
        match machine.step(Delivery {
            sequence,
            millis: 1000 * second,
            message: Some(Message { node, number: 0, body }),
        })? {
            Effect::Order(_, order) => Some(order.is_ok()),
            Effect::Tune(_) => None,
        }
    }

    fn heartbeat() -> Body {
        Body::Heartbeat { name: String::new(), applied: 0 }
    }

    #[test]
    fn an_owner_whose_lease_has_run_out_is_fenced() {
        let (machine, whole) = (&mut Machine::new(Mark::default()), || Body::Part {
            index: 0,
            of: 1,
            bytes: adoption(),
        });
        step(machine, 1, 0, 7, heartbeat());
        assert_eq!(step(machine, 2, 5, 7, whole()), Some(true));
        assert_eq!(step(machine, 3, 5, 8, whole()), Some(false));
        step(machine, 4, 6, 8, heartbeat());
        assert_eq!(step(machine, 5, 6, 7, whole()), Some(false));
        assert_eq!(step(machine, 6, 6, 8, whole()), Some(true));
    }

    #[test]
    fn an_abandoned_order_does_not_hold_the_log_for_long() {
        let (machine, part) = (&mut Machine::new(Mark::default()), |index| Body::Part {
            index,
            of: 2,
            bytes: Vec::new(),
        });
        step(machine, 1, 0, 7, part(0));
        step(machine, 2, 30, 8, heartbeat());
        assert_eq!(machine.mark.resume, 1);
        assert_eq!(step(machine, 3, 31, 7, part(1)), None);
    }

    #[test]
    fn a_restart_between_parts_gives_the_order_once() {
        let part = |index: usize| Body::Part {
            index,
            of: 2,
            bytes: [&adoption()[..9], &adoption()[9..]][index].to_vec(),
        };
        let mut machine = Machine::new(Mark::default());
        step(&mut machine, 1, 0, 7, part(0));
        step(&mut machine, 2, 0, 7, heartbeat());
        assert_eq!((machine.mark.resume, machine.mark.applied), (0, 2));
        for expected in [Some(true), None] {
            machine = Machine::new(machine.mark);
            step(&mut machine, 1, 0, 7, part(0));
            step(&mut machine, 2, 0, 7, heartbeat());
            assert_eq!(step(&mut machine, 3, 0, 7, part(1)), expected);
        }
    }
}
