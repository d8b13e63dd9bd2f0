//! The routes that need no token.

use std::time::Duration;

use axum::Json;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{Access, PREFIX, Problem, Routes, State};

const WELCOME_TIME: Duration = Duration::from_secs(1);

pub fn routes(routes: Routes) -> Routes {
    routes.add_at_root(Access::Public, routes!(health)).add_at_root(Access::Public, routes!(ready))
}

#[derive(Serialize, ToSchema)]
struct Alive {
    status: &'static str,
}

/// What `/` says to a client that is no browser.
pub fn introduction() -> String {
    format!(
        "This is Larder's console. A browser gets its pages here.\n\n\
         /health          200 while the console runs\n\
         /ready           200 once a client could log in to the cache\n\
         {PREFIX}/tenants  the REST API; send \"Authorization: Bearer\" \
         with the token from admin.token\n\n\
         On the server, `larder tenant` and `larder token` use the API for you.\n"
    )
}

/// Answers while the console runs.
#[utoipa::path(get, path = "/health", operation_id = "health.live",
    responses((status = 200, body = Alive)))]
async fn health() -> Json<Alive> {
    Json(Alive { status: "ok" })
}

/// Answers once a client could log in to the cache, and until then 503 with the reason.
#[utoipa::path(get, path = "/ready", operation_id = "health.ready",
    responses((status = 200, body = Alive)))]
async fn ready(console: State) -> Result<Json<Alive>, Problem> {
    console.peers.ready().await?;
    // A script may wait for this route, and then look for the first token in our output.
    let _ = tokio::time::timeout(WELCOME_TIME, console.announced.wait()).await;
    Ok(Json(Alive { status: "ready" }))
}
