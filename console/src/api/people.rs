//! `/people`: those who log in to the console with a password.

use axum::Json;
use axum::http::StatusCode;
use axum::http::header::LOCATION;
use axum::response::{IntoResponse, Response};
use larder_link::password::MAX_LEN;
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;
use utoipa_axum::routes;
use zeroize::Zeroizing;

use super::credentials::timestamp;
use super::etag::{self, IfMatch};
use super::fields::{Fields, Parsed, boolean, text};
use super::paging::{Page, PageParams};
use super::query::{NoQuery, Query};
use super::{Access, Caller, PREFIX, Path, Problem, Routes, State, rights, shapes};
use crate::audit;
use crate::people::{Person, Rights, Role, passwords};
use crate::store::Transaction;

const MAX_PEOPLE: usize = 1000;
const MAX_NAME_LEN: usize = 64;
const MIN_PASSWORD_CHARS: usize = 12;

pub fn routes(routes: Routes) -> Routes {
    routes
        .add(Access::Admin, routes!(list))
        .add(Access::Admin, routes!(create))
        .add(Access::Admin, routes!(show))
        .add(Access::Admin, routes!(update))
        .add(Access::Admin, routes!(delete))
}

#[derive(Serialize, ToSchema)]
#[schema(as = Person)]
struct View {
    name: String,
    #[serde(flatten)]
    rights: Rights,
    created_at: Option<String>,
    last_login_at: Option<String>,
    /// Only in the answer that creates a person for whom none was sent.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    password: Option<Zeroizing<String>>,
}

impl From<Person> for View {
    fn from(person: Person) -> Self {
        Self {
            name: person.name,
            rights: person.rights,
            created_at: timestamp(person.created),
            last_login_at: person.last_login.and_then(timestamp),
            password: None,
        }
    }
}

/// Lists people by name.
#[utoipa::path(get, path = "/people", operation_id = "person.list", params(PageParams),
    responses((status = 200, body = Vec<View>)))]
async fn list(console: State, query: Query) -> Result<Response, Problem> {
    let page = Page::read(query)?;
    let people = console.store.begin().await?.people().await?.into_iter();
    let views = people.filter(|person| person.name > page.after).map(View::from);
    Ok(page.answer("/people", views.collect(), |view| &view.name))
}

/// Adds a person. Without a password, one is made and shown once.
#[utoipa::path(post, path = "/people", operation_id = "person.create",
    request_body = shapes::NewPerson, responses((status = 201, body = View)))]
async fn create(console: State, _: NoQuery, fields: Fields) -> Result<Response, Problem> {
    fields.allow_only(&["name", "role", "tenants", "password"])?;
    let name = fields.require("name", person_name)?;
    let chosen = fields.get("password", new_password)?;
    let password = chosen.clone().unwrap_or_else(passwords::generate);
    let hash = passwords::hash(password.clone()).await?;

    let mut change = console.store.begin().await?;
    let rights = rights::merge(&mut change, None, &fields).await?;
    if let Some(taken) = change.person(&name).await? {
        let detail = format!("a person with the name \"{}\" exists already", taken.name);
        return Err(Problem::new(StatusCode::CONFLICT, detail).about("name"));
    }
    if change.people().await?.len() >= MAX_PEOPLE {
        let detail = format!("a server has at most {MAX_PEOPLE} people; delete one first");
        return Err(Problem::new(StatusCode::CONFLICT, detail));
    }
    change.insert_person(&name, &hash, &rights).await?;
    let view = View::from(find(&mut change, &name).await?);
    audit::note(format!("{name}: {rights}"));
    console.save(change).await?;

    let view = View { password: chosen.is_none().then_some(password), ..view };
    let location = [(LOCATION, format!("{PREFIX}/people/{name}"))];
    Ok((StatusCode::CREATED, location, Json(view)).into_response())
}

/// Shows a person.
#[utoipa::path(get, path = "/people/{person}", operation_id = "person.show",
    responses((status = 200, body = View)))]
async fn show(console: State, Path(name): Path<String>) -> Result<Response, Problem> {
    Ok(answer(find(&mut console.store.begin().await?, &name).await?))
}

/// Changes a person's role, tenants or password. A new password ends their other sessions.
#[utoipa::path(patch, path = "/people/{person}", operation_id = "person.update", params(IfMatch),
    request_body = shapes::PersonChange, responses((status = 200, body = View)))]
async fn update(
    console: State,
    caller: Caller,
    Path(name): Path<String>,
    if_match: IfMatch,
    _: NoQuery,
    fields: Fields,
) -> Result<Response, Problem> {
    fields.allow_only(&["role", "tenants", "password", "one_time"])?;
    let is_one_time = fields.get("one_time", boolean)? == Some(true);
    let hash = match fields.get("password", new_password)? {
        Some(password) => Some(passwords::hash(password).await?),
        None if is_one_time => return Err(Problem::invalid("password", "one_time needs it")),
        None => None,
    };
    let mut change = console.store.begin().await?;
    let old = find(&mut change, &name).await?;
    if_match.check(&editable(&old))?;
    let rights = rights::merge(&mut change, Some(&old.rights), &fields).await?;
    let mut changes = Vec::new();
    if let Some(hash) = &hash {
        change.set_password(old.id, hash, is_one_time).await?;
        change.end_sessions(old.id, caller.session()).await?;
        changes.push("a new password".into());
    }
    if rights != old.rights {
        change.set_rights(old.id, &rights).await?;
        keep_an_admin(&mut change).await.map_err(|problem| problem.about("role"))?;
        changes.push(format!("{} → {rights}", old.rights));
    }
    match changes.is_empty() {
        true => audit::skip(),
        false => audit::note(format!("{}: {}", old.name, changes.join("; "))),
    }
    console.save(change).await?;
    if hash.is_some() {
        console.logins.forget(&old.name);
    }
    Ok(answer(Person { rights, ..old }))
}

/// Deletes a person, and ends their sessions.
#[utoipa::path(delete, path = "/people/{person}", operation_id = "person.delete", params(IfMatch),
    responses((status = 204)))]
async fn delete(
    console: State,
    Path(name): Path<String>,
    if_match: IfMatch,
    _: NoQuery,
) -> Result<StatusCode, Problem> {
    let mut change = console.store.begin().await?;
    let person = find(&mut change, &name).await?;
    if_match.check(&editable(&person))?;
    change.delete_person(person.id).await?;
    keep_an_admin(&mut change).await?;
    audit::note(&person.name);
    console.save(change).await?;
    console.logins.forget(&person.name);
    Ok(StatusCode::NO_CONTENT)
}

async fn find(transaction: &mut Transaction, name: &str) -> Result<Person, Problem> {
    transaction.person(name).await?.ok_or_else(|| {
        let detail = format!("there is no person with the name {name:?}");
        Problem::new(StatusCode::NOT_FOUND, detail).about("person")
    })
}

fn answer(person: Person) -> Response {
    let tag = etag::of(&editable(&person));
    (tag, Json(View::from(person))).into_response()
}

/// What the `ETag` covers. A login does not change it.
fn editable(person: &Person) -> (i64, &Rights) {
    (person.id.0, &person.rights)
}

async fn keep_an_admin(change: &mut Transaction) -> Result<(), Problem> {
    if change.people().await?.iter().any(|person| person.rights.role == Role::Admin) {
        return Ok(());
    }
    Err(Problem::new(StatusCode::CONFLICT, "this is the last admin; make another admin first"))
}

pub fn new_password(value: &Value) -> Parsed<Zeroizing<String>> {
    let password = Zeroizing::new(text(value)?);
    if password.chars().count() < MIN_PASSWORD_CHARS {
        return Err(format!("write at least {MIN_PASSWORD_CHARS} characters"));
    }
    if password.len() > MAX_LEN {
        return Err(format!("write at most {MAX_LEN} bytes"));
    }
    Ok(password)
}

fn person_name(value: &Value) -> Parsed<String> {
    let name = text(value)?;
    let valid = name.len() <= MAX_NAME_LEN
        && name.starts_with(|c: char| c.is_ascii_alphanumeric())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.@+".contains(c));
    valid.then_some(name).ok_or_else(|| {
        format!(
            "write 1 to {MAX_NAME_LEN} ASCII letters, digits, '-', '_', '.', '@' and '+', \
             starting with a letter or a digit"
        )
    })
}
