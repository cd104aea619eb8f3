//! What each message of the log does. It depends on nothing but the messages before it.

use std::collections::HashMap;

use super::members::Member;
use super::message::{Body, LogMessage};
use super::position::LogPosition;
use crate::engine::mutation::Mutation;
use crate::error::{Error, ErrorKind, Result};
use crate::store::{decode, v1};
use crate::types::TableName;

/// A mutation is given up when its next part has not come within this time.
const PART_MILLIS: i64 = 30_000;

/// A message, with the place and the time that JetStream gave it.
pub struct Delivery {
    pub sequence: u64,
    pub millis: i64,
    /// `None` if something other than histune sent it.
    pub message: Option<LogMessage>,
}

pub struct Machine {
    pub position: LogPosition,
    uploads: HashMap<(u64, u64), Upload>,
}

struct Upload {
    first_sequence: u64,
    latest_millis: i64,
    next_index: usize,
    bytes: Vec<u8>,
}

pub enum Effect {
    /// The mutation of a node and a number, or why it is void.
    Mutation((u64, u64), Result<Mutation>),
    Tune(Option<TableName>),
}

impl Machine {
    pub fn new(position: LogPosition) -> Self {
        Self { position, uploads: HashMap::new() }
    }

    pub fn step(&mut self, Delivery { sequence, millis, message }: Delivery) -> Option<Effect> {
        let is_new = sequence > self.position.applied;
        self.uploads.retain(|_, upload| millis - upload.latest_millis < PART_MILLIS);
        if is_new {
            self.position.members.expire(millis);
            (self.position.applied, self.position.applied_millis) = (sequence, millis);
        }
        if sequence == 1 {
            self.position.log_began = millis;
        }
        let effect = message.and_then(|LogMessage { node, number, body }| match body {
            Body::Part { format, index, of, bytes } => {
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
                Some(Effect::Mutation((node, number), self.admit(node, format, &whole.bytes)))
            }
            _ if !is_new => None,
            Body::Heartbeat { name, applied } => {
                let lag = (sequence - 1).saturating_sub(applied);
                let member = Member { name, seen_millis: millis, applied, lag };
                self.position.members.0.insert(node, member);
                None
            }
            Body::Leave => {
                self.position.members.0.remove(&node);
                None
            }
            Body::Tune(only) => Some(Effect::Tune(only)),
        });
        let firsts = self.uploads.values().map(|upload| upload.first_sequence);
        self.position.resume = firsts.fold(sequence, u64::min) - 1;
        effect
    }

    /// The fence: only a table's owner at this point of the log can publish a version of it.
    fn admit(&self, node: u64, format: u32, bytes: &[u8]) -> Result<Mutation> {
        match decode(format, bytes, v1::mutation)? {
            Mutation::Adopt { checkpoint, .. }
                if self.position.members.owner(Some(&checkpoint.table)) != Some(node) =>
            {
                Err(Error::new(ErrorKind::Conflict, "another node has taken the table over"))
            }
            mutation => Ok(mutation),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::{Cause, Checkpoint, FORMAT, encode};
    use crate::{Column, ColumnProfile, ColumnType, Profile, Settings};

    fn adoption() -> Vec<u8> {
        let profile =
            Profile::new("t", 1.0, vec![ColumnProfile::new(Column::new("x", ColumnType::Int))]);
        let table = profile.to_table(Settings::default()).unwrap();
        encode(&Mutation::Adopt {
            base: table.version,
            checkpoint: Checkpoint::new(&table, Cause::Tuned).into(),
            table: None,
        })
    }

    /// Whether the message completes a mutation, and whether that stands.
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
            message: Some(LogMessage { node, number: 0, body }),
        })? {
            Effect::Mutation(_, mutation) => Some(mutation.is_ok()),
            Effect::Tune(_) => None,
        }
    }

    fn heartbeat() -> Body {
        Body::Heartbeat { name: String::new(), applied: 0 }
    }

    #[test]
    fn an_owner_whose_lease_has_run_out_is_fenced() {
        let (machine, whole) = (&mut Machine::new(LogPosition::default()), || Body::Part {
            format: FORMAT,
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
    fn an_abandoned_mutation_does_not_hold_the_log_for_long() {
        let (machine, part) = (&mut Machine::new(LogPosition::default()), |index| Body::Part {
            format: FORMAT,
            index,
            of: 2,
            bytes: Vec::new(),
        });
        step(machine, 1, 0, 7, part(0));
        step(machine, 2, 30, 8, heartbeat());
        assert_eq!(machine.position.resume, 1);
        assert_eq!(step(machine, 3, 31, 7, part(1)), None);
    }

    #[test]
    fn a_restart_between_parts_gives_the_mutation_once() {
        let part = |index: usize| Body::Part {
            format: FORMAT,
            index,
            of: 2,
            bytes: [&adoption()[..9], &adoption()[9..]][index].to_vec(),
        };
        let mut machine = Machine::new(LogPosition::default());
        step(&mut machine, 1, 0, 7, part(0));
        step(&mut machine, 2, 0, 7, heartbeat());
        assert_eq!((machine.position.resume, machine.position.applied), (0, 2));
        for expected in [Some(true), None] {
            machine = Machine::new(machine.position);
            step(&mut machine, 1, 0, 7, part(0));
            step(&mut machine, 2, 0, 7, heartbeat());
            assert_eq!(step(&mut machine, 3, 0, 7, part(1)), expected);
        }
    }
}
