//! Serves memcached's protocols.
//!
//! The [`MemcacheSession`] parses a [`batch`] of requests ahead. Each goes to [`read`], [`store`],
//! [`delete`] or [`count`], whatever its dialect. One that is suspended starts again, with what it
//! has staged.

mod batch;
mod change;
mod count;
mod delete;
mod login;
mod read;
mod recency;
mod session;
mod stamp;
mod state;
mod stats;
mod store;

use larder_engine::internal::{Key, Need};
use larder_protocol::memcache::{Answer, Fault, Mode, Op, Past, Request};

use crate::job::{Halt, Job};
use crate::tenant::Blame;
pub use recency::Recency;
use recency::Use;
pub use session::MemcacheSession;

/// `Ok` when the request is answered.
type Outcome = Result<(), Halt>;

#[inline]
fn answer(job: &mut Job, request: &Request, answer: Answer) -> Outcome {
    let blame = match answer {
        Answer::Fault(Fault::ReadOnly | Fault::NotLoggedIn) => Some(Blame::Denied),
        Answer::Fault(Fault::OutOfMemory | Fault::OverRate) => Some(Blame::Quota),
        Answer::Fault(_) => Some(Blame::Client),
        Answer::Refused(error) => Some(Blame::of_refusal(error)),
        _ => None,
    };
    if let Some(blame) = blame.filter(|_| request.is_last) {
        job.tenant.count_error(blame);
    }
    request.reply(job.replies.buffer(), answer);
    Ok(())
}

#[inline]
fn note_use(job: &Job, key: &Key, how: Use) -> Past {
    job.tenant.recency.note(key.hash(), job.cache.now(), how)
}

/// How much of its item a request looks at. [`change::amend`] gets the rest if it has to.
#[inline]
fn need_of(request: &Request) -> Option<Need> {
    match request.op {
        Op::Get if request.wants_value => Some(Need::Stream),
        Op::Store(Mode::Append | Mode::Prepend) | Op::Count(_) => Some(Need::Whole),
        Op::Store(_) if request.is_plain_set() => None,
        Op::Get | Op::Touch | Op::Inspect | Op::Store(_) | Op::Delete => Some(Need::Head),
        _ => None,
    }
}
