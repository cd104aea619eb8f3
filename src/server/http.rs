//! The pages on the HTTP port.

use axum::Router;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::routing::get;

use super::Metrics;
use crate::engine::{Engine, blocking};

pub fn pages(engine: Engine, metrics: Metrics) -> Router {
    let scrape = move || async move {
        match blocking(move || Ok(metrics.render(&engine))).await {
            Ok(text) => Ok(([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text)),
            Err(error) => Err((StatusCode::INTERNAL_SERVER_ERROR, error.to_string())),
        }
    };
    Router::new().route("/metrics", get(scrape)).route("/healthz", get("ok\n"))
}
