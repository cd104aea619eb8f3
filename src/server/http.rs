//! The routes on the HTTP port.

use std::sync::Arc;

use axum::Router;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE};
use axum::response::{Html, IntoResponse, Response};
use axum::routing::{MethodRouter, get};

use super::dashboard::{self, Asked};
use super::{Metrics, Outages, Service};
use crate::engine::blocking;
use crate::error::{Error, ErrorKind, Result};
use crate::stats::{Catalog, Table};
use crate::types::TableRef;

pub fn pages(service: Service, metrics: Metrics, outages: Outages) -> Router {
    Router::new()
        .route("/", of_catalog(move |catalog, asked| dashboard::overview(catalog, &outages, asked)))
        .route("/statements", of_catalog(dashboard::statements))
        .route("/joins", of_catalog(dashboard::joins))
        .route("/tables/{name}", get(table))
        .route("/tables/{name}/shapes/{id}", get(shape))
        .route("/metrics", get(move |State(service)| scrape(service, metrics)))
        .route("/healthz", get("ok\n"))
        .fallback(async || page(Err(Error::new(ErrorKind::NotFound, "there is no such page"))))
        .with_state(service)
}

async fn scrape(service: Service, metrics: Metrics) -> Response {
    match blocking(move || Ok(metrics.render(&service.engine, service.budget))).await {
        Ok(text) => {
            ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text).into_response()
        }
        Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()).into_response(),
    }
}

/// A page that is drawn from all tables.
fn of_catalog(
    draw: impl Fn(&Catalog, &Asked) -> Result<String> + Clone + Send + Sync + 'static,
) -> MethodRouter<Service> {
    get(move |State(service): State<Service>, Query(asked): Query<Asked>| async move {
        let catalog = service.engine.snapshot();
        page(service.limits.run_blocking(move |_| draw(&catalog, &asked)).await)
    })
}

/// A link has a name as it is stored, and another table may differ from it only in case.
async fn linked_table(service: &Service, name: &str) -> Result<Arc<Table>> {
    match service.table(&TableRef::parse(name).exactly()).await {
        Ok(exact) => Ok(exact),
        Err(_) => service.table(name).await,
    }
}

async fn table(
    State(service): State<Service>,
    Path(name): Path<String>,
    Query(asked): Query<Asked>,
) -> Response {
    let drawn = async {
        let table = linked_table(&service, &name).await?;
        // The rest of the page can be drawn even while the store is failing.
        let history = service.engine.history((&table.schema.name).into()).await.unwrap_or_default();
        let catalog = service.engine.snapshot();
        service
            .limits
            .run_blocking(move |_| dashboard::table(&catalog, &table, &history, &asked))
            .await
    };
    page(drawn.await)
}

async fn shape(
    State(service): State<Service>,
    Path((name, id)): Path<(String, String)>,
    Query(asked): Query<Asked>,
) -> Response {
    let drawn = async {
        let (table, catalog) = (linked_table(&service, &name).await?, service.engine.snapshot());
        service.limits.run_blocking(move |_| dashboard::shape(&catalog, &table, &id, &asked)).await
    };
    page(drawn.await)
}

fn page(html: Result<String>) -> Response {
    const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; form-action 'self'; frame-ancestors 'none'";
    let status = match html.as_ref().map_err(Error::kind) {
        Ok(_) => StatusCode::OK,
        Err(ErrorKind::NotFound) => StatusCode::NOT_FOUND,
        Err(ErrorKind::Invalid) => StatusCode::BAD_REQUEST,
        Err(_) => StatusCode::SERVICE_UNAVAILABLE,
    };
    let headers = [(CONTENT_SECURITY_POLICY, POLICY), (CACHE_CONTROL, "no-store")];
    (status, headers, Html(html.unwrap_or_else(|error| dashboard::error(&error)))).into_response()
}
