//! Adds each route to the router and to the OpenAPI document at once, with its role rule.

use std::sync::Arc;

use axum::body::Bytes;
use axum::http::header::CONTENT_TYPE;
use axum::middleware::from_fn_with_state;
use axum::response::IntoResponse;
use axum::{Extension, Router};
use utoipa_axum::router::UtoipaMethodRouter;

use super::guard::{Access, Rule, guard};
use super::openapi::Document;
use super::{Caller, PREFIX, no_route, wrong_method};
use crate::console::Console;

type Route = UtoipaMethodRouter<Arc<Console>>;

pub struct Routes {
    console: Arc<Console>,
    api: Router<Arc<Console>>,
    root: Router<Arc<Console>>,
    document: Document,
}

impl Routes {
    pub fn new(console: &Arc<Console>) -> Self {
        let (api, root) = (Router::new(), Router::new());
        Self { console: Arc::clone(console), api, root, document: Document::new() }
    }

    pub fn with(self, routes: impl FnOnce(Self) -> Self) -> Self {
        routes(self)
    }

    /// Adds one handler under the API's prefix.
    pub fn add(self, access: Access, route: Route) -> Self {
        self.mount(PREFIX, access, route)
    }

    pub fn add_at_root(self, access: Access, route: Route) -> Self {
        self.mount("", access, route)
    }

    pub fn into_router(self) -> Router<Arc<Console>> {
        let routes = self.add(Access::Read, utoipa_axum::routes!(document));
        let text = Text(routes.document.to_string().into());
        // Under the prefix, even what is not there needs a login.
        let api = routes.api.fallback(|_: Caller| no_route());
        let api = api.method_not_allowed_fallback(|_: Caller, method| wrong_method(method));
        let root = routes.root.method_not_allowed_fallback(wrong_method);
        root.nest(PREFIX, api.layer(Extension(text)))
    }

    fn mount(mut self, prefix: &str, access: Access, (schemas, paths, mut handler): Route) -> Self {
        let (path, action) = self.document.add(prefix, access, paths, schemas);
        let names_tenant = path.starts_with("/tenants/{name}");
        assert!(names_tenant || access != Access::Manage, "{path} names no tenant to manage");
        if access != Access::Public {
            let rule = Rule { console: Arc::clone(&self.console), access, action, names_tenant };
            handler = handler.route_layer(from_fn_with_state(Arc::new(rule), guard));
        }
        let router = if prefix.is_empty() { &mut self.root } else { &mut self.api };
        *router = std::mem::take(router).route(&path, handler);
        self
    }
}

#[derive(Clone)]
struct Text(Bytes);

/// This document.
#[utoipa::path(get, path = "/openapi.json", operation_id = "openapi.show",
    responses((status = 200, body = Object)))]
async fn document(Extension(Text(text)): Extension<Text>) -> impl IntoResponse {
    ([(CONTENT_TYPE, "application/json")], text)
}
