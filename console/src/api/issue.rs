//! The credentials that Larder makes, and whose secrets it shows once: tokens and certificates.

use axum::http::StatusCode;
use axum::response::Response;
use larder_link::ids::{TokenId, UnixMillis};
use larder_link::token::sha256;
use serde::Serialize;
use time::{Duration, OffsetDateTime};
use utoipa::ToSchema;
use utoipa_axum::routes;
use zeroize::Zeroizing;

use super::credentials::{FIELDS, View, details, make_room, note};
use super::fields::Fields;
use super::query::NoQuery;
use super::{Access, Path, Problem, Routes, State, shapes, written};
use crate::store::Kind;

/// A certificate must name an end.
const CERTIFICATE_LIFE_MILLIS: u64 = 365 * 24 * 60 * 60 * 1000;

pub fn routes(routes: Routes) -> Routes {
    routes.add(Access::Manage, routes!(token)).add(Access::Manage, routes!(certificate))
}

#[derive(Serialize, ToSchema)]
struct IssuedToken {
    #[serde(flatten)]
    view: View,
    #[schema(value_type = String)]
    token: Zeroizing<String>,
}

/// The certificate and its key are PEM.
#[derive(Serialize, ToSchema)]
struct IssuedCertificate {
    #[serde(flatten)]
    view: View,
    certificate: String,
    #[schema(value_type = String)]
    key: Zeroizing<String>,
}

/// Makes a token for the cache, and shows it once.
#[utoipa::path(post, path = "/tenants/{name}/tokens", operation_id = "token.create",
    request_body = Option<shapes::NewCredential>,
    responses((status = 201, body = IssuedToken)))]
async fn token(
    console: State,
    Path(name): Path<String>,
    _: NoQuery,
    fields: Fields,
) -> Result<Response, Problem> {
    fields.allow_only(FIELDS)?;
    let details = details(Kind::Token, &fields)?;
    let (mut change, tenant) = make_room(&console, &name).await?;
    let token = change.issue_token(tenant, &details).await?;
    note(token.id(), &details);
    let pending = console.commit(change).await?;
    tracing::info!(tenant = %name, id = %token.id(), "token created");

    let view = IssuedToken { view: View::new(token.id(), details), token: token.reveal() };
    Ok(written::with_body(StatusCode::CREATED, view, pending))
}

/// Makes a client certificate, and shows its key once.
#[utoipa::path(post, path = "/tenants/{name}/certificates", operation_id = "certificate.create",
    request_body = Option<shapes::NewCredential>,
    responses((status = 201, body = IssuedCertificate)))]
async fn certificate(
    console: State,
    Path(name): Path<String>,
    _: NoQuery,
    fields: Fields,
) -> Result<Response, Problem> {
    fields.allow_only(FIELDS)?;
    let mut details = details(Kind::Certificate, &fields)?;
    let created = details.created.0;
    let expires = details.expires.get_or_insert(UnixMillis(created + CERTIFICATE_LIFE_MILLIS));
    let life = Duration::milliseconds((expires.0 - created).cast_signed());

    let (mut change, tenant) = make_room(&console, &name).await?;
    let id = TokenId::generate();
    let issued = console.authority.issue_client(&name, id, OffsetDateTime::now_utc(), life);
    let issued = issued.map_err(|error| {
        let detail = format!("cannot make a certificate: {error}");
        Problem::new(StatusCode::INTERNAL_SERVER_ERROR, detail)
    })?;
    change.insert_credential(tenant, id, &sha256(issued.certificate.der()), &details).await?;
    note(id, &details);
    let pending = console.commit(change).await?;
    tracing::info!(tenant = %name, %id, "certificate created");

    let view = IssuedCertificate {
        view: View::new(id, details),
        certificate: issued.certificate.pem(),
        key: issued.key,
    };
    Ok(written::with_body(StatusCode::CREATED, view, pending))
}
