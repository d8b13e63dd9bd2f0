//! Every request that is served, described once. Routing, scopes and the manual all read this table.

use percent_encoding::percent_decode_str;

use super::head::decimal;
use super::{Head, Problem, Status};

/// The path of the routes that have a key.
pub const KEY_PATH: &str = "/<key>";

#[derive(Debug, PartialEq, Eq)]
pub struct Route {
    pub method: &'static str,
    pub path: &'static str,
    pub action: Action,
    pub summary: &'static str,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Get,
    Store,
    Replace,
    Delete,
    Health,
    Stats,
    Save,
    Load,
}

#[rustfmt::skip]
pub static ROUTES: &[Route] = &[
    route("GET", KEY_PATH, Action::Get, "Gives the value."),
    route("HEAD", KEY_PATH, Action::Get, "Gives the value's length."),
    route("POST", KEY_PATH, Action::Store, "Stores the body."),
    route("PUT", KEY_PATH, Action::Replace, "Stores the body if the key has an item."),
    route("DELETE", KEY_PATH, Action::Delete, "Deletes the item."),
    route("GET", "/@health", Action::Health, "Says whether the cache can be reached. It needs no token."),
    route("HEAD", "/@health", Action::Health, "The same, without a body."),
    route("GET", "/@stats", Action::Stats, "Gives the tenant's counters, as JSON."),
    route("HEAD", "/@stats", Action::Stats, "The same, without a body."),
    route("POST", "/@save", Action::Save, "Writes a snapshot of the tenant, and answers once it is durable."),
    route("POST", "/@load", Action::Load, "Stores the items of a snapshot. Other keys stay."),
];

const fn route(
    method: &'static str,
    path: &'static str,
    action: Action,
    summary: &'static str,
) -> Route {
    Route { method, path, action, summary }
}

impl Action {
    /// Whether it needs a token that may write.
    pub fn writes(self) -> bool {
        self.takes_body() || self.takes_snapshot() || self == Self::Delete
    }

    fn takes_snapshot(self) -> bool {
        matches!(self, Self::Save | Self::Load)
    }

    pub fn takes_body(self) -> bool {
        matches!(self, Self::Store | Self::Replace)
    }
}

/// What a request asks for.
#[derive(Debug, PartialEq, Eq)]
pub struct Routed {
    pub action: Action,
    /// Empty if the route has none.
    pub key: Vec<u8>,
    pub ttl_seconds: Option<u64>,
    pub snapshot: SnapshotQuery,
}

/// The parameters of a save or a load.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct SnapshotQuery {
    /// Not yet checked.
    pub name: Option<Vec<u8>>,
    pub fast: bool,
}

impl Head<'_> {
    pub fn route(&self, max_key: usize) -> Result<Routed, Problem<'static>> {
        let (path, query) = self.target.split_once('?').unwrap_or((self.target, ""));
        // A client of a proxy sends the whole URL.
        let path = match path.split_once("://").filter(|_| !path.starts_with('/')) {
            Some((_, rest)) => rest.find('/').map_or("/", |start| &rest[start..]),
            None => path,
        };
        let has_key = !path.starts_with("/@");
        let pattern = if has_key { KEY_PATH } else { path };
        let mut routes = ROUTES.iter().filter(|route| route.path == pattern).peekable();
        let Some(first) = routes.peek().map(|route| route.action) else {
            let words = "there is no such page; write the @ at the start of a key as %40";
            return Err(Problem::new(Status::NOT_FOUND, words));
        };
        let Some(&Route { action, .. }) = routes.find(|route| route.method == self.method) else {
            let allow = match first {
                _ if has_key => "GET, HEAD, POST, PUT, DELETE",
                action if action.takes_snapshot() => "POST",
                _ => "GET, HEAD",
            };
            let words = "the method is not one of those in the Allow header";
            return Err(Problem { allow, ..Problem::new(Status::METHOD_NOT_ALLOWED, words) });
        };
        if !has_key {
            let snapshot = snapshot(if action.takes_snapshot() { query } else { "" })?;
            return Ok(Routed { action, key: Vec::new(), ttl_seconds: None, snapshot });
        }
        let (key, ttl_seconds) = (key(path, max_key)?, ttl(query, action)?);
        Ok(Routed { action, key, ttl_seconds, snapshot: SnapshotQuery::default() })
    }
}

fn snapshot(query: &str) -> Result<SnapshotQuery, Problem<'static>> {
    let mut snapshot = SnapshotQuery::default();
    for parameter in query.split('&').filter(|parameter| !parameter.is_empty()) {
        match parameter.split_once('=').unwrap_or((parameter, "true")) {
            ("name", name) if snapshot.name.is_none() && parameter != "name" => {
                snapshot.name = Some(percent_decode_str(name).collect());
            }
            ("fast", "true" | "1") => snapshot.fast = true,
            ("fast", "false" | "0") => snapshot.fast = false,
            _ => return Err(Problem::bad("the parameters are name=NAME and fast=true")),
        }
    }
    Ok(snapshot)
}

fn key(path: &str, max_key: usize) -> Result<Vec<u8>, Problem<'static>> {
    let text = path.strip_prefix('/').filter(|text| !text.is_empty());
    let text = text.ok_or(Problem::bad("name a key, as /KEY"))?;
    // The decoder would let a stray `%` stand, and give one key several spellings.
    let is_escape = |rest: &str| rest.bytes().take(2).filter(u8::is_ascii_hexdigit).count() == 2;
    if !text.split('%').skip(1).all(is_escape) {
        return Err(Problem::bad("a % in the key lacks its two hex digits; write a % as %25"));
    }
    let key: Vec<u8> = percent_decode_str(text).collect();
    if key.len() > max_key {
        return Err(Problem::new(Status::URI_TOO_LONG, "the key is longer than limits.max_key"));
    }
    Ok(key)
}

fn ttl(query: &str, action: Action) -> Result<Option<u64>, Problem<'static>> {
    /// A thousand years, so that no deadline overflows.
    const MAX_SECONDS: u64 = 1000 * 365 * 24 * 60 * 60;
    match query.strip_prefix("ttl=") {
        _ if query.is_empty() => Ok(None),
        Some(text) if action.takes_body() && !text.contains('&') => decimal(text.as_bytes())
            .filter(|seconds| (1..=MAX_SECONDS).contains(seconds))
            .map(Some)
            .ok_or(Problem::bad("ttl is a whole number of seconds, from 1 to a thousand years")),
        _ => Err(Problem::bad(
            "the only parameter is ttl, on POST and PUT; write a ? in a key as %3F",
        )),
    }
}
