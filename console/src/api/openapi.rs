//! The OpenAPI document: what each handler declares, and what all of them have in common.

use std::fmt;

use axum::http::StatusCode;
use serde_json::{Value, json};
use utoipa::PartialSchema;
use utoipa::openapi::path::Paths;
use utoipa::openapi::{RefOr, Schema};

use super::caller::SESSION_COOKIE;
use super::{Access, problem};

const DESCRIPTION: &str = "Each operation's `x-access` says who may use it: `public` is anyone, \
    `read` every role, `read-all` admins and viewers, `manage` admins and the tenant's owners, and \
    `admin` admins. The answer to a write names the processes that have not applied it yet in \
    the header `Larder-Pending`, and in a field `pending` if it has a body.";

pub struct Document(Value);

impl Document {
    pub fn new() -> Self {
        let refusal = json!({
            "description": "Why the request failed, as an RFC 9457 problem.",
            "content": { problem::MEDIA_TYPE: { "schema": problem::Body::schema() } },
        });
        let session = json!({
            "type": "apiKey",
            "in": "cookie",
            "name": SESSION_COOKIE,
            "description": "Any request but a GET also sends the session's `csrf` as X-CSRF-Token.",
        });
        Self(json!({
            "openapi": "3.1.0",
            "info": {
                "title": "Larder",
                "version": env!("CARGO_PKG_VERSION"),
                "description": DESCRIPTION,
            },
            "components": {
                "responses": { "Problem": refusal },
                "securitySchemes": {
                    "token": { "type": "http", "scheme": "bearer" },
                    "session": session,
                },
            },
        }))
    }

    /// Adds one handler. Gives its path without `prefix`, and its operation's id.
    pub fn add(
        &mut self,
        prefix: &str,
        access: Access,
        paths: Paths,
        schemas: Vec<(String, RefOr<Schema>)>,
    ) -> (String, String) {
        for (name, schema) in schemas {
            let (known, schema) = (&mut self.0["components"]["schemas"][&name], json!(schema));
            assert!(known.is_null() || *known == schema, "two schemas are called {name}");
            *known = schema;
        }
        let (path, methods) = only_member(json!(paths));
        let (method, mut operation) = only_member(methods);
        let id = operation["operationId"].as_str().unwrap_or_default().to_owned();
        operation["tags"] = json!([id.split('.').next()]);
        operation["x-access"] = json!(access);
        if access != Access::Public {
            operation["security"] = json!([{ "token": [] }, { "session": [] }]);
        }
        declare_path_parameters(&path, &mut operation);
        complete_responses(&mut operation["responses"]);
        self.0["paths"][format!("{prefix}{path}")][method] = operation;
        (path, id)
    }
}

impl fmt::Display for Document {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

fn only_member(object: Value) -> (String, Value) {
    match object {
        Value::Object(members) if members.len() == 1 => members.into_iter().next(),
        _ => None,
    }
    .expect("a rule is for one handler, with one method")
}

fn declare_path_parameters(path: &str, operation: &mut Value) {
    let mut parameters = operation["parameters"].as_array().cloned().unwrap_or_default();
    for name in path.split('/').filter_map(|part| part.strip_prefix('{')?.strip_suffix('}')) {
        if !parameters.iter().any(|known| known["name"] == name && known["in"] == "path") {
            let schema = json!({ "type": "string" });
            parameters
                .push(json!({ "name": name, "in": "path", "required": true, "schema": schema }));
        }
    }
    operation["parameters"] = parameters.into();
}

fn complete_responses(responses: &mut Value) {
    for (status, response) in responses.as_object_mut().into_iter().flatten() {
        if response["description"].as_str().is_none_or(str::is_empty) {
            let reason = status.parse().ok().and_then(|code: StatusCode| code.canonical_reason());
            response["description"] = reason.unwrap_or_default().into();
        }
    }
    for class in ["4XX", "5XX"] {
        responses[class] = json!({ "$ref": "#/components/responses/Problem" });
    }
}
