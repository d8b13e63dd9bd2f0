//! Deleting an item, or marking it as stale.

use larder_engine::internal::{Key, Meta};
use larder_protocol::memcache::{Answer, Request};

use super::change::{amend, has_changed, touched};
use super::stamp::Stamp;
use super::{Outcome, answer};
use crate::job::Job;

pub fn delete(job: &mut Job, request: &Request, key: &Key) -> Outcome {
    while let Some(entry) = job.cache.peek(key) {
        if has_changed(request, entry) {
            return answer(job, request, Answer::Changed);
        }
        let done = if request.invalidate && entry.string_len().is_some() {
            let cas = Stamp { stale: true, ..Stamp::fresh(job.tenant) }.word();
            amend(job, key, entry, Meta { cas, ..touched(job, request, entry.meta()) })?
        } else {
            job.cache.remove_if(key, entry)
        };
        if done {
            return answer(job, request, Answer::Done(0));
        }
    }
    answer(job, request, Answer::Missing)
}
