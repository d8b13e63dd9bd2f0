//! The credentials that Larder makes, and whose secrets it shows once: tokens and certificates.

use axum::http::StatusCode;
use axum::response::Response;
use larder_link::ids::{TokenId, UnixMillis};
use larder_link::token::sha256;
use serde::Serialize;
use time::{Duration, OffsetDateTime};
use zeroize::Zeroizing;

use super::credentials::{FIELDS, View, details, make_room};
use super::fields::Fields;
use super::query::NoQuery;
use super::{Path, Problem, State, written};
use crate::store::Kind;

/// A certificate must name an end.
const CERTIFICATE_LIFE_MILLIS: u64 = 365 * 24 * 60 * 60 * 1000;

#[derive(Serialize)]
#[serde(untagged)]
enum Secret {
    Token { token: Zeroizing<String> },
    Certificate { certificate: String, key: Zeroizing<String> },
}

pub async fn token(
    console: State,
    Path(name): Path<String>,
    _: NoQuery,
    fields: Fields,
) -> Result<Response, Problem> {
    fields.allow_only(FIELDS)?;
    let details = details(Kind::Token, &fields)?;
    let (mut change, tenant) = make_room(&console, &name).await?;
    let token = change.issue_token(tenant, &details).await?;
    let pending = console.commit(change).await?;
    tracing::info!(tenant = %name, id = %token.id(), "token created");

    let view = View::new(token.id(), details, Secret::Token { token: token.reveal() });
    Ok(written::with_body(StatusCode::CREATED, view, pending))
}

pub async fn certificate(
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
    let pending = console.commit(change).await?;
    tracing::info!(tenant = %name, %id, "certificate created");

    let secret = Secret::Certificate { certificate: issued.certificate.pem(), key: issued.key };
    Ok(written::with_body(StatusCode::CREATED, View::new(id, details, secret), pending))
}
