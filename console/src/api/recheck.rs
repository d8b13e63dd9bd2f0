//! Ends a request whose caller loses the right to it while its body is still arriving.
//!
//! An upload can be drawn out for hours. An admin who was removed meanwhile must not be able to
//! finish a restore, which would bring them back.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use axum::body::Body;
use axum::extract::Request;
use axum::http::{HeaderMap, StatusCode};
use futures_util::{StreamExt, stream};
use tokio::sync::oneshot;

use super::guard::{Rule, refusal};
use super::{Caller, Problem};

pub struct Recheck {
    rule: Arc<Rule>,
    tenant: Option<String>,
    /// They hold the caller's credential.
    headers: HeaderMap,
    /// The console's count of changes, from before the last check.
    changes: u64,
}

impl Recheck {
    /// The request's body then breaks off instead of going on, and the receiver has the reason.
    pub fn watch(
        request: Request,
        rule: Arc<Rule>,
        tenant: Option<String>,
        changes: u64,
    ) -> (Request, oneshot::Receiver<Problem>) {
        let this = Self { rule, tenant, headers: request.headers().clone(), changes };
        let (tell, lost) = oneshot::channel();
        let request = request.map(|body| {
            let start = Some((this, body.into_data_stream(), tell));
            let pieces = stream::unfold(start, |state| async {
                let (mut this, mut body, tell) = state?;
                let piece = body.next().await;
                if let Err(problem) = this.check().await {
                    let _ = tell.send(problem);
                    return Some((Err(axum::Error::new("the caller has lost the right")), None));
                }
                Some((piece?, Some((this, body, tell))))
            });
            Body::from_stream(pieces.fuse())
        });
        (request, lost)
    }

    async fn check(&mut self) -> Result<(), Problem> {
        let Rule { console, access, .. } = &*self.rule;
        let changes = console.changes.load(Relaxed);
        if changes == std::mem::replace(&mut self.changes, changes) {
            return Ok(());
        }
        let caller = Caller::of(console, &self.headers).await?.ok_or_else(|| {
            Problem::new(StatusCode::UNAUTHORIZED, "the login ended while this was being sent")
        })?;
        refusal(*access, &caller, self.tenant.as_deref()).map_or(Ok(()), |(_, why)| Err(why))
    }
}
