//! NATS's errors as histune's: those that may pass, and those that last until its settings change.

use async_nats::jetstream::consumer::pull::{MessagesError, MessagesErrorKind};
use async_nats::jetstream::context::{
    CreateStreamError, CreateStreamErrorKind, PublishError, PublishErrorKind,
};
use async_nats::jetstream::stream::{ConsumerError, ConsumerErrorKind};
use async_nats::jetstream::{self, ErrorCode};

use crate::error::{Error, ErrorKind};

/// A failure that is worth another try.
pub fn failed(cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Unavailable, format!("NATS failed: {cause}"))
}

/// One that would only come again.
pub fn refused(cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Conflict, format!("NATS is set up to refuse this: {cause}"))
}

pub fn is_lasting(error: &Error) -> bool {
    error.kind() == ErrorKind::Conflict
}

/// JetStream answers 400 to a request that is wrong, and 500 or 503 when it is unwell or full.
fn of_api(error: &jetstream::Error) -> Error {
    match error.error_code() {
        ErrorCode::STREAM_MAX_BYTES_REQUIRED => refused(format_args!(
            "{error}; unset max_bytes_required, or make histune's two streams yourself"
        )),
        ErrorCode::STREAM_REPLICAS_NOT_SUPPORTED => {
            refused(format_args!("{error}; see nats_replicas"))
        }
        ErrorCode::JETSTREAM_NOT_ENABLED_FOR_ACCOUNT => refused(error),
        // Another node came first, or too few servers are up.
        ErrorCode::STREAM_NAME_EXIST | ErrorCode::CLUSTER_NO_PEERS => failed(error),
        _ if error.code() == 400 => refused(error),
        _ => failed(error),
    }
}

pub fn of_stream(error: CreateStreamError) -> Error {
    match error.kind() {
        CreateStreamErrorKind::JetStream(cause) => of_api(&cause),
        _ => failed(error),
    }
}

pub fn is_lone_server(error: &CreateStreamError) -> bool {
    matches!(error.kind(), CreateStreamErrorKind::JetStream(cause)
        if cause.error_code() == ErrorCode::STREAM_REPLICAS_NOT_SUPPORTED)
}

pub fn of_consumer(error: ConsumerError) -> Error {
    match error.kind() {
        ConsumerErrorKind::JetStream(cause) => of_api(&cause),
        _ => failed(error),
    }
}

pub fn of_pull(error: MessagesError) -> Error {
    match error.kind() {
        MessagesErrorKind::RequestLimitExceeded => refused(error),
        _ => failed(error),
    }
}

pub fn of_publish(error: PublishError) -> Error {
    let cause = std::error::Error::source(&error).and_then(|cause| cause.downcast_ref());
    match (error.kind(), cause) {
        (PublishErrorKind::MaxPayloadExceeded, _) => refused(&error),
        (PublishErrorKind::Other, Some(cause)) => of_api(cause),
        _ => failed(&error),
    }
}
