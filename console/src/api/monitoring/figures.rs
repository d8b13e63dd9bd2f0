//! The overview, the history, the advice and `/metrics`.

use axum::Json;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use serde_json::Value;
use utoipa::{IntoParams, ToSchema};

use super::tenant_id;
use crate::api::fields::seconds;
use crate::api::query::Query;
use crate::api::{Caller, Path, Problem, State};
use crate::metrics::{self, Chart, Overview, Sight, Window};

const USUAL_RANGE: u64 = 300;

/// The present figures, the memory pool, the processes' health, and warnings.
#[utoipa::path(get, path = "/overview", operation_id = "overview.show",
    responses((status = 200, body = Overview)))]
pub async fn overview(console: State, caller: Caller) -> Json<Overview> {
    metrics::recheck(&console).await;
    Json(console.metrics.overview(&caller.sight()))
}

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
#[expect(dead_code)]
struct WindowParams {
    /// How far back, from `1s` to `90d`. By default `5m`.
    range: Option<String>,
    /// The time of one point. By default there are at most 720.
    step: Option<String>,
}

/// The past figures of all tenants that the caller sees, taken together.
#[utoipa::path(get, path = "/history", operation_id = "history.show",
    params(WindowParams), responses((status = 200, body = Chart)))]
pub async fn history(console: State, caller: Caller, query: Query) -> Result<Json<Chart>, Problem> {
    Ok(Json(console.metrics.chart(&caller.sight(), window(query)?).await))
}

/// A tenant's past figures.
#[utoipa::path(get, path = "/tenants/{name}/history", operation_id = "tenant.history",
    params(WindowParams), responses((status = 200, body = Chart)))]
pub async fn tenant_history(
    console: State,
    Path(name): Path<String>,
    query: Query,
) -> Result<Json<Chart>, Problem> {
    tenant_id(&console, &name).await?;
    Ok(Json(console.metrics.chart(&Sight::Only([name].into()), window(query)?).await))
}

fn window(Query(query): Query) -> Result<Window, Problem> {
    query.allow_only(&["range", "step"])?;
    // What is no time at all is refused as zero is, with the times that would do.
    let seconds = |value: &Value| Ok(seconds(value).unwrap_or(0));
    let range = query.get("range", seconds)?.unwrap_or(USUAL_RANGE);
    let window = Window::new(range, query.get("step", seconds)?);
    window.map_err(|(field, reason)| Problem::invalid(field, reason))
}

#[derive(Serialize, ToSchema)]
pub struct Advice {
    advice: String,
    /// What the tenant holds now.
    memory_bytes: u64,
}

/// What more memory, or less, would do for a tenant's hits.
#[utoipa::path(get, path = "/tenants/{name}/advice", operation_id = "tenant.advice",
    responses((status = 200, body = Advice)))]
pub async fn advice(console: State, Path(name): Path<String>) -> Result<Json<Advice>, Problem> {
    let id = tenant_id(&console, &name).await?;
    let memory_bytes = console.peers.stats(id).await?.memory_bytes;
    let advice = metrics::advice::words(&console.peers.curve(id).await?, memory_bytes);
    Ok(Json(Advice { advice, memory_bytes }))
}

/// Every figure, for Prometheus. A process that is down has only its `larder_up`.
#[utoipa::path(get, path = "/metrics", operation_id = "metrics.show",
    responses((status = 200, body = String, content_type = "text/plain")))]
pub async fn prometheus(console: State, caller: Caller) -> Result<Response, Problem> {
    let (dataplane, gateway) =
        tokio::join!(console.peers.sample(None), console.peers.gateway_sample());
    let sight = caller.sight();
    let page = console.metrics.exposition(&sight, dataplane.as_ref().ok(), gateway.as_ref().ok());
    let page =
        page.map_err(|error| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))?;
    Ok(([(CONTENT_TYPE, metrics::prometheus::CONTENT_TYPE)], page).into_response())
}
