//! Bounds how many connections there are, and how long one can go without making progress.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::{self, BoxStream};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, Sleep, sleep};

/// A quiet gRPC client is pinged this often, so a live one is never silent for twice as long.
pub const PING: Duration = Duration::from_secs(30);
/// No frame of HTTP/2 is shorter. Once the preface has come, a ping that is not answered ends a connection.
const FRAME_HEADER_BYTES: usize = 9;
/// Open files that no connection may take. They are for the store, NATS and the runtime.
const RESERVED_FILES: usize = 64;
/// A full limiter says so at most this often.
const WARNING: Duration = Duration::from_secs(60);

/// Connections that are ready for HTTP.
pub struct Connections<T>(pub BoxStream<'static, T>);

/// Lets in so many connections at once. The next waits here, and the rest in their socket's backlog.
#[derive(Clone)]
pub struct ConnectionLimiter {
    protocol: &'static str,
    places: Arc<Semaphore>,
    all: usize,
    silence: Duration,
    progress: Progress,
}

/// What gives a connection more time. A trickle of bytes does not.
#[derive(Clone, Copy)]
enum Progress {
    /// The client has sent this many more bytes.
    Sent(usize),
    /// It has begun a request, or taken a part of an answer.
    Exchange,
}

impl ConnectionLimiter {
    /// One for gRPC and one for HTTP, so that a daemon that is full of front ends can still be watched.
    pub fn pair() -> [Self; 2] {
        let spare = open_files().saturating_sub(RESERVED_FILES).clamp(8, 1 << 20);
        [
            Self::new("gRPC", spare - spare / 8, 2 * PING, Progress::Sent(FRAME_HEADER_BYTES)),
            Self::new("HTTP", spare / 8, 2 * PING, Progress::Exchange),
        ]
    }

    fn new(protocol: &'static str, all: usize, silence: Duration, progress: Progress) -> Self {
        Self { protocol, places: Arc::new(Semaphore::new(all)), all, silence, progress }
    }

    pub fn admit<L: axum::serve::Listener>(self, socket: L) -> Connections<Connection<L::Io>> {
        let accept = async |(limiter, mut socket, mut quiet_until): (Self, L, Instant)| {
            // This waits out errors.
            let (io, _) = socket.accept().await;
            let Self { protocol, all: limit, silence, progress, .. } = limiter;
            if limiter.places.available_permits() == 0 && Instant::now() >= quiet_until {
                tracing::warn!(protocol, limit, "connections must wait; allow more open files");
                quiet_until = Instant::now() + WARNING;
            }
            let _place = limiter.places.clone().acquire_owned().await.ok()?;
            let deadline = Box::pin(sleep(silence));
            let connection = Connection { io, silence, progress, received: 0, deadline, _place };
            Some((connection, (limiter, socket, quiet_until)))
        };
        Connections(stream::unfold((self, socket, Instant::now()), accept).boxed())
    }
}

fn open_files() -> usize {
    #[cfg(unix)]
    if let Some(limit) = rustix::process::getrlimit(rustix::process::Resource::Nofile).current {
        return usize::try_from(limit).unwrap_or(usize::MAX);
    }
    usize::MAX
}

/// A socket that holds its place until it is dropped, and fails once its client makes no progress.
pub struct Connection<T> {
    io: T,
    silence: Duration,
    progress: Progress,
    /// The bytes of the latest frame or request.
    received: usize,
    deadline: Pin<Box<Sleep>>,
    _place: OwnedSemaphorePermit,
}

impl<T> Connection<T> {
    fn renew(&mut self, received: usize) {
        self.received = received;
        self.deadline.as_mut().reset(Instant::now() + self.silence);
    }

    /// Goes on waiting for the client, until its deadline.
    fn wait<R>(&mut self, context: &mut Context<'_>) -> Poll<io::Result<R>> {
        self.deadline.as_mut().poll(context).map(|()| Err(io::ErrorKind::TimedOut.into()))
    }
}

impl<T> tonic::transport::server::Connected for Connection<T> {
    type ConnectInfo = ();

    fn connect_info(&self) {}
}

impl<T: AsyncRead + Unpin> AsyncRead for Connection<T> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        let read = Pin::new(&mut self.io).poll_read(context, buffer);
        if read.is_pending() {
            return self.wait(context);
        }
        let bytes = buffer.filled().len() - before;
        match self.progress {
            Progress::Sent(enough) if self.received + bytes >= enough => self.renew(0),
            Progress::Exchange if self.received == 0 => self.renew(bytes),
            _ => self.received += bytes,
        }
        read
    }
}

impl<T: AsyncWrite + Unpin> AsyncWrite for Connection<T> {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.io).poll_write_vectored(context, slices);
        if written.is_pending() {
            return self.wait(context);
        }
        if matches!(self.progress, Progress::Exchange) {
            self.renew(0);
        }
        written
    }

    fn is_write_vectored(&self) -> bool {
        self.io.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_shutdown(context)
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::{TcpListener, TcpStream};

    use super::*;

    async fn connect(limiter: ConnectionLimiter) -> (TcpStream, Connection<TcpStream>) {
        let socket = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let client = TcpStream::connect(socket.local_addr().unwrap()).await.unwrap();
        (client, limiter.admit(socket).0.next().await.unwrap())
    }

    #[tokio::test]
    async fn a_client_that_neither_sends_nor_reads_loses_its_connection() {
        for limiter in ConnectionLimiter::pair() {
            let limiter = ConnectionLimiter { silence: Duration::from_millis(20), ..limiter };
            let (_client, mut connection) = connect(limiter).await;
            assert_eq!(connection.read_u8().await.unwrap_err().kind(), io::ErrorKind::TimedOut);
            let flood = tokio::io::copy(&mut tokio::io::repeat(0), &mut connection).await;
            assert_eq!(flood.unwrap_err().kind(), io::ErrorKind::TimedOut);
        }
    }

    #[tokio::test]
    async fn a_frame_or_an_exchange_gives_more_time_and_a_trickle_does_not() {
        for (limiter, expected) in
            ConnectionLimiter::pair().into_iter().zip([[false, true, false], [true, false, true]])
        {
            let (mut client, mut connection) = connect(limiter).await;
            let mut deadlines = vec![connection.deadline.deadline()];
            for bytes in [1, FRAME_HEADER_BYTES] {
                client.write_all(&vec![0; bytes]).await.unwrap();
                connection.read_exact(&mut vec![0; bytes]).await.unwrap();
                deadlines.push(connection.deadline.deadline());
            }
            connection.write_u8(0).await.unwrap();
            deadlines.push(connection.deadline.deadline());
            let renewed: Vec<_> = deadlines.windows(2).map(|pair| pair[1] > pair[0]).collect();
            assert_eq!(renewed, expected);
        }
    }

    #[tokio::test]
    async fn a_socket_that_nobody_calls_holds_no_place() {
        let socket = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let limiter = ConnectionLimiter::new("gRPC", 1, PING, Progress::Exchange);
        let mut connections = limiter.clone().admit(socket).0;
        assert!(connections.next().now_or_never().is_none());
        assert_eq!(limiter.places.available_permits(), 1);
    }
}
