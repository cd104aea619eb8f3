//! The daemon: gRPC for front ends, and HTTP for monitoring.

mod config;
mod control;
mod estimates;
mod feedback;
mod http;
mod metrics;
mod service;
mod tables;

use std::net::SocketAddr;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;
use tonic::transport::server::TcpIncoming;

pub use config::Config;
use metrics::Metrics;
use service::Service;

use crate::engine::{Engine, Workers};
use crate::query::{Error, ErrorKind, Result};
use crate::wire::MESSAGE_BYTES;
use crate::wire::proto::histune_server::HistuneServer;

const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

/// How long calls that are under way get to finish at shutdown.
const DRAIN: Duration = Duration::from_secs(5);

/// A daemon that has its ports and its tables, and is ready to serve.
pub struct Server {
    grpc: Listener,
    http: Listener,
    service: Service,
    metrics: Metrics,
    workers: Workers,
}

struct Listener {
    socket: TcpListener,
    address: SocketAddr,
}

impl Listener {
    async fn bind(address: &str) -> Result<Self> {
        let failed = |error| {
            Error::new(ErrorKind::Unavailable, format!("cannot listen on {address}: {error}"))
        };
        let socket = TcpListener::bind(address).await.map_err(failed)?;
        Ok(Self { address: socket.local_addr().map_err(failed)?, socket })
    }
}

impl Server {
    /// Takes the ports, and then opens the store, so that a port in use changes nothing on disk.
    pub async fn bind(config: Config) -> Result<Self> {
        let defaults = config.tables.check()?;
        let (grpc, http) =
            (Listener::bind(&config.listen).await?, Listener::bind(&config.http_listen).await?);
        let metrics = Metrics::install();
        let (engine, workers) = Engine::open(&config.data_dir).await?;
        let service = Service { engine, defaults, stopping: CancellationToken::new() };
        Ok(Self { grpc, http, service, metrics, workers })
    }

    /// Where gRPC is served.
    pub fn address(&self) -> SocketAddr {
        self.grpc.address
    }

    /// Where HTTP is served.
    pub fn http_address(&self) -> SocketAddr {
        self.http.address
    }

    /// Serves until `shutdown` completes, then drains the calls under way and checkpoints.
    pub async fn serve(self, shutdown: impl Future<Output = ()>) -> Result<()> {
        let stopping = self.service.stopping.clone();
        let pages = http::pages(self.service.engine.clone(), self.metrics.clone());
        let http = axum::serve(self.http.socket, pages)
            .with_graceful_shutdown(stopping.clone().cancelled_owned());
        let grpc = serve_grpc(self.grpc.socket, self.service);
        let served = tokio::select! {
            served = async { tokio::try_join!(grpc, async { http.await.map_err(failed) }) } => served.map(drop),
            () = async { shutdown.await; stopping.cancel(); tokio::time::sleep(DRAIN).await } => Ok(()),
            never = self.metrics.upkeep() => match never {},
        };
        self.workers.stop().await.and(served)
    }
}

async fn serve_grpc(socket: TcpListener, service: Service) -> Result<()> {
    let (health, health_service) = tonic_health::server::health_reporter();
    health.set_serving::<HistuneServer<Service>>().await;
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let stopping = service.stopping.clone();
    let stop = async {
        stopping.cancelled().await;
        health.set_not_serving::<HistuneServer<Service>>().await;
        health.set_service_status("", tonic_health::ServingStatus::NotServing).await;
    };
    tonic::transport::Server::builder()
        .add_service(HistuneServer::new(service).max_decoding_message_size(MESSAGE_BYTES))
        .add_service(health_service)
        .add_service(reflection().build_v1().map_err(failed)?)
        .add_service(reflection().build_v1alpha().map_err(failed)?)
        .serve_with_incoming_shutdown(TcpIncoming::from(socket).with_nodelay(Some(true)), stop)
        .await
        .map_err(failed)
}

fn failed(cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Unavailable, format!("the server failed: {cause}"))
}
