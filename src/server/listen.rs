//! The daemon's sockets, and TLS on them.

use std::io;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use axum::serve::ListenerExt;
use futures_util::{StreamExt, future};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::{RootCertStore, ServerConfig};
use tokio_rustls::server::TlsStream;

use super::Config;
use super::connection::{Connection, ConnectionLimiter, Connections};
use crate::error::{Error, ErrorKind, Result};

/// A handshake gets this long, and this many go on at once.
const HANDSHAKES: (Duration, usize) = (Duration::from_secs(10), 4096);

pub struct Listener {
    socket: TcpListener,
    pub address: SocketAddr,
}

fn cannot_listen(address: impl std::fmt::Display, cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Unavailable, format!("cannot listen on {address}: {cause}"))
}

impl Listener {
    /// Only a daemon that is `guarded` may listen beyond loopback.
    pub async fn bind(address: &str, guarded: bool) -> Result<Self> {
        let failed = |error| cannot_listen(address, error);
        let found: Vec<_> = tokio::net::lookup_host(address).await.map_err(failed)?.collect();
        if !guarded && !found.iter().all(|place| place.ip().is_loopback()) {
            return Err(Error::invalid(format!(
                "{address} is beyond loopback, which needs both TLS and tokens, or else --allow-insecure"
            )));
        }
        let socket = TcpListener::bind(&found[..]).await.map_err(failed)?;
        Ok(Self { address: socket.local_addr().map_err(failed)?, socket })
    }

    pub fn plain(self, limiter: ConnectionLimiter) -> Connections<Connection<TcpStream>> {
        limiter.admit(self.socket.tap_io(|connection| drop(connection.set_nodelay(true))))
    }

    pub fn secure(
        self,
        limiter: ConnectionLimiter,
        tls: TlsAcceptor,
    ) -> Connections<TlsStream<Connection<TcpStream>>> {
        let handshakes = self
            .plain(limiter)
            .0
            .map(move |connection| tokio::time::timeout(HANDSHAKES.0, tls.accept(connection)));
        let done = handshakes.buffer_unordered(HANDSHAKES.1);
        Connections(
            done.filter_map(|outcome| future::ready(outcome.ok().and_then(Result::ok))).boxed(),
        )
    }
}

impl<T: tokio::io::AsyncRead + tokio::io::AsyncWrite + Unpin + Send + 'static> axum::serve::Listener
    for Connections<T>
{
    type Io = T;
    type Addr = ();

    async fn accept(&mut self) -> (T, ()) {
        match self.0.next().await {
            Some(connection) => (connection, ()),
            None => future::pending().await,
        }
    }

    fn local_addr(&self) -> io::Result<()> {
        Ok(())
    }
}

/// Listens on a Unix socket, in place of one that a dead daemon has left. Its folder's mode and the
/// tokens say who may use it.
#[cfg(unix)]
pub fn unix(path: &Path) -> Result<tokio::net::UnixListener> {
    use std::os::unix::fs::FileTypeExt;
    let is_socket = path.metadata().is_ok_and(|file| file.file_type().is_socket());
    let is_dead = |error: io::Error| error.kind() == io::ErrorKind::ConnectionRefused;
    if is_socket && std::os::unix::net::UnixStream::connect(path).is_err_and(is_dead) {
        std::fs::remove_file(path).ok();
    }
    let socket = tokio::net::UnixListener::bind(path)
        .map_err(|error| cannot_listen(path.display(), error))?;
    // Like a port on loopback, it is open to the machine's other users.
    std::fs::set_permissions(path, std::os::unix::fs::PermissionsExt::from_mode(0o666))
        .map_err(|error| cannot_listen(path.display(), error))?;
    Ok(socket)
}

#[cfg(not(unix))]
pub fn unix(path: &Path) -> Result<TcpListener> {
    Err(cannot_listen(path.display(), "this system has no Unix sockets"))
}

/// The acceptors for gRPC and for HTTP, if there is to be TLS. Only gRPC asks for a client's certificate.
pub fn acceptors(config: &Config) -> Result<Option<[TlsAcceptor; 2]>> {
    let (chain, key) = match (&config.tls_cert, &config.tls_key) {
        (Some(chain), Some(key)) => (chain, key),
        (None, None) if config.tls_client_ca.is_none() => return Ok(None),
        _ => return Err(Error::invalid("TLS needs both tls_cert and tls_key")),
    };
    let unusable = |path: &Path, cause: &dyn std::fmt::Display| {
        Error::invalid(format!("cannot use {}: {cause}", path.display()))
    };
    let certificates = |path: &Path| {
        let all: Result<Vec<_>, _> =
            CertificateDer::pem_file_iter(path).and_then(Iterator::collect);
        let all = Some(all.map_err(|error| unusable(path, &error))?).filter(|all| !all.is_empty());
        all.ok_or_else(|| unusable(path, &"it holds no certificate in PEM"))
    };
    #[allow(deprecated, reason = "these take the same provider as the client does")]
    let acceptor = |protocol: &[u8], authority: Option<&Path>| {
        let mut clients = WebPkiClientVerifier::no_client_auth();
        if let Some(path) = authority {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(certificates(path)?);
            clients = WebPkiClientVerifier::builder(roots.into())
                .build()
                .map_err(|error| unusable(path, &error))?;
        }
        let secret = PrivateKeyDer::from_pem_file(key).map_err(|error| unusable(key, &error))?;
        let tls = ServerConfig::builder()
            .with_client_cert_verifier(clients)
            .with_single_cert(certificates(chain)?, secret);
        let mut tls = tls.map_err(|error| unusable(key, &error))?;
        tls.alpn_protocols = vec![protocol.to_vec()];
        Ok::<_, Error>(Arc::new(tls).into())
    };
    Ok(Some([acceptor(b"h2", config.tls_client_ca.as_deref())?, acceptor(b"http/1.1", None)?]))
}
