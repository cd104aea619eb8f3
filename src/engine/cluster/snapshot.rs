//! A copy of a whole store in JetStream. A node starts from it, and the log is trimmed behind it.

use std::fs::File;
use std::io::{BufReader, BufWriter, Read, Seek, Write};
use std::time::Duration;

use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::stream::{LastRawMessageErrorKind, Stream};

use super::failure::failed;
use super::log::{LOG, SNAPSHOTS};
use super::message::SnapshotPointer;
use super::node::Cluster;
use super::position::{LogPosition, stored_position};
use crate::engine::handle::Engine;
use crate::engine::writer::Writer;
use crate::error::{Error, ErrorKind, Result};
use crate::store::{FORMAT, pack, unpack, upgraded, v1};

const LATEST: &str = "histune.snapshot.latest";
/// A snapshot pauses writes, so one that NATS would not take is not soon made again.
const RETRY: Duration = Duration::from_secs(30);

fn spoilt(error: std::io::Error) -> Error {
    Error::new(ErrorKind::Unavailable, format!("cannot keep a snapshot on disk: {error}"))
}

/// The latest pointer, with its own place in the stream.
async fn latest(snapshots: &Stream) -> Result<Option<(u64, SnapshotPointer)>> {
    match snapshots.get_last_raw_message_by_subject(LATEST).await {
        Ok(message) => {
            let pointer = unpack(&message.payload, "the snapshot", v1::snapshot_pointer)?;
            Ok(Some((message.sequence, pointer)))
        }
        Err(error) if error.kind() == LastRawMessageErrorKind::NoMessageFound => Ok(None),
        Err(error) => Err(failed(error)),
    }
}

fn cut_short() -> Error {
    failed("the log has been cut beyond its latest snapshot")
}

/// The time of the first message of a log that has been trimmed.
pub async fn log_began(cluster: &Cluster) -> Result<i64> {
    let latest = latest(&cluster.log.stream(SNAPSHOTS).await?).await?;
    latest.map(|(_, pointer)| pointer.position.log_began).ok_or_else(cut_short)
}

/// Takes a snapshot and trims the log, if that is this node's job and the log has outgrown the last one.
pub async fn trim(cluster: &Cluster, engine: &Engine) -> Result<()> {
    let progress = cluster.progress();
    if !progress.is_following || progress.members.owner(None) != Some(cluster.id) {
        return Ok(());
    }
    let (log, snapshots) = (cluster.log.stream(LOG).await?, cluster.log.stream(SNAPSHOTS).await?);
    let (last_sequence, last_parts, last_resume) = latest(&snapshots)
        .await?
        .map_or((0, 0, 0), |(sequence, last)| (sequence, last.parts, last.position.resume));
    let last_bytes = last_parts * cluster.log.part_bytes() as u64;
    if log.cached_info().state.bytes <= last_bytes + cluster.slack_bytes {
        return Ok(());
    }
    let dumped = engine.ask(move |writer| {
        let position = stored_position(writer)?.filter(|position| position.resume > last_resume);
        position.map(|position| Ok((dump(writer)?, position))).transpose()
    });
    let Some((file, position)) = dumped.await? else { return Ok(()) };

    let subject = format!("histune.snapshot.{:x}-{last_sequence}", cluster.id);
    let clear = async || snapshots.purge().filter(&subject).await.map_err(failed);
    clear().await?;
    let pointer = match upload(cluster, &subject, file, position).await {
        Ok(pointer) => pointer,
        Err(error) => {
            tracing::warn!(%error, "cannot store a snapshot");
            clear().await.ok();
            tokio::time::sleep(RETRY).await;
            return Ok(());
        }
    };
    // Of two nodes that both think that this is their job, only one gets past here.
    let expected = PublishMessage::build().expected_last_subject_sequence(last_sequence);
    cluster.log.publish(LATEST, expected.payload(pack(&pointer).into())).await?;

    // A live node that is a little behind should not need the snapshot.
    let members = cluster.progress().members.0.into_values();
    let needed = members.map(|member| member.applied).fold(pointer.position.resume + 1, u64::min);
    purge_before(&log, needed).await?;
    purge_before(&snapshots, pointer.first_sequence).await?;
    tracing::info!(parts = pointer.parts, "stored a snapshot, and trimmed the log");
    Ok(())
}

async fn purge_before(stream: &Stream, sequence: u64) -> Result<()> {
    // NATS 2.9 can take 0 or 1 to mean the whole stream.
    if sequence > 1 {
        stream.purge().sequence(sequence).await.map_err(failed)?;
    }
    Ok(())
}

async fn upload(
    cluster: &Cluster,
    subject: &str,
    file: File,
    position: LogPosition,
) -> Result<SnapshotPointer> {
    let (mut sequences, mut hasher) = (Vec::new(), xxhash_rust::xxh3::Xxh3::new());
    loop {
        let (mut part, bytes) = (Vec::new(), cluster.log.part_bytes() as u64);
        if (&file).take(bytes).read_to_end(&mut part).map_err(spoilt)? == 0 {
            break;
        }
        hasher.update(&part);
        let message = PublishMessage::build().payload(part.into());
        sequences.push(cluster.log.publish(subject, message).await?);
    }
    Ok(SnapshotPointer {
        subject: subject.to_owned(),
        first_sequence: sequences.first().copied().unwrap_or_default(),
        parts: sequences.len() as u64,
        digest: hasher.digest128(),
        position,
        format: FORMAT,
    })
}

/// Each key and each value of the store, after its length.
fn dump(writer: &mut Writer) -> Result<File> {
    let mut file = BufWriter::new(writer.store.disk.scratch()?);
    for pair in writer.store.disk.db()?.iter() {
        for bytes in <[_; 2]>::from(pair?) {
            file.write_all(&(bytes.len() as u32).to_le_bytes())
                .and_then(|()| file.write_all(&bytes))
                .map_err(spoilt)?;
        }
    }
    let mut file = file.into_inner().map_err(|error| spoilt(error.into_error()))?;
    file.rewind().map(|()| file).map_err(spoilt)
}

/// Makes this node's store that of the latest snapshot, or an empty one if there is none yet.
pub async fn restore(cluster: &Cluster, engine: &Engine, first_in_log: u64) -> Result<()> {
    let snapshots = cluster.log.stream(SNAPSHOTS).await?;
    let pointer = latest(&snapshots).await?.map(|(_, pointer)| pointer);
    if pointer.as_ref().map_or(0, |pointer| pointer.position.resume) + 1 < first_in_log {
        return Err(cut_short());
    }
    let format = pointer.as_ref().map_or(FORMAT, |pointer| pointer.format);
    let mut file = engine.ask(|writer| writer.store.disk.scratch()).await?;
    if let Some(pointer) = pointer {
        let (mut next, mut hasher) = (pointer.first_sequence, xxhash_rust::xxh3::Xxh3::new());
        for _ in 0..pointer.parts {
            let part = snapshots
                .get_first_raw_message_by_subject(&pointer.subject, next)
                .await
                .map_err(failed)?;
            hasher.update(&part.payload);
            file.write_all(&part.payload).map_err(spoilt)?;
            next = part.sequence + 1;
        }
        if hasher.digest128() != pointer.digest {
            return Err(failed("the snapshot was replaced while it was read"));
        }
    }
    let replace = move |writer: &mut Writer| {
        let mut left = file
            .stream_position()
            .and_then(|length| file.rewind().map(|()| length))
            .map_err(spoilt)?;
        let mut file = BufReader::new(file);
        let mut read = |left: &mut u64| {
            let mut length = [0; 4];
            file.read_exact(&mut length).map_err(spoilt)?;
            let mut bytes = vec![0; u32::from_le_bytes(length) as usize];
            *left -= 4 + bytes.len() as u64;
            file.read_exact(&mut bytes).map(|()| bytes.into()).map_err(spoilt)
        };
        let pairs =
            std::iter::from_fn(|| (left > 0).then(|| Ok((read(&mut left)?, read(&mut left)?))));
        writer.store.disk.replace(upgraded(format, pairs)).and_then(|()| writer.reload())
    };
    engine
        .ask(replace)
        .await
        .inspect(|()| tracing::info!("started again from the cluster's snapshot"))
}
