//! One memcache connection's loop: parse a batch, prefetch, serve.

use larder_link::state::Scope;
use larder_protocol::LongValue;
use larder_protocol::memcache::{Framing, Limits, MAX_KEY_LEN, Op, Parsed, Parser};

use super::batch::{self, Batch};
use super::login::Standing;
use super::state::State;
use crate::clients::Activity;
use crate::job::Job;
use crate::output::Output;
use crate::replies::{Replies, Spool};
use crate::session::{Served, Server, Session, Stop, Turn};
use crate::tenant::Blame;

pub struct MemcacheSession {
    parser: Parser,
    spool: Spool,
    /// The reply to the login that the gateway accepted, until it is sent.
    greeting: Option<Vec<u8>>,
    state: State,
}

impl MemcacheSession {
    pub fn new(framing: Framing, greeting: Option<Vec<u8>>) -> Self {
        let state = State::new(if greeting.is_some() { Standing::In } else { Standing::New });
        Self { parser: Parser::new(framing), spool: Spool::default(), greeting, state }
    }

    /// Drops from the front of `input` what it has dealt with.
    #[inline]
    fn serve_requests(&mut self, input: &mut &[u8], buffer: &mut Vec<u8>, turn: &mut Turn) -> Stop {
        let Self { parser, spool, state, .. } = self;
        let limits = limits(turn.server);
        spool.drain(turn.output);
        if input.is_empty() && spool.is_empty() {
            return Stop::Input { need: 1 };
        }
        if turn.output.is_full() && state.gate().is_none() {
            return Stop::Yield;
        }
        let Some(mut cache) = turn.local.enter(&turn.tenant.cache, state.gate()) else {
            return Stop::Retry;
        };
        if state.gate().is_some() {
            return state.flush_if_alone(&mut cache);
        }
        let mut batch = Batch::new();
        loop {
            batch.clear();
            batch::fill(&mut batch, *parser, input, &limits, &cache);
            let mut job = Job {
                cache: &cache,
                tenant: turn.tenant,
                server: turn.server,
                may_write: turn.grant.scope == Scope::ReadWrite,
                replies: Replies { output: turn.output, spool },
                budget: turn.budget,
            };
            if batch.is_empty()
                && let Err(stop) = skip(parser, input, &limits, &mut job)
            {
                return stop;
            }
            for queued in &batch {
                if let Err(stop) = state.run(&mut job, &queued.request, &queued.key, buffer) {
                    return stop;
                }
                if turn.key_sampler.is_due() {
                    let key = queued.request.op.has_key().then_some(queued.key);
                    turn.key_sampler.pick(turn.tenant.id, key, turn.now);
                }
                (*parser, *input) = (queued.parser, &input[queued.len..]);
                if queued.request.op == Op::Quit {
                    return Stop::Close(None);
                }
                job.budget.count_request(queued.len);
                if !may_go_on(state, &job) || job.replies.is_backed_up() {
                    break;
                }
            }
            let goes_on = may_go_on(state, &job);
            spool.drain(turn.output);
            if input.is_empty() && spool.is_empty() {
                return Stop::Input { need: 1 };
            }
            if !goes_on || turn.output.is_full() {
                return Stop::Yield;
            }
        }
    }
}

impl Session for MemcacheSession {
    /// For putting a short value together.
    type Scratch = Vec<u8>;

    fn serve(&mut self, input: &[u8], buffer: &mut Vec<u8>, turn: &mut Turn<'_>) -> Served {
        if let Some(greeting) = self.greeting.take() {
            turn.output.buffer().extend(greeting);
        }
        if turn.login.is_some() {
            self.state.login.verdict = turn.login.take();
        }
        if turn.landed.is_some() {
            self.state.landed = turn.landed.take();
        }
        let mut rest = input;
        let stop = self.serve_requests(&mut rest, buffer, turn);
        turn.client.record(Activity::FOREIGN, turn.now);
        Served { consumed: input.len() - rest.len(), stop }
    }

    fn long_value(&self, input: &[u8], server: &Server) -> Option<LongValue> {
        let is_in = self.state.login.standing != Standing::Out;
        is_in.then(|| self.parser.long_value(input, &limits(server)))?
    }

    fn holds_gate(&self) -> bool {
        self.state.gate().is_some()
    }

    fn farewell(&mut self, error: &str, output: &mut Output) {
        if self.spool.is_empty() {
            self.parser.framing().farewell(output.buffer(), error);
        }
    }
}

#[inline]
fn limits(server: &Server) -> Limits {
    let limits = &server.settings.limits;
    Limits { max_key: limits.max_key.min(MAX_KEY_LEN), max_value: limits.max_value }
}

#[inline]
fn may_go_on(state: &State, job: &Job) -> bool {
    job.budget.may_begin(job.replies.output.written())
        || (!job.budget.is_spent() && state.finishes_line(job))
}

/// Deals with input that does not start with a request.
#[cold]
fn skip(
    parser: &mut Parser,
    input: &mut &[u8],
    limits: &Limits,
    job: &mut Job,
) -> Result<(), Stop> {
    match parser.parse(input, limits) {
        Ok(Parsed::Skipped { len }) => {
            *input = &input[len..];
            job.budget.charge_keys(1);
            Ok(())
        }
        Ok(Parsed::Incomplete { need }) => Err(Stop::Input { need }),
        Ok(Parsed::Request { .. }) => unreachable!("a request starts a batch"),
        Err(broken) => {
            job.tenant.count_error(Blame::Client);
            parser.framing().farewell(job.replies.buffer(), &format!("ERR {broken}"));
            Err(Stop::Close(Some(broken.to_string())))
        }
    }
}
