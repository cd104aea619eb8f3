//! Errors as gRPC statuses.

use tonic::{Code, Status};
use tonic_types::{ErrorDetails, StatusExt};

use super::proto;
use super::proto::estimate_result::Outcome;
use crate::error::{Error, ErrorKind};

/// Each kind's status code, and its reason in `google.rpc.ErrorInfo`.
const KINDS: [(ErrorKind, Code, &str); 9] = [
    (ErrorKind::Internal, Code::Internal, "INTERNAL"),
    (ErrorKind::Invalid, Code::InvalidArgument, "INVALID"),
    (ErrorKind::NotFound, Code::NotFound, "NOT_FOUND"),
    (ErrorKind::Unsupported, Code::Unimplemented, "UNSUPPORTED"),
    (ErrorKind::Conflict, Code::FailedPrecondition, "CONFLICT"),
    (ErrorKind::Unavailable, Code::Unavailable, "UNAVAILABLE"),
    (ErrorKind::Exhausted, Code::ResourceExhausted, "EXHAUSTED"),
    (ErrorKind::Unauthenticated, Code::Unauthenticated, "UNAUTHENTICATED"),
    (ErrorKind::Denied, Code::PermissionDenied, "DENIED"),
];

impl Error {
    pub(crate) fn code(&self) -> (Code, &'static str) {
        let (_, code, reason) =
            KINDS.into_iter().find(|(kind, ..)| *kind == self.kind()).unwrap_or(KINDS[0]);
        (code, reason)
    }

    fn from_code(code: Code, message: &str) -> Self {
        let kind = KINDS.into_iter().find(|(_, known, _)| *known == code).map(|(kind, ..)| kind);
        match (kind, code) {
            (Some(kind), _) => Self::new(kind, message),
            (None, Code::OutOfRange) => Self::invalid(message),
            (None, _) => Self::new(
                ErrorKind::Unavailable,
                format!("the call to the daemon failed: {message}"),
            ),
        }
    }
}

impl From<Error> for Status {
    fn from(error: Error) -> Self {
        let (code, reason) = error.code();
        Self::with_error_details(
            code,
            error.to_string(),
            ErrorDetails::with_error_info(reason, "histune", []),
        )
    }
}

impl From<Status> for Error {
    fn from(status: Status) -> Self {
        // tonic has no code for any of these.
        let cause = match status.message() {
            "transport error" => Some("the connection broke; is it running, and does it want TLS?"),
            "tcp connect error" => Some("it cannot be reached; is it running?"),
            text if text
                .starts_with("protocol error: received message with invalid compression") =>
            {
                Some("that port does not speak gRPC")
            }
            _ => None,
        };
        if let Some(cause) = cause {
            return Self::from_code(Code::Unknown, cause);
        }
        // A status with a source was made on this side, from a fault of the connection.
        let broken =
            status.code() == Code::Internal && std::error::Error::source(&status).is_some();
        Self::from_code(if broken { Code::Unknown } else { status.code() }, status.message())
    }
}

impl From<Error> for proto::Failure {
    fn from(error: Error) -> Self {
        Self { code: error.code().0.into(), message: error.to_string() }
    }
}

impl From<proto::Failure> for Error {
    fn from(failure: proto::Failure) -> Self {
        Self::from_code(failure.code.into(), &failure.message)
    }
}

impl From<proto::EstimateResult> for Result<proto::EstimateResponse, Error> {
    fn from(result: proto::EstimateResult) -> Self {
        match result.outcome {
            Some(Outcome::Estimate(estimate)) => Ok(estimate),
            Some(Outcome::Failure(failure)) => Err(failure.into()),
            None => Err(Error::new(ErrorKind::Internal, "the daemon gave no answer")),
        }
    }
}
