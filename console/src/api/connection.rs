//! `/connection`: what a client of the cache needs to know, besides its credential.

use axum::Json;
use axum::http::StatusCode;
use serde::Serialize;
use utoipa::ToSchema;

use super::query::NoQuery;
use super::{Access, Caller, Problem, Routes, State};
use crate::address::Entrance;
use crate::people::Role;

pub fn routes(routes: Routes) -> Routes {
    routes.add(Access::Read, utoipa_axum::routes!(show))
}

#[derive(Serialize, ToSchema)]
struct Connection {
    /// `IP:PORT`, as it is bound. `0.0.0.0` and `[::]` are every address of the host.
    resp: String,
    /// Null if the listener is off.
    memcache: Option<String>,
    /// The CA's certificate, as PEM. Null if the server shows a certificate of the operator's.
    ca_certificate: Option<String>,
    /// Where that lies on the server. Only an admin is told.
    ca_file: Option<String>,
}

/// Says where clients connect, and which CA they trust.
#[utoipa::path(get, path = "/connection", operation_id = "connection.show",
    responses((status = 200, body = Connection)))]
async fn show(console: State, caller: Caller, _: NoQuery) -> Result<Json<Connection>, Problem> {
    let Entrance { resp, memcache, ca_file } = &console.entrance;
    let ca_certificate = ca_file.as_ref().map(std::fs::read_to_string).transpose();
    let ca_certificate = ca_certificate.map_err(|error| {
        let detail = format!("cannot read tls/ca.crt ({error}); a restart makes it again");
        Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail)
    })?;
    let ca_file = ca_file.as_ref().filter(|_| caller.role == Role::Admin);
    Ok(Json(Connection {
        resp: resp.to_string(),
        memcache: memcache.map(|address| address.to_string()),
        ca_certificate,
        ca_file: ca_file.map(|path| path.display().to_string()),
    }))
}
