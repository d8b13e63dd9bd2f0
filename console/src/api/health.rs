//! The routes that need no token.

use std::time::Duration;

use axum::Json;
use serde_json::{Value, json};

use super::{PREFIX, Problem, State};

const WELCOME_TIME: Duration = Duration::from_secs(1);

pub async fn introduction() -> String {
    format!(
        "This is Larder's console.\n\n\
         /health          200 while the console runs\n\
         /ready           200 once a client could log in to the cache\n\
         {PREFIX}/tenants  the REST API; send \"Authorization: Bearer\" \
         with the token from admin.token\n\n\
         On the server, `larder tenant` and `larder token` use the API for you.\n"
    )
}

pub async fn health() -> Json<Value> {
    Json(json!({ "status": "ok" }))
}

pub async fn ready(console: State) -> Result<Json<Value>, Problem> {
    console.peers.ready().await?;
    // A script may wait for this route, and then look for the first token in our output.
    let _ = tokio::time::timeout(WELCOME_TIME, console.announced.wait()).await;
    Ok(Json(json!({ "status": "ready" })))
}
