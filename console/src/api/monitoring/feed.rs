//! The live figures, as server-sent events: one at once, and one after each round of samples.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::http::{HeaderMap, StatusCode};
use axum::response::sse::{Event, Sse};
use axum::response::{IntoResponse, Response};
use futures_util::stream;
use tokio::sync::watch;
use tokio::time::Instant;

use super::tenant_id;
use crate::api::{Caller, Path, Problem, State};
use crate::console::Console;
use crate::metrics::{FeedPlace, MAX_FEEDS, Overview, Usage};

/// A feed ends by itself before the listener would cut a connection that began with it.
const LIFE: Duration = Duration::from_secs(240);
const RECONNECT: Duration = Duration::from_millis(500);
/// A login that was revoked, or has lost a tenant, sees at most this much more.
const CHECK_EVERY: Duration = Duration::from_secs(2);

/// The overview, once a second.
#[utoipa::path(get, path = "/feed", operation_id = "feed.open",
    responses((status = 200, body = Overview, content_type = "text/event-stream")))]
pub async fn of_server(
    console: State,
    caller: Caller,
    headers: HeaderMap,
) -> Result<Response, Problem> {
    Feed::open(console.0, caller, headers, None)
}

/// A tenant's usage, once a second.
#[utoipa::path(get, path = "/tenants/{name}/feed", operation_id = "tenant.feed",
    responses((status = 200, body = Usage, content_type = "text/event-stream")))]
pub async fn of_tenant(
    console: State,
    caller: Caller,
    Path(name): Path<String>,
    headers: HeaderMap,
) -> Result<Response, Problem> {
    tenant_id(&console, &name).await?;
    Feed::open(console.0, caller, headers, Some(name))
}

/// An event is made only when the last has been sent, so a slow reader misses some and holds none.
struct Feed {
    console: Arc<Console>,
    tenant: Option<String>,
    rounds: watch::Receiver<bool>,
    caller: Caller,
    /// They hold the caller's credential.
    headers: HeaderMap,
    opened: Instant,
    checked: Instant,
    _place: FeedPlace,
}

impl Feed {
    fn open(
        console: Arc<Console>,
        caller: Caller,
        headers: HeaderMap,
        tenant: Option<String>,
    ) -> Result<Response, Problem> {
        let _place = console.metrics.feed_place(&caller.name).ok_or_else(|| {
            let detail = format!("a login has at most {MAX_FEEDS} feeds at a time; close one");
            Problem::new(StatusCode::TOO_MANY_REQUESTS, detail)
        })?;
        let (mut rounds, opened) = (console.metrics.rounds(), Instant::now());
        rounds.mark_changed();
        let feed =
            Self { console, tenant, rounds, caller, headers, opened, checked: opened, _place };
        let events = stream::unfold(feed, |mut feed| async move {
            Some((Ok::<_, Infallible>(feed.next().await?), feed))
        });
        // Or nginx, as a proxy, would hold the events back.
        Ok(([("x-accel-buffering", "no")], Sse::new(events)).into_response())
    }

    async fn next(&mut self) -> Option<Event> {
        self.rounds.changed().await.ok()?;
        if !*self.rounds.borrow() || self.opened.elapsed() > LIFE {
            return None;
        }
        if self.checked.elapsed() >= CHECK_EVERY {
            self.caller = Caller::of(&self.console, &self.headers).await.ok()??;
            self.checked = Instant::now();
        }
        let (metrics, event) = (&self.console.metrics, Event::default().retry(RECONNECT));
        let event = match &self.tenant {
            None => event.json_data(metrics.overview(&self.caller.sight())),
            Some(name) if self.caller.may_see(name) => event.json_data(metrics.usage(name)?),
            Some(_) => return None,
        };
        event.ok()
    }
}
