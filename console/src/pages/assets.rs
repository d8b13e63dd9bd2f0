//! The scripts, the style sheet and the icon, which `build.rs` puts into the binary.
//!
//! [`ROOT`] holds a hash of them all. So a browser may keep them for ever, and never mixes the
//! scripts of two versions.

use axum::Router;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE};
use axum::http::{StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use axum::routing::get;

include!(concat!(env!("OUT_DIR"), "/assets.rs"));

pub fn router<S: Clone + Send + Sync + 'static>() -> Router<S> {
    Router::new().route("/assets/{*file}", get(serve))
}

async fn serve(uri: Uri) -> Response {
    let wanted = uri.path().strip_prefix(ROOT).and_then(|rest| rest.strip_prefix('/'));
    let Some((name, text)) = FILES.iter().find(|(name, _)| Some(*name) == wanted) else {
        return (StatusCode::NOT_FOUND, "There is no such file. Reload the page.\n")
            .into_response();
    };
    let kind = match name.rsplit('.').next() {
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    ([(CONTENT_TYPE, kind), (CACHE_CONTROL, "max-age=31536000, immutable")], *text).into_response()
}

/// The modules that every page needs. Named in its head, they load together and not in a chain.
pub fn shared_modules() -> impl Iterator<Item = &'static str> {
    FILES.iter().map(|(name, _)| *name).filter(|name| name.starts_with("js/lib/"))
}
