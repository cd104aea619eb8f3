//! The daemon: gRPC for front ends, and HTTP for monitoring.

mod access;
mod cluster;
mod config;
mod connection;
mod control;
mod dashboard;
mod deadline;
mod estimates;
mod feedback;
mod http;
mod limits;
mod listen;
mod metrics;
mod outages;
mod service;
mod statements;
mod tables;
mod transfer;

use std::convert::Infallible;
use std::net::SocketAddr;
use std::time::Duration;

use axum::middleware::from_fn_with_state;
use futures_util::future::{BoxFuture, try_join_all};
use futures_util::{FutureExt, StreamExt, TryFutureExt};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_util::sync::CancellationToken;
use tonic::service::Routes;
use tonic::transport::server::Connected;

use crate::engine::Workers;
use crate::error::{Error, ErrorKind, Result};
use crate::wire::proto::histune_server::HistuneServer;
pub use access::Tokens;
pub use config::Config;
use connection::{ConnectionLimiter, Connections, PING};
use limits::Limits;
use listen::Listener;
use metrics::Metrics;
pub(crate) use outages::Outages;
use service::Service;

const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));
/// How long calls that are under way get to finish at shutdown.
const DRAIN: Duration = Duration::from_secs(5);

/// A daemon that has its ports and its tables, and is ready to serve.
pub struct Server {
    addresses: [SocketAddr; 2],
    listening: Vec<BoxFuture<'static, Result<()>>>,
    /// The calls, without the check of their tokens.
    unguarded: Routes,
    stopping: CancellationToken,
    metrics: Metrics,
    pub(crate) outages: Outages,
    workers: Workers,
}

impl Server {
    /// Takes the ports, and then opens the store, so that a port in use changes nothing on disk.
    pub async fn bind(config: Config) -> Result<Self> {
        let (defaults, tokens, tls) =
            (config.tables.check()?, config.all_tokens()?, listen::acceptors(&config)?);
        let guarded = config.allow_insecure || (tls.is_some() && !tokens.is_empty());
        let (grpc, http) = (
            Listener::bind(&config.listen, guarded).await?,
            Listener::bind(&config.http_listen, guarded).await?,
        );
        let socket = config.socket.as_deref().map(listen::unix).transpose()?;
        let (addresses, metrics) = ([grpc.address, http.address], Metrics::install());
        let (engine, workers) = crate::engine::start(config.engine(grpc.address)?).await?;

        let stopping = CancellationToken::new();
        let service = Service {
            engine,
            defaults,
            budget: config.budget()?,
            limits: Limits::new(),
            stopping: stopping.clone(),
        };
        let guard = from_fn_with_state(
            (tokens.clone(), http.address.ip().is_loopback()),
            access::guard_pages,
        );
        let outages = Outages::default();
        let pages = http::pages(service.clone(), metrics.clone(), outages.clone()).layer(guard);
        let (unguarded, draining) = routes(service).await?;
        let calls = match tokens.is_empty() {
            true => unguarded.clone(),
            false => unguarded
                .clone()
                .into_axum_router()
                .layer(from_fn_with_state(tokens, access::guard_calls))
                .into(),
        };
        let stop = || stopping.clone().cancelled_owned();
        let [grpc_limiter, http_limiter] = ConnectionLimiter::pair();
        let local =
            socket.map(|socket| serve_calls(grpc_limiter.clone().admit(socket), &calls, stop()));
        let mut listening = match tls {
            None => vec![
                serve_calls(grpc.plain(grpc_limiter), &calls, stop()),
                serve_pages(http.plain(http_limiter), pages, stop()),
            ],
            Some([for_calls, for_pages]) => vec![
                serve_calls(grpc.secure(grpc_limiter, for_calls), &calls, stop()),
                serve_pages(http.secure(http_limiter, for_pages), pages, stop()),
            ],
        };
        listening.extend(local);
        listening.push(stop().then(|()| draining).map(Ok).boxed());
        Ok(Self { addresses, listening, unguarded, stopping, metrics, outages, workers })
    }

    /// Serves gRPC on a Unix socket too, to whoever can reach that.
    pub(crate) fn listen_unguarded(&mut self, socket: &std::path::Path) -> Result<()> {
        let [limiter, _] = ConnectionLimiter::pair();
        let stop = self.stopping.clone().cancelled_owned();
        self.listening.push(serve_calls(
            limiter.admit(listen::unix(socket)?),
            &self.unguarded,
            stop,
        ));
        Ok(())
    }

    /// Where gRPC is served.
    pub fn address(&self) -> SocketAddr {
        self.addresses[0]
    }

    /// Where HTTP is served.
    pub fn http_address(&self) -> SocketAddr {
        self.addresses[1]
    }

    /// Serves until `shutdown` completes, then drains the calls under way and checkpoints.
    pub async fn serve(self, shutdown: impl Future<Output = ()>) -> Result<()> {
        let served = tokio::select! {
            served = try_join_all(self.listening) => served.map(drop),
            () = async { shutdown.await; self.stopping.cancel(); tokio::time::sleep(DRAIN).await } => Ok(()),
            never = self.metrics.upkeep() => match never {},
        };
        self.workers.stop().await.and(served)
    }
}

/// The gRPC services, and a future that makes their health say that they are going.
async fn routes(service: Service) -> Result<(Routes, impl Future<Output = ()>)> {
    let (health, health_service) = tonic_health::server::health_reporter();
    health.set_serving::<HistuneServer<Service>>().await;
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let routes =
        Routes::new(HistuneServer::new(service).max_decoding_message_size(limits::REQUEST_BYTES))
            .add_service(health_service)
            .add_service(reflection().build_v1().map_err(failed)?)
            .add_service(reflection().build_v1alpha().map_err(failed)?);
    let draining = async move {
        health.set_not_serving::<HistuneServer<Service>>().await;
        health.set_service_status("", tonic_health::ServingStatus::NotServing).await;
    };
    Ok((routes, draining))
}

fn serve_calls<T: AsyncRead + AsyncWrite + Connected + Unpin + Send + 'static>(
    connections: Connections<T>,
    routes: &Routes,
    stop: impl Future<Output = ()> + Send + 'static,
) -> BoxFuture<'static, Result<()>> {
    let mut server = tonic::transport::Server::builder()
        .max_concurrent_streams(limits::CALLS_PER_CONNECTION)
        .http2_keepalive_interval(Some(PING));
    let incoming = connections.0.map(Ok::<_, Infallible>);
    server
        .add_routes(routes.clone())
        .serve_with_incoming_shutdown(incoming, stop)
        .map_err(failed)
        .boxed()
}

fn serve_pages<T: AsyncRead + AsyncWrite + Unpin + Send + 'static>(
    connections: Connections<T>,
    pages: axum::Router,
    stop: impl Future<Output = ()> + Send + 'static,
) -> BoxFuture<'static, Result<()>> {
    axum::serve(connections, pages)
        .with_graceful_shutdown(stop)
        .into_future()
        .map_err(failed)
        .boxed()
}

fn failed(cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Unavailable, format!("the server failed: {cause}"))
}
