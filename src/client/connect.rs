//! Reaches a daemon: its address, TLS, and the token that each call carries.

use std::fmt;
use std::time::Duration;

use tonic::metadata::AsciiMetadataValue;
use tonic::service::Interceptor;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};

use crate::error::{Error, ErrorKind, Result};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// How a client proves who it is, and whom it trusts.
///
/// TLS is used for an `https://` address, and whenever a certificate is given, but never on a Unix socket.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct ConnectOptions {
    /// A bearer token.
    pub token: Option<String>,
    /// The authority that signed the daemon's certificate, in PEM, in place of the system's.
    pub ca: Option<Vec<u8>>,
    /// The client's certificate chain and its private key, in PEM.
    pub identity: Option<(Vec<u8>, Vec<u8>)>,
}

/// Leaves out the secrets.
impl fmt::Debug for ConnectOptions {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("ConnectOptions").finish_non_exhaustive()
    }
}

pub type Transport = InterceptedService<Channel, Bearer>;

#[derive(Debug, Clone)]
pub struct Bearer(Option<AsciiMetadataValue>);

impl Interceptor for Bearer {
    fn call(
        &mut self,
        mut request: tonic::Request<()>,
    ) -> Result<tonic::Request<()>, tonic::Status> {
        if let Some(header) = &self.0 {
            request.metadata_mut().insert("authorization", header.clone());
        }
        Ok(request)
    }
}

impl ConnectOptions {
    pub(crate) async fn open(&self, address: &str) -> Result<Transport> {
        let header = self
            .token
            .as_ref()
            .map(|token| format!("Bearer {token}").parse::<AsciiMetadataValue>());
        let mut header =
            header.transpose().map_err(|_| Error::invalid("a token must be printable ASCII"))?;
        header.iter_mut().for_each(|header| header.set_sensitive(true));

        let has_certificate = self.ca.is_some() || self.identity.is_some();
        let secure =
            address.starts_with("https://") || (has_certificate && !address.starts_with("unix:"));
        if self.ca.as_ref().is_some_and(|ca| !String::from_utf8_lossy(ca).contains("BEGIN CERT")) {
            return Err(Error::invalid("the daemon's authority holds no certificate in PEM"));
        }
        let url = match address.strip_prefix("http://").unwrap_or(address) {
            url if url.contains("://") || url.starts_with("unix:") => url.to_owned(),
            host => format!("{}://{host}", if secure { "https" } else { "http" }),
        };
        let mut endpoint = Endpoint::from_shared(url)
            .map_err(|_| Error::invalid(format!("{address:?} is neither host:port nor a URL")))?;
        if secure {
            endpoint = endpoint.tls_config(self.tls()).map_err(|error| {
                Error::invalid(format!("cannot use the certificates: {}", root_cause(&error)))
            })?;
        }
        let channel =
            endpoint.connect_timeout(CONNECT_TIMEOUT).connect().await.map_err(|error| {
                let cause = root_cause(&error);
                let hint = match &cause {
                    cause if cause.contains("certificate") => "",
                    cause if cause.contains("corrupt message") => "; that port does not speak TLS",
                    cause if cause.contains("NoApplication") => "; that port does not speak gRPC",
                    _ => "; start one with `histune serve`",
                };
                Error::new(
                    ErrorKind::Unavailable,
                    format!("no daemon answers at {address}: {cause}{hint}"),
                )
            })?;
        Ok(InterceptedService::new(channel, Bearer(header)))
    }

    fn tls(&self) -> ClientTlsConfig {
        let tls = match &self.ca {
            Some(ca) => ClientTlsConfig::new().ca_certificate(Certificate::from_pem(ca)),
            None => ClientTlsConfig::new().with_native_roots(),
        };
        self.identity
            .iter()
            .fold(tls, |tls, (chain, key)| tls.identity(Identity::from_pem(chain, key)))
    }
}

fn root_cause(error: &dyn std::error::Error) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}
