//! A tenant's connections, and their slow commands.

use axum::Json;
use axum::http::header::LINK;
use axum::response::{IntoResponse, Response};
use larder_link::ids::ConnectionId;
use larder_link::insight::{self, Answer, Question};
use serde::Serialize;
use utoipa::ToSchema;

use super::escaped::escape;
use super::{ask, digits, tenant_id, wrong_answer};
use crate::api::query::Query;
use crate::api::{Caller, PREFIX, Path, Problem, State};
use crate::people::Role;

/// A command's name and first key. The rest may be values, which a viewer may not read.
const ARGS_FOR_VIEWERS: usize = 2;

#[derive(Serialize, ToSchema)]
pub struct ClientConnection {
    id: u64,
    peer: String,
    name: String,
    library: String,
    /// The version of RESP. Null for another protocol.
    resp: Option<u8>,
    db: u8,
    last_command: Option<String>,
    age_seconds: u64,
    idle_seconds: u64,
    subscriptions: u64,
}

/// A tenant's open connections, oldest first.
#[utoipa::path(get, path = "/tenants/{name}/connections", operation_id = "tenant.connections",
    params(
        ("limit" = Option<u32>, Query, minimum = 1, maximum = 1000, description = "By default 100."),
        ("after" = Option<u64>, Query, description = "The last id of the page before."),
    ),
    responses((status = 200, body = [ClientConnection])))]
pub async fn connections(
    console: State,
    Path(name): Path<String>,
    Query(query): Query,
) -> Result<Response, Problem> {
    query.allow_only(&["limit", "after"])?;
    let limit: usize = query.get("limit", digits(1..=1000))?.unwrap_or(100);
    let after = query.get("after", digits(0..=u64::MAX))?.map(ConnectionId);
    let (id, count) = (tenant_id(&console, &name).await?, limit as u32 + 1);
    let Answer::Connections(found) =
        ask(&console, id, Question::Connections { after, count }).await?
    else {
        return Err(wrong_answer());
    };
    let next = (found.len() > limit).then(|| {
        let page = format!("limit={limit}&after={}", found[limit - 1].id.0);
        [(LINK, format!("<{PREFIX}/tenants/{name}/connections?{page}>; rel=\"next\""))]
    });
    let page: Vec<_> = found.into_iter().take(limit).map(ClientConnection::from).collect();
    Ok((next, Json(page)).into_response())
}

impl From<insight::Connection> for ClientConnection {
    fn from(found: insight::Connection) -> Self {
        Self {
            id: found.id.0,
            peer: found.peer,
            name: escape(&found.name),
            library: escape(&found.library),
            resp: Some(found.resp).filter(|version| *version > 0),
            db: found.db,
            last_command: found.last_command,
            age_seconds: found.age_seconds,
            idle_seconds: found.idle_seconds,
            subscriptions: found.subscriptions,
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct SlowCommands {
    /// From which a command is kept. Null if none is.
    threshold_seconds: Option<f64>,
    commands: Vec<SlowCommand>,
}

#[derive(Serialize, ToSchema)]
struct SlowCommand {
    id: u64,
    /// In Unix seconds.
    time: u64,
    seconds: f64,
    /// A viewer gets the first two.
    args: Vec<String>,
    peer: String,
    client_name: String,
}

/// The newest 128 entries of a tenant's `SLOWLOG`.
#[utoipa::path(get, path = "/tenants/{name}/slow-commands", operation_id = "tenant.slow_commands",
    responses((status = 200, body = SlowCommands)))]
pub async fn slow_commands(
    console: State,
    caller: Caller,
    Path(name): Path<String>,
) -> Result<Json<SlowCommands>, Problem> {
    let answer = ask(&console, tenant_id(&console, &name).await?, Question::SlowCommands).await?;
    let Answer::SlowCommands { threshold_micros, commands } = answer else {
        return Err(wrong_answer());
    };
    let shown = if caller.role == Role::Viewer { ARGS_FOR_VIEWERS } else { usize::MAX };
    let seconds = |micros: u64| micros as f64 / 1e6;
    let commands = commands.into_iter().map(|command| SlowCommand {
        id: command.id,
        time: command.unix_seconds,
        seconds: seconds(command.micros),
        args: command.args.iter().take(shown).map(|arg| escape(arg)).collect(),
        peer: command.peer,
        client_name: escape(&command.client_name),
    });
    let threshold_seconds = threshold_micros.map(seconds);
    Ok(Json(SlowCommands { threshold_seconds, commands: commands.collect() }))
}
