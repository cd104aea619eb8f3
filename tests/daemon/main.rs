//! Tests of the built program: a real daemon, real gRPC and a real store.

mod compare;
mod grpc;
mod harness;
mod lifecycle;
mod scripts;
