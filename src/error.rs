//! The one error type of the estimator and the daemon.

/// A result whose error is histune's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, in words meant for the user.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// The class of an [`Error`]. Each has a gRPC status code.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The input is wrong, and would be refused again.
    Invalid,
    /// The input names a table or a version that does not exist.
    NotFound,
    /// The input is valid, but histune cannot estimate it.
    Unsupported,
    /// The table is not in the state that the request needs.
    Conflict,
    /// The daemon or its store cannot serve the request now.
    Unavailable,
    /// The daemon is at one of its limits.
    Exhausted,
    /// The call has no token, or one that is not known.
    Unauthenticated,
    /// The token's role does not allow the call.
    Denied,
    /// A fault in histune, or damage to its store.
    Internal,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into() }
    }

    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Invalid, message)
    }

    pub(crate) fn unsupported(construct: impl std::fmt::Display) -> Self {
        Self::new(ErrorKind::Unsupported, format!("histune cannot estimate {construct}"))
    }

    /// Says where the error arose.
    pub(crate) fn at(self, place: impl std::fmt::Display) -> Self {
        Self::new(self.kind, format!("{place}: {}", self.message))
    }

    /// The error's class.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}
