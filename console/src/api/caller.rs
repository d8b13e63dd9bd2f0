//! Who is asking: an API token in `Authorization`, or a person with a session's cookie.

use std::collections::BTreeSet;
use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::header::{AUTHORIZATION, COOKIE};
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use cookie::Cookie;
use larder_link::ids::{TokenId, UnixMillis};
use larder_link::token::{Token, sha256};
use zeroize::Zeroizing;

use super::Problem;
use crate::console::Console;
use crate::people::{Person, Rights, Role};
use crate::store;

/// Browsers let only this very host set a cookie with that prefix, and only over HTTPS.
pub const SESSION_COOKIE: &str = "__Host-larder";
const CSRF_HEADER: &str = "x-csrf-token";
/// A use is written down only this often, so that reading costs no write.
const TOUCH_EVERY_MILLIS: u64 = 60_000;

#[derive(Clone)]
pub struct Caller {
    /// A person's name, or `token ID (LABEL)`.
    pub name: String,
    pub role: Role,
    pub(super) tenants: BTreeSet<String>,
    /// Its id, and the CSRF token that goes with it.
    session: Option<(TokenId, String)>,
}

impl Caller {
    /// `None` for a request with no login that works. It does not check for CSRF.
    pub async fn of(console: &Console, headers: &HeaderMap) -> Result<Option<Self>, store::Error> {
        let bearer = bearer(headers);
        let token = match bearer {
            Some(text) => text.parse().ok(),
            None => session_cookie(headers).and_then(|cookie| cookie.value().parse().ok()),
        };
        let Some(token) = token else { return Ok(None) };
        let (mut reading, now) = (console.store.begin().await?, UnixMillis::now());
        let (caller, last_used) = if bearer.is_some() {
            let Some(found) = reading.api_token(&token, now).await? else { return Ok(None) };
            let name = format!("token {} ({})", found.id, found.label);
            let Rights { role, tenants } = found.rights;
            (Self { name, role, tenants, session: None }, found.last_used)
        } else {
            let Some((person, used)) = reading.session(&token, now).await? else { return Ok(None) };
            (Self::in_session(person, &token), Some(used))
        };
        if last_used.is_none_or(|used| used.0.abs_diff(now.0) >= TOUCH_EVERY_MILLIS) {
            let touching = async {
                match bearer {
                    Some(_) => reading.touch_api_token(token.id(), now).await?,
                    None => reading.touch_session(token.id(), now).await?,
                }
                reading.save().await
            };
            // A full disk must not keep an operator from looking at it.
            let _ = touching.await;
        }
        Ok(Some(caller))
    }

    pub(super) fn in_session(person: Person, token: &Token) -> Self {
        // Only the holder of the cookie can work this out, and it does not give the cookie away.
        let seed = Zeroizing::new(["csrf ", &token.reveal()].concat());
        let csrf = BASE64_URL_SAFE_NO_PAD.encode(sha256(seed.as_bytes()));
        let Rights { role, tenants } = person.rights;
        Self { name: person.name, role, tenants, session: Some((token.id(), csrf)) }
    }

    pub fn sees_all(&self) -> bool {
        self.role != Role::Owner
    }

    pub fn may_see(&self, tenant: &str) -> bool {
        self.sees_all() || self.tenants.contains(tenant)
    }

    /// What a session sends as `X-CSRF-Token`. An API token needs none.
    pub fn csrf(&self) -> Option<&str> {
        self.session.as_ref().map(|(_, csrf)| csrf.as_str())
    }

    pub(super) fn session(&self) -> Option<TokenId> {
        self.session.as_ref().map(|(id, _)| *id)
    }
}

impl FromRequestParts<Arc<Console>> for Caller {
    type Rejection = Problem;

    async fn from_request_parts(
        parts: &mut Parts,
        console: &Arc<Console>,
    ) -> Result<Self, Problem> {
        if let Some(caller) = parts.extensions.get::<Self>() {
            return Ok(caller.clone());
        }
        let caller = Self::of(console, &parts.headers).await?;
        let caller = caller.ok_or_else(|| unknown(&parts.headers))?;
        if let Some(expected) = caller.csrf().filter(|_| !parts.method.is_safe()) {
            let sent = parts.headers.get(CSRF_HEADER).map_or(&[][..], |value| value.as_bytes());
            // Comparing hashes keeps the time from telling how much of it was right.
            if sha256(sent) != sha256(expected.as_bytes()) {
                let detail = "the header X-CSRF-Token is missing or from another session; \
                              reload the page, or send the csrf that GET /api/v1/session gives";
                return Err(Problem::new(StatusCode::FORBIDDEN, detail));
            }
        }
        parts.extensions.insert(caller.clone());
        Ok(caller)
    }
}

fn unknown(headers: &HeaderMap) -> Problem {
    let detail = if bearer(headers).is_some() {
        "that is not an API token of this server, or it has expired: use the one from admin.token \
         in the state folder; a tenant's token opens only the cache"
    } else if session_cookie(headers).is_some() {
        "the session has ended; log in again"
    } else {
        "send the header \"Authorization: Bearer TOKEN\", \
         with the token from admin.token in the state folder"
    };
    Problem::new(StatusCode::UNAUTHORIZED, detail)
}

fn bearer(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

/// Other programs on this host's name add their own cookies, which need not be ASCII.
fn session_cookie(headers: &HeaderMap) -> Option<Cookie<'_>> {
    let lines = headers.get_all(COOKIE).iter().map(|line| String::from_utf8_lossy(line.as_bytes()));
    lines.flat_map(Cookie::split_parse).flatten().find(|cookie| cookie.name() == SESSION_COOKIE)
}
