//! What each route does.

use std::sync::Arc;

use larder_engine::internal::{Db, Meta, Need};
use larder_protocol::http::routes::{Action, Routed};
use larder_protocol::http::{Content, Manner, Problem, Response, Status};
use serde_json::json;

use super::body::Upload;
use crate::budget::Work;
use crate::job::{Halt, Job};
use crate::session::Stop;
use crate::snapshots;
use crate::tenant::{Blame, Tenant};

/// About what gathering the counters costs.
const REPORT: Work = 3000;

const MISSING: Problem = Problem::new(Status::NOT_FOUND, "the key has no item");
const NOT_A_STRING: Problem =
    Problem::new(Status::CONFLICT, "the key holds a collection, which only RESP can read");
const FULL: Problem =
    Problem::new(Status::INSUFFICIENT_STORAGE, "the tenant is full, and its policy evicts nothing");
const NEVER_FITS: Problem =
    Problem::new(Status::INSUFFICIENT_STORAGE, "the item can never fit the tenant's memory_limit");

/// A request whose head has been accepted.
pub struct Request {
    pub routed: Routed,
    pub manner: Manner,
    pub upload: Upload,
    /// It has passed the check of the rate.
    pub has_begun: bool,
    /// The save or load that it waits for.
    pub job: Option<Arc<snapshots::Job>>,
}

impl Request {
    /// Writes the response, unless the session has to stop. Then it is to be called again.
    pub fn answer(&mut self, input: &[u8], job: &mut Job) -> Result<(), Stop> {
        let outcome = self.act(input, job);
        if !matches!(outcome, Err(Halt::Suspended(_))) {
            job.release();
        }
        let problem = match outcome {
            Ok(None) => return Ok(()),
            Ok(Some(problem)) => problem,
            Err(Halt::Suspended(stop)) => return Err(stop),
            Err(Halt::Full) => FULL,
            Err(Halt::TooLarge) => NEVER_FITS,
        };
        if problem != MISSING {
            job.tenant.count_error(blame(problem));
        }
        Response::from(problem).write(job.replies.buffer(), self.manner);
        Ok(())
    }

    fn act(&mut self, input: &[u8], job: &mut Job) -> Result<Option<Problem<'static>>, Halt> {
        let (cache, manner) = (job.cache, self.manner);
        let key = cache.key(Db::default(), &self.routed.key);
        let expires = match self.routed.ttl_seconds {
            Some(seconds) => Some(cache.now() + seconds * 1000),
            None => job.tenant.default_expiry(cache.now()),
        };
        let meta = Meta { expires, ..Meta::default() };
        let need = match self.routed.action {
            Action::Get if !manner.is_head => Some(Need::Stream),
            Action::Get | Action::Replace | Action::Delete => Some(Need::Head),
            _ => None,
        };
        job.fetch(&key, need)?;
        match self.routed.action {
            Action::Get => {
                let Some(entry) = cache.get(&key) else { return Ok(Some(MISSING)) };
                let Some(len) = entry.string_len() else { return Ok(Some(NOT_A_STRING)) };
                Response::ok(Content::Value(len)).write(job.replies.buffer(), manner);
                if !manner.is_head {
                    job.send_value(entry);
                }
                return Ok(None);
            }
            Action::Health => Response::HEALTHY.write(job.replies.buffer(), manner),
            Action::Stats => {
                job.budget.charge(REPORT);
                Response::ok(Content::Json(&stats(job.tenant))).write(job.replies.buffer(), manner);
            }
            Action::Store => cache.set(&key, self.upload.value(input, job)?, meta)?,
            Action::Replace => loop {
                let Some(old) = cache.peek(&key) else { return Ok(Some(MISSING)) };
                if cache.replace(&key, Some(old), self.upload.value(input, job)?, meta)? {
                    break;
                }
            },
            Action::Delete if cache.remove(&key).is_none() => return Ok(Some(MISSING)),
            Action::Delete => {}
            Action::Save | Action::Load => unreachable!("they are answered outside the engine"),
        }
        if self.routed.action.writes() {
            Response::DONE.write(job.replies.buffer(), manner);
        }
        Ok(None)
    }
}

pub fn blame(problem: Problem) -> Blame {
    match problem.status {
        Status::UNAUTHORIZED | Status::FORBIDDEN => Blame::Denied,
        Status::INSUFFICIENT_STORAGE | Status::TOO_MANY_REQUESTS => Blame::Quota,
        Status::UNAVAILABLE => Blame::Server,
        _ => Blame::Client,
    }
}

fn stats(tenant: &Tenant) -> String {
    let (cache, totals) = (tenant.cache.stats(), tenant.totals());
    let errors = Blame::ALL.map(|(blame, name)| (name.to_owned(), tenant.errors(blame).into()));
    let report = json!({
        "connections": tenant.clients.count(),
        "total_connections": totals.connections,
        "requests": totals.commands,
        "bytes_in": totals.input_bytes,
        "bytes_out": totals.output_bytes,
        "throttled": totals.throttled,
        "errors": serde_json::Map::from_iter(errors),
        "items": cache.items,
        "memory_bytes": cache.memory_bytes,
        "hits": cache.hits,
        "misses": cache.misses,
        "evictions": cache.evictions,
        "expirations": cache.expirations,
    });
    report.to_string()
}
