//! Which batches a table has taken, so that a retry counts once.

use crate::error::{Error, ErrorKind, Result};

const MOST_CLIENTS: usize = 1024;

/// A client, and one of the batches that it sends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct BatchId {
    /// A hash of the id that the client drew.
    pub client: u128,
    pub sequence: u64,
    /// The client never sends a batch before those of lower numbers.
    pub in_order: bool,
}

/// The latest batches of the latest clients, the most recent client last.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct SeenBatches(pub imbl::Vector<ClientWindow>);

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ClientWindow {
    pub highest: BatchId,
    /// Bit n is set if the batch n before the highest was taken.
    pub taken: u128,
}

impl SeenBatches {
    /// Whether the batch was taken before. Fails if it is too old to tell.
    pub fn holds(&self, id: BatchId) -> Result<bool> {
        let Some(window) = self.0.iter().rfind(|w| w.highest.client == id.client) else {
            return Ok(false);
        };
        match window.highest.sequence.checked_sub(id.sequence) {
            None => Ok(false),
            Some(_) if id.in_order => Ok(true),
            Some(behind) if behind < u128::BITS.into() => Ok(window.taken >> behind & 1 == 1),
            Some(behind) => Err(Error::new(
                ErrorKind::Conflict,
                format!(
                    "batch {} is {behind} behind its client's latest, and only {} are remembered",
                    id.sequence,
                    u128::BITS
                ),
            )),
        }
    }

    pub fn add(&mut self, id: BatchId) {
        let known = self.0.iter().rposition(|window| window.highest.client == id.client);
        let old = known.map_or(ClientWindow { highest: id, taken: 0 }, |at| self.0.remove(at));
        let sequence = id.sequence.max(old.highest.sequence);
        let shifted = |bits: u128, from: u64| {
            bits.unbounded_shl((sequence - from).try_into().unwrap_or(u32::MAX))
        };
        let taken = shifted(old.taken, old.highest.sequence) | shifted(1, id.sequence);
        self.0.push_back(ClientWindow { highest: BatchId { sequence, ..id }, taken });
        if self.0.len() > MOST_CLIENTS {
            self.0.pop_front();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn batches_may_come_out_of_order_within_the_window() {
        let id = |sequence| BatchId { client: 1, sequence, in_order: false };
        let mut seen = SeenBatches::default();
        [200, 73, 150].into_iter().for_each(|sequence| seen.add(id(sequence)));
        assert_eq!(
            [73, 74, 150, 200, 201].map(|n| seen.holds(id(n)).unwrap()),
            [true, false, true, true, false]
        );
        assert!(seen.holds(id(72)).is_err());
        assert!(!seen.holds(BatchId { client: 2, sequence: 200, in_order: false }).unwrap());
    }
}
