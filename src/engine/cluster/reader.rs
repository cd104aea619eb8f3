//! The consumer through which a node reads the log.

use std::time::Duration;

use async_nats::jetstream::consumer::{AckPolicy, DeliverPolicy, pull};
use async_nats::jetstream::stream::Stream;
use tokio::time::timeout;

use super::failure::{failed, of_consumer};
use super::log::{ClusterLog, REQUEST};
use crate::error::Result;

/// One pull asks for no more than this. Half as much again may be on its way.
const PULL_MESSAGES: usize = 128;
const PULL_BYTES: usize = 4 << 20;
/// NATS deletes a consumer that has not been used for this long, as that of a node that has died.
const ABANDONED: Duration = Duration::from_secs(30);

#[derive(Default)]
pub struct LogReader {
    /// A stream, and the name of the consumer that has been asked for on it.
    consumer: Option<(Stream, String)>,
}

impl LogReader {
    /// A stream's messages from a place on, for as long as the server that serves them lasts.
    pub async fn open(
        &mut self,
        log: &ClusterLog,
        stream: &Stream,
        start_sequence: u64,
    ) -> Result<pull::Stream> {
        // An earlier name may be stuck on a server that has died.
        let name = format!("histune-{:016x}", rand::random::<u64>());
        self.consumer = Some((stream.clone(), name.clone()));
        let config = pull::Config {
            name: Some(name),
            deliver_policy: DeliverPolicy::ByStartSequence { start_sequence },
            ack_policy: AckPolicy::None,
            inactive_threshold: ABANDONED,
            memory_storage: true,
            num_replicas: 1,
            ..Default::default()
        };
        let made = timeout(REQUEST, stream.create_consumer(config)).await.map_err(failed)?;
        let consumer = made.map_err(of_consumer)?;
        // The server gives a consumer its own `max_request_batch`, or 0 if it has none.
        let messages = match consumer.cached_info().config.max_batch {
            ..=0 => PULL_MESSAGES,
            most => PULL_MESSAGES.min(most as usize),
        };
        // A message that no pull has room for would stop the log.
        let bytes = PULL_BYTES.max(2 * log.max_payload());
        let pulls = consumer.stream().max_messages_per_batch(messages).max_bytes_per_batch(bytes);
        pulls.messages().await.map_err(failed)
    }

    /// Deletes the consumer, if NATS answers soon.
    pub async fn close(&mut self) {
        if let Some((stream, name)) = self.consumer.take() {
            timeout(REQUEST / 4, stream.delete_consumer(&name)).await.ok();
        }
    }
}
