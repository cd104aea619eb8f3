//! Tests of the built program: a real daemon, real gRPC and a real store.

mod access;
mod compare;
mod crashes;
mod faults;
mod files;
mod fixtures;
mod formats;
mod grpc;
mod harness;
mod lifecycle;
mod limits;
mod scripts;
mod typed;
mod upgrade;
