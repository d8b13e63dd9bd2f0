//! Lists: a plain array, whole unless the client asks for `?limit=` and `?after=`.

use std::fmt::Write;

use axum::Json;
use axum::http::header::LINK;
use axum::response::{IntoResponse, Response};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Serialize;
use serde_json::Value;
use utoipa::IntoParams;

use super::query::Query;
use super::{PREFIX, Problem, fields};

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
/// The items on a page of a [bounded](Page::bounded) list.
const USUAL_PAGE: u32 = 100;
const LARGEST_PAGE: u32 = 1000;

pub struct Page {
    /// The key after which the page starts. Keys sort as text, unless the route says otherwise.
    pub after: String,
    limit: u32,
    /// The route's own parameters, as the next page's address repeats them.
    filters: String,
}

/// What [`Page`] reads, for the OpenAPI document.
#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
#[allow(dead_code)]
pub struct PageParams {
    /// The most items. If there are more, the `Link` header gives the next page.
    #[param(minimum = 1)]
    limit: Option<u32>,
    /// The name or id of the last item of the page before.
    after: Option<String>,
}

impl Page {
    pub fn read(query: Query) -> Result<Self, Problem> {
        Self::read_with(&query, &[])
    }

    /// For a route that takes `others` as well, and reads them itself.
    pub fn read_with(Query(query): &Query, others: &[&str]) -> Result<Self, Problem> {
        query.allow_only(&[&["limit", "after"], others].concat())?;
        let limit = |value: &Value| {
            let limit = value.as_str().and_then(|text| text.parse().ok());
            let limit = limit.filter(|limit: &u32| *limit > 0);
            limit.ok_or_else(|| "write a whole number above 0".to_owned())
        };
        let mut filters = String::new();
        for name in others {
            if let Some(text) = query.get(name, fields::text)? {
                let _ = write!(filters, "&{name}={}", utf8_percent_encode(&text, ESCAPED));
            }
        }
        Ok(Self {
            after: query.get("after", fields::text)?.unwrap_or_default(),
            limit: query.get("limit", limit)?.unwrap_or(u32::MAX),
            filters,
        })
    }

    /// For a list that is too long to give whole.
    pub fn bounded(self) -> Self {
        let limit = if self.limit == u32::MAX { USUAL_PAGE } else { self.limit.min(LARGEST_PAGE) };
        Self { limit, ..self }
    }

    /// `after`, in a list whose keys are numbers.
    pub fn after_number(&self) -> Result<Option<i64>, Problem> {
        let number = (!self.after.is_empty()).then(|| self.after.parse()).transpose();
        number.map_err(|_| Problem::invalid("after", "write the number of an item of this list"))
    }

    /// How many items to fetch: one more than fit shows that there is a next page.
    pub fn fetch(&self) -> u32 {
        self.limit.saturating_add(1)
    }

    /// Answers with the first of `items`. `route` must need no escaping in a URL.
    pub fn answer<T: Serialize, K: ToString + ?Sized>(
        &self,
        route: &str,
        mut items: Vec<T>,
        key: impl Fn(&T) -> &K,
    ) -> Response {
        let limit = self.limit as usize;
        let next = (items.len() > limit).then(|| {
            let after = key(&items[limit - 1]).to_string();
            let (after, filters) = (utf8_percent_encode(&after, ESCAPED), &self.filters);
            let address = format!("{PREFIX}{route}?limit={limit}&after={after}{filters}");
            [(LINK, format!("<{address}>; rel=\"next\""))]
        });
        items.truncate(limit);
        (next, Json(items)).into_response()
    }
}
