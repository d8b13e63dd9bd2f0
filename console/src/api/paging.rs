//! Lists: a plain array, whole unless the client asks for `?limit=` and `?after=`.

use axum::Json;
use axum::http::header::LINK;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use serde_json::Value;

use super::query::Query;
use super::{PREFIX, Problem, fields};

pub struct Page {
    /// The key after which the page starts. Keys sort as text.
    pub after: String,
    limit: u32,
}

impl Page {
    pub fn read(Query(query): Query) -> Result<Self, Problem> {
        query.allow_only(&["limit", "after"])?;
        let limit = |value: &Value| {
            let limit = value.as_str().and_then(|text| text.parse().ok());
            let limit = limit.filter(|limit: &u32| *limit > 0);
            limit.ok_or_else(|| "write a whole number above 0".to_owned())
        };
        Ok(Self {
            after: query.get("after", fields::text)?.unwrap_or_default(),
            limit: query.get("limit", limit)?.unwrap_or(u32::MAX),
        })
    }

    /// How many items to fetch: one more than fit shows that there is a next page.
    pub fn fetch(&self) -> u32 {
        self.limit.saturating_add(1)
    }

    /// Answers with the first of `items`. `route` and the keys must need no escaping in a URL.
    pub fn answer<T: Serialize>(
        &self,
        route: &str,
        mut items: Vec<T>,
        key: impl Fn(&T) -> &str,
    ) -> Response {
        let limit = self.limit as usize;
        let next = (items.len() > limit).then(|| {
            let after = key(&items[limit - 1]);
            let link = format!("<{PREFIX}{route}?limit={limit}&after={after}>; rel=\"next\"");
            [(LINK, link)]
        });
        items.truncate(limit);
        (next, Json(items)).into_response()
    }
}
