//! Takes each request to what serves it, and keeps what a suspended one has got to.

use larder_engine::internal::{Access, Blob, Db, Exclusive, Key};
use larder_protocol::memcache::{Answer, Fault, MAX_KEY_LEN, Op, Request};

use super::login::{Login, Standing};
use super::store::{self, Staged};
use super::{Outcome, answer, count, delete, need_of, read, stats};
use crate::job::{Halt, Job};
use crate::session::Stop;

pub struct State {
    pub login: Login,
    /// The value of the next request, in place of its empty one.
    pub landed: Option<Blob>,
    staged: Option<Box<Staged>>,
    flush: Flush,
    line: Line,
}

/// What has become of the earlier keys of a `get`.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Line {
    Served(usize),
    /// So are the rest, or they would look like the whole answer.
    Refused,
}

/// How far the flush at the start of the input has come.
enum Flush {
    None,
    /// For the others to leave through the gate.
    Waiting(Exclusive),
    Done,
}

impl State {
    pub fn new(standing: Standing) -> Self {
        Self {
            login: Login { standing, verdict: None },
            landed: None,
            staged: None,
            flush: Flush::None,
            line: Line::Served(0),
        }
    }

    /// Answers a request, unless the session has to stop. Then it is to be given again.
    #[inline]
    pub fn run(
        &mut self,
        job: &mut Job,
        request: &Request,
        key: &Key,
        buffer: &mut Vec<u8>,
    ) -> Result<(), Stop> {
        let outcome = match self.login.intercept(job, request) {
            Some(outcome) => outcome,
            None if job.tenant.pause.is_on() && job.tenant.pause.holds(request.writes()) => {
                return Err(Stop::Paused);
            }
            None if (job.budget.is_refusing() || self.line == Line::Refused)
                && self.is_over_rate(job, request) =>
            {
                answer(job, request, Answer::Fault(Fault::OverRate))
            }
            None if request.is_base64 => {
                let space = &mut [0; MAX_KEY_LEN];
                let key = job.cache.key(Db::default(), request.decode_key(space));
                self.dispatch(job, request, &key, buffer)
            }
            None => self.dispatch(job, request, key, buffer),
        };
        if let Err(halt) = outcome {
            let fault = match halt {
                Halt::Suspended(stop) => return Err(stop),
                Halt::Full => Fault::OutOfMemory,
                Halt::TooLarge => Fault::TooLarge,
            };
            let _ = answer(job, request, Answer::Fault(fault));
        }
        (self.landed, self.staged) = (None, None);
        job.release();
        if request.is_last {
            self.line = Line::Served(0);
            job.budget.charge_command();
        } else {
            if let Line::Served(keys) = &mut self.line {
                *keys += 1;
            }
            job.budget.charge_part();
        }
        Ok(())
    }

    /// Whether a `get` is under way that goes on although the tenant is now refused.
    pub fn finishes_line(&self, job: &Job) -> bool {
        let most = job.server.settings.limits.max_arguments;
        job.budget.is_refusing()
            && matches!(self.line, Line::Served(keys) if (1..most).contains(&keys))
    }

    /// Decides on a request of a tenant that is being refused.
    #[cold]
    fn is_over_rate(&mut self, job: &mut Job, request: &Request) -> bool {
        let written = job.replies.output.written();
        if self.line == Line::Refused {
            job.budget.count_as(0);
            if job.budget.is_refusing() {
                job.budget.let_off(written);
            }
            return true;
        }
        if self.staged.is_some() || !matches!(self.flush, Flush::None) || self.finishes_line(job) {
            return false;
        }
        // Clients end a batch with a no-op, and check a connection by asking for the version.
        if matches!(request.op, Op::Noop | Op::Version | Op::Quit | Op::Refuse(_)) {
            job.budget.let_off(written);
            return false;
        }
        job.budget.refuse(written);
        self.line = Line::Refused;
        true
    }

    #[inline]
    fn dispatch(
        &mut self,
        job: &mut Job,
        request: &Request,
        key: &Key,
        buffer: &mut Vec<u8>,
    ) -> Outcome {
        if let Some(blob) = self.landed.take() {
            self.staged = Some(Box::new(Staged::whole(blob)));
        }
        if !job.may_write && request.writes() {
            return answer(job, request, Answer::Fault(Fault::ReadOnly));
        }
        job.fetch(key, need_of(request))?;
        match request.op {
            Op::Get | Op::Touch | Op::Inspect => read::get(job, request, key),
            Op::Store(mode) => store::store(job, request, key, mode, &mut self.staged, buffer),
            Op::Delete => delete::delete(job, request, key),
            Op::Count(direction) => count::count(job, request, key, direction),
            Op::Flush => self.flush(job, request),
            Op::Stats => stats::report(job, request),
            Op::Refuse(fault) => {
                if request.outdates {
                    job.cache.discard(key);
                }
                answer(job, request, Answer::Fault(fault))
            }
            Op::Version | Op::Verbosity | Op::Noop | Op::Quit | Op::Mechanisms | Op::Login => {
                answer(job, request, request.public_answer().unwrap_or(Answer::Done(0)))
            }
        }
    }

    /// The engine flushes only while no entry is borrowed, so that is done between two steps.
    #[cold]
    fn flush(&mut self, job: &mut Job, request: &Request) -> Outcome {
        let now = job.cache.now();
        let later = request.expiry.and_then(|delay| delay.deadline(now)).filter(|&at| at > now);
        match self.flush {
            Flush::None if later.is_some() => {}
            Flush::Done => self.flush = Flush::None,
            Flush::None | Flush::Waiting(_) => {
                self.flush = job.cache.close_gate().map_or(Flush::None, Flush::Waiting);
                return Err(Halt::Suspended(Stop::Retry));
            }
        }
        job.server.delayed_flushes.set(job.tenant.id, later);
        answer(job, request, Answer::Done(0))
    }

    /// The step between those two. The next one answers the request.
    #[cold]
    pub fn flush_if_alone(&mut self, cache: &mut Access<'_>) -> Stop {
        let Some(gate) = self.gate().filter(|_| cache.is_alone()) else {
            return Stop::Retry;
        };
        cache.flush(Db::default(), gate);
        self.flush = Flush::Done;
        Stop::Yield
    }

    #[inline]
    pub fn gate(&self) -> Option<&Exclusive> {
        match &self.flush {
            Flush::Waiting(gate) => Some(gate),
            Flush::None | Flush::Done => None,
        }
    }
}
