//! The two JetStream streams: the log, and the snapshot that lets it be trimmed.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use async_nats::connection::State;
use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::stream::{self, Stream};
use async_nats::jetstream::{self, Context};
use async_nats::{ConnectOptions, Event, ServerAddr};
use itertools::Itertools;
use tokio::time::{sleep, timeout};

use super::failure::{failed, is_lasting, is_lone_server, of_publish, of_stream, refused};
use crate::error::{Error, Result};

/// The longest part of a mutation or a snapshot. A message may have 1 MiB by default.
const PART_BYTES: usize = 256 << 10;
/// The least `max_payload` in which any request to JetStream fits.
const LEAST_PAYLOAD: usize = 4 << 10;
/// How long one request to JetStream may take, and how long an append goes on trying.
pub const REQUEST: Duration = Duration::from_secs(2);
const APPEND: Duration = Duration::from_secs(8);

pub const LOG: (&str, &str) = ("HISTUNE_LOG", "histune.log");
pub const SNAPSHOTS: (&str, &str) = ("HISTUNE_SNAPSHOTS", "histune.snapshot.*");

pub struct ClusterOptions {
    /// Parted by commas. One may hold a user and a password, or a token.
    pub urls: String,
    pub credentials: Option<PathBuf>,
    pub ca: Option<PathBuf>,
    pub identity: Option<(PathBuf, PathBuf)>,
    pub replicas: Option<usize>,
    pub node_name: String,
}

pub struct ClusterLog {
    jetstream: Context,
    replicas: Option<usize>,
}

impl ClusterLog {
    pub async fn connect(options: &ClusterOptions) -> Result<Self> {
        let servers = options.urls.split(',').map(|url| url.trim().parse::<ServerAddr>());
        let servers: Vec<_> =
            servers.try_collect().map_err(|_| Error::invalid("cannot read the URL of NATS"))?;
        let mut nats =
            ConnectOptions::new().name("histune").retry_on_initial_connect().ping_interval(REQUEST);
        nats = nats.event_callback(async |event| match event {
            Event::Connected => tracing::info!("connected to NATS"),
            other => tracing::warn!("NATS: {other}"),
        });
        let decoded =
            |text| percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned();
        nats = match servers.iter().find_map(|server| Some((server.username()?, server.password())))
        {
            Some((user, Some(password))) => {
                nats.user_and_password(decoded(user), decoded(password))
            }
            Some((token, None)) => nats.token(decoded(token)),
            None => nats,
        };
        let unreadable = |path: &PathBuf, error| {
            Error::invalid(format!("cannot read {}: {error}", path.display()))
        };
        for path in
            options.ca.iter().chain(options.identity.iter().flat_map(|(chain, key)| [chain, key]))
        {
            std::fs::File::open(path).map_err(|error| unreadable(path, error))?;
        }
        if let Some(path) = &options.credentials {
            nats = nats.credentials_file(path).await.map_err(|error| unreadable(path, error))?;
        }
        if let Some(ca) = options.ca.clone() {
            nats = nats.add_root_certificates(ca).require_tls(true);
        }
        if let Some((chain, key)) = options.identity.clone() {
            nats = nats.add_client_certificate(chain, key).require_tls(true);
        }
        let mut jetstream = jetstream::new(nats.connect(servers).await.map_err(failed)?);
        jetstream.set_timeout(REQUEST);
        // The first connection is made in the background. Calls should not fail for want of a moment.
        timeout(REQUEST / 2, jetstream.client().flush()).await.ok();
        Ok(Self { jetstream, replicas: options.replicas })
    }

    pub fn is_connected(&self) -> bool {
        self.jetstream.client().connection_state() == State::Connected
    }

    fn check_connected(&self) -> Result<()> {
        match self.max_payload() {
            _ if !self.is_connected() => Err(failed("there is no connection")),
            LEAST_PAYLOAD.. => Ok(()),
            bytes => Err(refused(format_args!(
                "its max_payload is {bytes}, and histune needs {LEAST_PAYLOAD}"
            ))),
        }
    }

    /// One of the two streams, made if need be: on three servers, unless there is only one.
    pub async fn stream(&self, (name, subject): (&str, &str)) -> Result<Stream> {
        self.check_connected()?;
        let config = |num_replicas| stream::Config {
            name: name.into(),
            subjects: vec![subject.into()],
            num_replicas,
            ..Default::default()
        };
        let open = async |replicas| {
            let opened = self.jetstream.get_or_create_stream(config(replicas));
            timeout(2 * REQUEST, opened).await.map_err(failed)
        };
        let opened = match open(self.replicas.unwrap_or(3)).await? {
            Err(error) if self.replicas.is_none() && is_lone_server(&error) => open(1).await?,
            opened => opened,
        };
        opened.map_err(of_stream)
    }

    pub fn max_payload(&self) -> usize {
        self.jetstream.client().max_payload()
    }

    /// What is longer is sent in parts. Half of a message leaves room for its headers, and for the
    /// base64 in which a single one is fetched.
    pub fn part_bytes(&self) -> usize {
        (self.max_payload() / 2).clamp(1, PART_BYTES)
    }

    pub async fn last_sequence(&self) -> Result<u64> {
        Ok(self.stream(LOG).await?.cached_info().state.last_sequence)
    }

    /// Tries through the election of a new leader. JetStream keeps one message of each id.
    pub async fn append(&self, id: &str, payload: Vec<u8>) -> Result<()> {
        let (began, message) =
            (Instant::now(), PublishMessage::build().payload(payload.into()).message_id(id));
        let patience = if self.is_connected() { APPEND } else { REQUEST };
        loop {
            match self.publish(LOG.1, message.clone()).await {
                Err(error) if !is_lasting(&error) && began.elapsed() < patience => {
                    sleep(REQUEST / 20).await
                }
                outcome => return outcome.map(drop),
            }
        }
    }

    /// Returns the message's place in its stream.
    pub async fn publish(&self, subject: &str, message: PublishMessage) -> Result<u64> {
        self.check_connected()?;
        let sent = async { self.jetstream.send_publish(subject.to_owned(), message).await?.await };
        Ok(timeout(REQUEST, sent).await.map_err(failed)?.map_err(of_publish)?.sequence)
    }
}
