//! A node's tasks: following the log, renewing its lease, and trimming the log when that is its job.

use std::sync::Arc;
use std::time::{Duration, Instant};

use async_nats::jetstream;
use futures_util::StreamExt;
use itertools::Itertools;
use tokio::sync::{Mutex, oneshot};
use tokio::time::{sleep, timeout};

use super::failure::{failed, is_lasting, of_pull};
use super::log::LOG;
use super::machine::{Delivery, Effect, Machine};
use super::members::HEARTBEAT;
use super::message::Body;
use super::node::{Cluster, Progress};
use super::position::{LogPosition, stored_position};
use super::reader::LogReader;
use super::snapshot;
use crate::engine::handle::{Engine, TunerTask};
use crate::engine::mutation::{Mutation, Stamp};
use crate::engine::writer::Writer;
use crate::error::{Error, ErrorKind, Result};
use crate::store::{is_packed, seal, unpack, v1};

/// Heartbeats keep the log moving, so one that is still for this long has lost its server.
const SILENCE: Duration = Duration::from_secs(3);
/// The place in the log is stored at least this often, even if nothing else is.
const POSITION_EVERY: Duration = Duration::from_secs(30);
/// What has been refused is tried again after this long, since NATS may have been set right.
const REFUSED: Duration = Duration::from_secs(5);

/// Runs until `stop` completes, and then gives up the lease.
pub async fn run(cluster: Arc<Cluster>, engine: Engine, stop: impl Future) {
    let (cluster, engine, reader) = (&cluster, &engine, &Mutex::new(LogReader::default()));
    let renew = || async move {
        if !cluster.progress().is_following {
            return Ok(());
        }
        cluster.announce(cluster.heartbeat()).await
    };
    let follow = || async move {
        let mut reader = reader.lock().await;
        let outcome = follow(cluster, engine, &mut reader).await;
        let refusal = outcome.clone().err().filter(is_lasting);
        cluster.progress.send_modify(|progress| {
            progress.is_following = false;
            progress.refusal = refusal.or(progress.refusal.take());
        });
        reader.close().await;
        outcome
    };
    tokio::select! {
        _ = stop => {}
        () = repeat("follow the log", HEARTBEAT / 4, follow) => {}
        () = repeat("renew the lease", HEARTBEAT, renew) => {}
        () = repeat("trim the log", 2 * HEARTBEAT, || snapshot::trim(cluster, engine)) => {}
    }
    timeout(HEARTBEAT, cluster.announce(Body::Leave)).await.ok();
    reader.lock().await.close().await;
}

/// Logs each failure, unless it is the same as the last.
async fn repeat<F: Future<Output = Result<()>>>(task: &str, pause: Duration, work: impl Fn() -> F) {
    let mut last = None;
    loop {
        let failure = work().await.err();
        let is_lasting = failure.as_ref().is_some_and(is_lasting);
        match failure.as_ref().filter(|_| failure != last) {
            Some(error) if is_lasting => tracing::error!(%error, "cannot {task}"),
            Some(error) => tracing::warn!(%error, "cannot {task} for now"),
            None => {}
        }
        last = failure;
        sleep(if is_lasting { REFUSED } else { pause }).await;
    }
}

/// Follows the log from where the store stands, until something fails or a snapshot is restored.
async fn follow(cluster: &Arc<Cluster>, engine: &Engine, reader: &mut LogReader) -> Result<()> {
    let (position, stream) = (engine.ask(stored_position).await?, cluster.log.stream(LOG).await?);
    let state = &stream.cached_info().state;
    let began = match state.first_sequence {
        0 | 1 => millis(state.first_timestamp.unix_timestamp_nanos()),
        _ => snapshot::log_began(cluster).await?,
    };
    let is_in_reach = |position: &LogPosition| position.resume + 1 >= state.first_sequence;
    let position = match position {
        Some(position) if position.applied > 0 && position.log_began != began => {
            return Err(another_log());
        }
        Some(position) if position.applied > state.last_sequence => {
            return note_divergence(engine, position).await;
        }
        Some(position) if is_in_reach(&position) => position,
        Some(position) if position.has_diverged => return Err(another_log()),
        _ => return snapshot::restore(cluster, engine, state.first_sequence).await,
    };
    let (mut next, mut end, mut stored) =
        (position.resume + 1, state.last_sequence, Instant::now());
    let mut messages = reader.open(&cluster.log, &stream, next).await?.ready_chunks(256);
    let (mut machine, mut delay) =
        (Machine::new(LogPosition { has_diverged: false, ..position.clone() }), Duration::ZERO);
    loop {
        // The log is not trusted until it has given the last message that this node knew of.
        if next > position.applied {
            let LogPosition { applied, members, .. } = machine.position.clone();
            cluster.progress.send_modify(|progress| {
                let is_following = progress.is_following || applied >= end;
                let lag = end.saturating_sub(applied);
                *progress = Progress { applied, lag, delay, is_following, members, refusal: None };
            });
        }
        let batch = timeout(SILENCE, messages.next())
            .await
            .ok()
            .flatten()
            .ok_or_else(|| failed("the log has gone quiet"))?;
        let deliveries = batch.into_iter().map(|message| {
            let (delivery, pending) = delivery(&message.map_err(of_pull)?)?;
            if delivery.sequence != std::mem::replace(&mut next, delivery.sequence + 1) {
                return Err(failed("a message was missed"));
            }
            end = delivery.sequence + pending;
            Ok(delivery)
        });
        let (deliveries, cluster, handle): (Vec<Delivery>, _, _) =
            (deliveries.try_collect()?, cluster.clone(), engine.clone());
        if deliveries
            .iter()
            .any(|it| it.sequence == position.applied && it.millis != position.applied_millis)
        {
            return note_divergence(engine, position).await;
        }
        let arrived = deliveries.last().map_or(0, |delivery| delivery.millis);
        let must_store = stored.elapsed() > POSITION_EVERY;
        stored = if must_store { Instant::now() } else { stored };
        let apply = move |writer: &mut Writer| {
            for delivery in deliveries {
                carry_out(&mut machine, delivery, writer, &cluster, &handle)?;
            }
            writer.flush();
            if must_store {
                writer.store.set_position(seal(&machine.position))?;
            }
            writer.maintain();
            writer.store.disk.db().map(|_| machine)
        };
        machine = engine.ask(apply).await?;
        delay = Duration::from_millis(
            (jiff::Timestamp::now().as_millisecond() - arrived).max(0) as u64
        );
    }
}

/// Notes that the log has lost what this store has, so that no snapshot ever takes its place.
async fn note_divergence(engine: &Engine, position: LogPosition) -> Result<()> {
    if !position.has_diverged {
        let diverged = seal(&LogPosition { has_diverged: true, ..position });
        engine.ask(move |writer| writer.store.set_position(diverged)).await?;
    }
    Err(another_log())
}

fn another_log() -> Error {
    Error::new(
        ErrorKind::Conflict,
        "this store is of another log, or NATS has lost the end of it; export its tables, and import them through a node with an empty store",
    )
}

fn millis(nanos: i128) -> i64 {
    (nanos / 1_000_000) as i64
}

/// With the number of messages that lie after it.
fn delivery(message: &jetstream::Message) -> Result<(Delivery, u64)> {
    let info = message.info().map_err(failed)?;
    let millis = millis(info.published.unix_timestamp_nanos());
    let (sequence, bytes) = (info.stream_sequence, &message.payload);
    // A message of a later format cannot be passed over, since the nodes of that release act on it.
    let message =
        is_packed(bytes).then(|| unpack(bytes, "the log", v1::log_message)).transpose().map_err(
            |error| Error::new(ErrorKind::Conflict, format!("message {sequence}: {error}")),
        )?;
    Ok((Delivery { sequence, millis, message }, info.pending))
}

fn carry_out(
    machine: &mut Machine,
    delivery: Delivery,
    writer: &mut Writer,
    cluster: &Cluster,
    engine: &Engine,
) -> Result<()> {
    let time = delivery.millis / 1000;
    match machine.step(delivery) {
        None => {}
        Some(Effect::Tune(only)) => {
            // The tuner must see all that came before. If it is too busy to be asked, it is asked again.
            writer.flush();
            engine.tuner.try_send(TunerTask::Tune(only, oneshot::channel().0)).ok();
        }
        Some(Effect::Mutation((node, number), mutation)) => {
            let own = (node == cluster.id).then(|| cluster.waiting().remove(&number)).flatten();
            let reply = own.unwrap_or_else(|| oneshot::channel().0);
            match mutation {
                Ok(mutation) if has_missed_a_version(writer, &mutation) => {
                    writer.flush();
                    writer.store.spoil_position()?;
                    return Err(Error::new(ErrorKind::Internal, "this node has missed a version"));
                }
                Ok(mutation) => writer.take(
                    mutation,
                    Stamp { time, position: Some(seal(&machine.position)) },
                    reply,
                ),
                Err(error) => drop(reply.send(Err(error))),
            }
        }
    }
    // After a failure of the disk, whatever was not committed is read again.
    writer.store.disk.db().map(drop)
}

/// A damaged record can make a mutation fail on one node alone. The owner's next version shows it.
fn has_missed_a_version(writer: &Writer, mutation: &Mutation) -> bool {
    let Mutation::Adopt { base, checkpoint, .. } = mutation else { return false };
    let catalog = writer.published().load_full();
    catalog.get(&checkpoint.table).is_some_and(|table| table.version.checkpoint < base.checkpoint)
}
