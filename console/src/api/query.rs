//! A request's query string.

use axum::extract::FromRequestParts;
use axum::http::StatusCode;
use axum::http::request::Parts;
use serde_json::Value;

use super::Problem;
use super::fields::{Fields, text};

/// The parameters, each as text.
pub struct Query(pub Fields);

impl<S: Send + Sync> FromRequestParts<S> for Query {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        let pairs = axum::extract::Query::<Vec<(String, String)>>::try_from_uri(&parts.uri)
            .map_err(|rejection| Problem::new(StatusCode::BAD_REQUEST, rejection.body_text()))?;
        let members = pairs.0.into_iter().map(|(name, text)| (name, text.into()));
        Ok(Self(Fields::new(members.collect())))
    }
}

impl Query {
    /// The value of a route's only parameter, which is `true` or `false`.
    pub fn only_flag(&self, name: &str) -> Result<bool, Problem> {
        self.flags([name]).map(|[flag]| flag)
    }

    /// The values of a route's parameters, all of which are `true` or `false`.
    pub fn flags<const N: usize>(&self, names: [&str; N]) -> Result<[bool; N], Problem> {
        self.0.allow_only(&names)?;
        let flag = |value: &Value| {
            let flag = text(value)?.to_ascii_lowercase().parse();
            flag.map_err(|_| "write true or false".to_owned())
        };
        let mut flags = [false; N];
        for (value, name) in flags.iter_mut().zip(names) {
            *value = self.0.get(name, flag)?.unwrap_or(false);
        }
        Ok(flags)
    }
}

/// Refuses every parameter. A write that ignored `?db=1` or `?scope=read-only` would do more than
/// was asked of it.
pub struct NoQuery;

impl<S: Send + Sync> FromRequestParts<S> for NoQuery {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        let Query(query) = Query::from_request_parts(parts, state).await?;
        query.allow_only(&[]).map(|()| Self)
    }
}
