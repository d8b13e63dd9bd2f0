//! A tenant's hot and large keys, and the key browser.

use std::cmp::Reverse;
use std::time::Duration;

use axum::Json;
use axum::http::StatusCode;
use larder_link::ids::TenantId;
use larder_link::insight::{
    self, Answer, DATABASES, KeyInfo, MAX_SHOWN_KEY, Question, Step, TOP_KEYS,
};
use serde::Serialize;
use serde_json::Value;
use tokio::time::Instant;
use utoipa::{IntoParams, ToSchema};

use super::escaped::{escape, unescape, unescape_pattern};
use super::{ask, digits, tenant_id, wrong_answer};
use crate::api::fields::{Fields, Parsed, text};
use crate::api::query::Query;
use crate::api::{Path, Problem, State};
use crate::audit;
use crate::console::Console;

/// The keys among which the largest are sought.
const SAMPLE: u64 = 100_000;
/// After this a walk takes no further step in a database.
const WALK_TIME: Duration = Duration::from_millis(500);

/// Its bytes are escaped: `\\` is a backslash, and `\xNN` a byte that is not visible UTF-8.
#[derive(Serialize, ToSchema)]
struct Key {
    db: u8,
    key: String,
    /// Only the key's start is shown.
    cut: bool,
    #[serde(rename = "type")]
    kind: String,
    ttl_ms: Option<u64>,
    size_bytes: u64,
    /// The bytes of a string, or the elements of a collection.
    length: u64,
}

impl From<KeyInfo> for Key {
    fn from(KeyInfo { db, key, kind, ttl_millis, size, length }: KeyInfo) -> Self {
        let (key, cut) = (escape(&key.bytes), key.is_cut);
        Self { db, key, cut, kind, ttl_ms: ttl_millis, size_bytes: size, length }
    }
}

#[derive(Serialize, ToSchema)]
pub struct HotKey {
    db: u8,
    key: String,
    cut: bool,
    per_second: f64,
    /// Of the tenant's commands that have a key.
    share: f64,
}

/// A tenant's 20 most used keys of about the last 30 seconds, by sampling.
#[utoipa::path(get, path = "/tenants/{name}/hot-keys", operation_id = "key.hot",
    responses((status = 200, body = [HotKey])))]
pub async fn hot(console: State, Path(name): Path<String>) -> Result<Json<Vec<HotKey>>, Problem> {
    let id = tenant_id(&console, &name).await?;
    let Answer::HotKeys(keys) = ask(&console, id, Question::HotKeys).await? else {
        return Err(wrong_answer());
    };
    let describe = |insight::HotKey { db, key, per_second, share }| HotKey {
        db,
        key: escape(&key.bytes),
        cut: key.is_cut,
        per_second,
        share,
    };
    Ok(Json(keys.into_iter().map(describe).collect()))
}

#[derive(Serialize, ToSchema)]
pub struct LargeKeys {
    keys: Vec<Key>,
    /// How many keys were looked at, and how many the tenant has.
    sampled: u64,
    total: u64,
}

/// The 20 largest among about 100,000 of a tenant's keys.
#[utoipa::path(get, path = "/tenants/{name}/large-keys", operation_id = "key.large",
    responses((status = 200, body = LargeKeys)))]
pub async fn large(console: State, Path(name): Path<String>) -> Result<Json<LargeKeys>, Problem> {
    let id = tenant_id(&console, &name).await?;
    let (sizes, deadline) = (databases(&console, id).await?, Instant::now() + WALK_TIME);
    let (total, mut sampled) = (sizes.iter().sum(), 0);
    let mut largest: Vec<KeyInfo> = Vec::new();
    for (db, size) in (0..).zip(sizes).filter(|(_, size)| *size > 0) {
        let (enough, mut cursor) = (sampled + size.saturating_mul(SAMPLE) / total, 0);
        loop {
            let found = step(&console, id, Question::LargeKeys { db, cursor }).await?;
            (sampled, cursor) = (sampled + found.visited, found.cursor);
            for new in found.keys {
                // A walk may meet a key twice.
                largest.retain(|old| (old.db, &old.key) != (new.db, &new.key));
                largest.push(new);
            }
            largest.sort_by_key(|key| Reverse(key.size));
            largest.truncate(TOP_KEYS);
            if cursor == 0 || sampled > enough || Instant::now() > deadline {
                break;
            }
        }
    }
    let keys = largest.into_iter().map(Key::from).collect();
    Ok(Json(LargeKeys { keys, sampled: sampled.min(total), total }))
}

#[derive(Serialize, ToSchema)]
pub struct KeyPage {
    keys: Vec<Key>,
    /// Where to go on from. Null at the end; until then a page may be short, or empty.
    cursor: Option<String>,
    /// How many keys each database has.
    databases: Vec<u64>,
}

/// Walks through the keys of a database, as `SCAN` does.
#[utoipa::path(get, path = "/tenants/{name}/keys", operation_id = "key.list",
    params(
        ("db" = Option<u8>, Query, maximum = 15),
        ("match" = Option<String>, Query, description = "A glob pattern, escaped as keys are."),
        ("cursor" = Option<String>, Query, description = "From the page before."),
        ("limit" = Option<u32>, Query, minimum = 1, maximum = 1000,
            description = "About how many; by default 100."),
    ),
    responses((status = 200, body = KeyPage)))]
pub async fn list(
    console: State,
    Path(name): Path<String>,
    Query(query): Query,
) -> Result<Json<KeyPage>, Problem> {
    query.allow_only(&["db", "match", "cursor", "limit"])?;
    let pattern = query.get("match", bytes(unescape_pattern))?.filter(|it| !it.is_empty());
    let (db, pattern) = (database(&query)?, pattern.unwrap_or_else(|| b"*".into()));
    let mut cursor = query.get("cursor", digits(0..=u64::MAX))?.unwrap_or(0);
    let limit: usize = query.get("limit", digits(1..=1000))?.unwrap_or(100);

    let (id, deadline) = (tenant_id(&console, &name).await?, Instant::now() + WALK_TIME);
    let mut keys = Vec::new();
    loop {
        let (pattern, count) = (pattern.clone(), (limit - keys.len()) as u32);
        let found = step(&console, id, Question::Keys { db, cursor, pattern, count }).await?;
        cursor = found.cursor;
        keys.extend(found.keys.into_iter().map(Key::from));
        if cursor == 0 || keys.len() >= limit || Instant::now() > deadline {
            break;
        }
    }
    keys.sort_by(|a, b| a.key.cmp(&b.key));
    let cursor = (cursor != 0).then(|| cursor.to_string());
    Ok(Json(KeyPage { keys, cursor, databases: databases(&console, id).await? }))
}

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
struct KeyParams {
    #[param(maximum = 15, required = false)]
    db: u8,
    /// Escaped, as in the list of keys.
    #[param(value_type = String)]
    key: Vec<u8>,
}

#[derive(Serialize, ToSchema)]
pub struct KeyPreview {
    #[serde(flatten)]
    key: Key,
    /// A string's first 4 KiB, or 256 bytes of each of a collection's first 100 elements.
    elements: Vec<KeyElement>,
    /// There are further elements.
    more: bool,
}

#[derive(Serialize, ToSchema)]
struct KeyElement {
    /// A field or a member.
    name: Option<String>,
    value: Option<String>,
    /// As text, since it may be infinite.
    score: Option<String>,
    cut: bool,
}

/// The start of a key's value. It counts as no hit, and does not save the key from eviction.
#[utoipa::path(get, path = "/tenants/{name}/key", operation_id = "key.show",
    params(KeyParams), responses((status = 200, body = KeyPreview)))]
pub async fn show(
    console: State,
    Path(name): Path<String>,
    query: Query,
) -> Result<Json<KeyPreview>, Problem> {
    let (KeyParams { db, key }, id) = (KeyParams::read(query)?, tenant_id(&console, &name).await?);
    let Answer::Preview(preview) = ask(&console, id, Question::Preview { db, key }).await? else {
        return Err(wrong_answer());
    };
    let preview = preview.ok_or_else(no_key)?;
    let elements = preview.elements.into_iter().map(|element| KeyElement {
        cut: element.name.iter().chain(&element.value).any(|part| part.is_cut),
        name: element.name.map(|name| escape(&name.bytes)),
        value: element.value.map(|value| escape(&value.bytes)),
        score: element.score.map(|score| score.to_string()),
    });
    let (key, more) = (preview.info.into(), preview.is_cut);
    Ok(Json(KeyPreview { key, elements: elements.collect(), more }))
}

/// Deletes one key.
#[utoipa::path(delete, path = "/tenants/{name}/key", operation_id = "key.delete",
    params(KeyParams), responses((status = 204)))]
pub async fn delete(
    console: State,
    Path(name): Path<String>,
    query: Query,
) -> Result<StatusCode, Problem> {
    let (KeyParams { db, key }, id) = (KeyParams::read(query)?, tenant_id(&console, &name).await?);
    audit::note(format!("db {db}: {}", escape(&key[..key.len().min(128)])));
    match ask(&console, id, Question::Delete { db, key }).await? {
        Answer::Deleted(true) => Ok(StatusCode::NO_CONTENT),
        Answer::Deleted(false) => Err(no_key()),
        _ => Err(wrong_answer()),
    }
}

impl KeyParams {
    fn read(Query(query): Query) -> Result<Self, Problem> {
        query.allow_only(&["db", "key"])?;
        let key = query.get("key", bytes(unescape))?;
        let key = key.ok_or_else(|| Problem::invalid("key", "name the key, as in ?key=user:1"))?;
        Ok(Self { db: database(&query)?, key })
    }
}

fn database(query: &Fields) -> Result<u8, Problem> {
    Ok(query.get("db", digits(0..=u64::from(DATABASES - 1)))?.unwrap_or(0))
}

fn bytes(decode: fn(&str) -> Vec<u8>) -> impl Fn(&Value) -> Parsed<Vec<u8>> {
    move |value| {
        let bytes = Some(decode(&text(value)?)).filter(|bytes| bytes.len() <= MAX_SHOWN_KEY);
        bytes.ok_or_else(|| format!("write at most {MAX_SHOWN_KEY} bytes"))
    }
}

fn no_key() -> Problem {
    Problem::new(StatusCode::NOT_FOUND, "there is no such key; it may have expired").about("key")
}

async fn databases(console: &Console, tenant: TenantId) -> Result<Vec<u64>, Problem> {
    match ask(console, tenant, Question::Databases).await? {
        Answer::Databases(sizes) => Ok(sizes),
        _ => Err(wrong_answer()),
    }
}

async fn step(console: &Console, tenant: TenantId, question: Question) -> Result<Step, Problem> {
    match ask(console, tenant, question).await? {
        Answer::Keys(step) => Ok(step),
        Answer::TooCostly => {
            Err(Problem::invalid("match", "it takes too long; write a shorter one"))
        }
        _ => Err(wrong_answer()),
    }
}
