//! `/session`: logging in and out, and one's own password.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use axum::http::header::SET_COOKIE;
use axum::http::{HeaderMap, HeaderName, StatusCode};
use axum::response::IntoResponse;
use axum::{Extension, Json};
use cookie::{Cookie, SameSite};
use larder_link::ids::{TokenId, UnixMillis};
use larder_link::password::MAX_LEN;
use larder_link::source::Source;
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;
use utoipa_axum::routes;
use zeroize::Zeroizing;

use super::caller::SESSION_COOKIE;
use super::fields::{Fields, Parsed, text};
use super::people::new_password;
use super::query::NoQuery;
use super::{Access, Caller, Problem, Routes, State, shapes};
use crate::audit::Entry;
use crate::console::Console;
use crate::https::ClientAddress;
use crate::people::passwords::{self, Place};
use crate::people::{Person, Rights};
use crate::store::{SESSION_LIFE, Transaction};

pub fn routes(routes: Routes) -> Routes {
    routes
        .add(Access::Public, routes!(log_in))
        .add(Access::Read, routes!(show))
        .add(Access::Read, routes!(log_out))
        .add(Access::Read, routes!(change_password))
}

#[derive(Serialize, ToSchema)]
struct Session {
    name: String,
    #[serde(flatten)]
    rights: Rights,
    /// To be sent as `X-CSRF-Token`. An API token has none.
    csrf: Option<String>,
}

impl From<Caller> for Session {
    fn from(caller: Caller) -> Self {
        Self {
            csrf: caller.csrf().map(Into::into),
            name: caller.name,
            rights: Rights { role: caller.role, tenants: caller.tenants },
        }
    }
}

/// Logs a person in, and sets the session's cookie.
#[utoipa::path(post, path = "/session", operation_id = "session.login",
    request_body = shapes::Login, responses((status = 200, body = Session)))]
async fn log_in(
    console: State,
    Extension(ClientAddress(address)): Extension<ClientAddress>,
    headers: HeaderMap,
    _: NoQuery,
    fields: Fields,
) -> Result<impl IntoResponse, Problem> {
    // There is no CSRF token yet, but a browser says when another site is behind a request.
    if headers.get("sec-fetch-site").is_some_and(|site| site != "same-origin" && site != "none") {
        return Err(Problem::new(StatusCode::FORBIDDEN, "log in on the console's own page"));
    }
    fields.allow_only(&["name", "password", "new_password"])?;
    let name = fields.require("name", typed)?;
    let name = name.trim();
    let guess = fields.require("password", typed)?;
    let replacement = fields.get("new_password", new_password)?;
    if replacement.as_ref() == Some(&guess) {
        return Err(Problem::invalid("new_password", "choose another than the present one"));
    }
    let wrong = || Problem::new(StatusCode::UNAUTHORIZED, "the name or the password is wrong");
    let proven = prove(&console, "session.login", address, name, guess).await?.ok_or_else(wrong)?;
    let hash = match replacement {
        Some(password) => Some(passwords::hash(password).await?),
        None if proven.password_is_one_time => {
            let reason = "that password works only once, so choose your own";
            return Err(Problem::invalid("new_password", reason));
        }
        None => None,
    };

    let mut change = console.store.begin().await?;
    let person = still(&mut change, &proven).await?.ok_or_else(wrong)?;
    let mut entry = Entry::new(&person.name, Some(address.ip()), "session.login");
    if let Some(hash) = hash {
        change.set_password(person.id, &hash, false).await?;
        change.end_sessions(person.id, None).await?;
        entry.detail = Some("a new password".into());
    }
    let token = change.start_session(person.id, UnixMillis::now()).await?;
    change.append_audit(&entry).await?;
    change.save().await?;
    let session = Session::from(Caller::in_session(person, &token));
    Ok((set_cookie(&token.reveal(), SESSION_LIFE), Json(session)))
}

/// Says who the caller is.
#[utoipa::path(get, path = "/session", operation_id = "session.show",
    responses((status = 200, body = Session)))]
async fn show(caller: Caller) -> Json<Session> {
    Json(caller.into())
}

/// Ends the caller's session.
#[utoipa::path(delete, path = "/session", operation_id = "session.logout",
    responses((status = 204)))]
async fn log_out(console: State, caller: Caller, _: NoQuery) -> Result<impl IntoResponse, Problem> {
    let session = session_of(&caller)?;
    let mut change = console.store.begin().await?;
    change.end_session(session).await?;
    console.save(change).await?;
    Ok((StatusCode::NO_CONTENT, set_cookie("", Duration::ZERO)))
}

/// Changes the caller's own password, and ends their other sessions.
#[utoipa::path(put, path = "/session/password", operation_id = "session.password",
    request_body = shapes::PasswordChange, responses((status = 204)))]
async fn change_password(
    console: State,
    Extension(ClientAddress(address)): Extension<ClientAddress>,
    caller: Caller,
    _: NoQuery,
    fields: Fields,
) -> Result<StatusCode, Problem> {
    let session = session_of(&caller)?;
    fields.allow_only(&["current", "password"])?;
    let current = fields.require("current", typed)?;
    let password = fields.require("password", new_password)?;
    let wrong = || Problem::invalid("current", "that is not your present password");
    let proven = prove(&console, "session.password", address, &caller.name, current).await?;
    let proven = proven.ok_or_else(wrong)?;
    let hash = passwords::hash(password).await?;

    let mut change = console.store.begin().await?;
    let person = still(&mut change, &proven).await?.ok_or_else(wrong)?;
    change.set_password(person.id, &hash, false).await?;
    change.end_sessions(person.id, Some(session)).await?;
    console.save(change).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// The person called `name`, if `guess` is their password. A wrong one is counted and recorded.
async fn prove(
    console: &Console,
    action: &str,
    address: SocketAddr,
    name: &str,
    guess: Zeroizing<String>,
) -> Result<Option<Person>, Problem> {
    let busy = || Problem::later("many logins are being checked", Duration::from_secs(1));
    let place = Place::take().ok_or_else(busy)?;
    let source = Source::of(&address.to_string());
    let admitted = console.logins.admit(name, source, Instant::now());
    admitted.map_err(|wait| Problem::later("too many logins have failed", wait))?;

    let person = console.store.begin().await?.person(name).await?;
    let hash = person.as_ref().map(|person| person.password_hash.clone());
    if place.check(guess, hash).await? {
        console.logins.succeeded(name, source);
        return Ok(person);
    }
    // A name that nobody has is not kept: it may be a password, typed in the wrong field.
    let (actor, reason) = match &person {
        Some(person) => (person.name.as_str(), "wrong password"),
        None => ("(unknown)", "no such person"),
    };
    Entry::new(actor, Some(address.ip()), action).refused(reason).record(&console.store).await;
    Ok(None)
}

/// The person as they are now, unless their password was changed while it was being checked.
async fn still(change: &mut Transaction, proven: &Person) -> Result<Option<Person>, Problem> {
    let person = change.person(&proven.name).await?;
    Ok(person.filter(|person| person.password_hash == proven.password_hash))
}

fn session_of(caller: &Caller) -> Result<TokenId, Problem> {
    let detail = "this is for a person who has logged in; an API token has no session or password";
    caller.session().ok_or_else(|| Problem::new(StatusCode::CONFLICT, detail))
}

fn set_cookie(value: &str, life: Duration) -> [(HeaderName, String); 1] {
    let cookie = Cookie::build((SESSION_COOKIE, value))
        .path("/")
        .secure(true)
        .http_only(true)
        .same_site(SameSite::Strict)
        .max_age(life.try_into().unwrap_or_default());
    [(SET_COOKIE, cookie.to_string())]
}

fn typed(value: &Value) -> Parsed<Zeroizing<String>> {
    let text = Some(Zeroizing::new(text(value)?)).filter(|text| text.len() <= MAX_LEN);
    text.ok_or_else(|| format!("write at most {MAX_LEN} bytes"))
}
