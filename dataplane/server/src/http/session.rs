//! One HTTP connection's loop. Each request brings its own token.

use aws_lc_rs::constant_time::verify_slices_are_equal;
use larder_engine::internal::Db;
use larder_link::handoff::Secret;
use larder_link::state::Scope;
use larder_protocol::http::routes::{Action, Routed};
use larder_protocol::http::{CONTINUE, Head, Manner, Parsed, Parser, Problem, Response, Status};
use larder_protocol::refusal::OVER_RATE;
use larder_protocol::resp::login::Credentials;
use larder_protocol::{LongValue, Protocol};

use super::actions::{Request, blame};
use super::body::Upload;
use crate::clients::Activity;
use crate::job::Job;
use crate::output::Output;
use crate::replies::{Replies, Spool};
use crate::session::{Served, Server, Session, Stop, Turn};
use crate::snapshots::Verb;

const READ_ONLY: Problem = Problem::new(Status::FORBIDDEN, "this token is read-only");
const THROTTLED: Problem = Problem::new(Status::TOO_MANY_REQUESTS, OVER_RATE);
const FROM_A_PAGE: Problem =
    Problem::new(Status::FORBIDDEN, "a request from a web page needs a token");

#[derive(Default)]
pub struct HttpSession {
    parser: Parser,
    /// The token of the grant in force. `None` if the connection has its tenant without one.
    bearer: Option<Secret>,
    /// The one at the start of the input.
    request: Option<Box<Request>>,
    spool: Spool,
    /// The last response has been written.
    is_over: bool,
}

impl HttpSession {
    pub fn new(bearer: Option<Secret>) -> Self {
        Self { bearer, ..Self::default() }
    }

    /// Answers the request that starts `input`, and gives its length.
    fn serve_one(&mut self, input: &[u8], turn: &mut Turn) -> Result<usize, Stop> {
        let (mut request, expects_continue) = match self.request.take() {
            Some(request) => (request, false),
            None => {
                let longest = turn.server.settings.limits.max_login_command;
                let (head, len) = match self.parser.parse(input, longest) {
                    Ok(Parsed::Head { head, len }) => (head, len),
                    Ok(Parsed::Incomplete) => return Err(Stop::Input { need: input.len() + 1 }),
                    Err(problem) => return Ok(self.refuse(problem, Manner::LAST, 0, turn)),
                };
                turn.budget.charge_bytes(len);
                let verdict = turn.login.take();
                match self.accept(&head, verdict.as_ref(), turn)? {
                    Ok(routed) => {
                        let upload = Upload::new(head.body, len);
                        let (manner, job) = (head.manner, None);
                        let request = Request { routed, manner, upload, has_begun: false, job };
                        (Box::new(request), head.expects_continue)
                    }
                    Err(problem) => {
                        return Ok(self.refuse(problem, head.manner_unread(), len, turn));
                    }
                }
            }
        };
        let outcome = match request.upload.measure(input, turn.server, turn.budget) {
            Ok(None) => self.answer(&mut request, input, turn),
            Ok(Some(stop)) => {
                if expects_continue {
                    turn.output.buffer().extend_from_slice(CONTINUE);
                }
                Err(stop)
            }
            Err(problem) => {
                let manner = Manner { closes: true, ..request.manner };
                return Ok(self.refuse(problem, manner, 0, turn));
            }
        };
        if let Err(stop) = outcome {
            self.request = Some(request);
            return Err(stop);
        }
        self.is_over = request.manner.closes;
        Ok(request.upload.end())
    }

    /// Judges a head. A token that is not the one in force is a question to the gateway, and the
    /// head is then judged again with its `verdict`.
    fn accept<'v>(
        &mut self,
        head: &Head,
        verdict: Option<&'v Result<(), String>>,
        turn: &Turn,
    ) -> Result<Result<Routed, Problem<'v>>, Stop> {
        let routed = head.route(turn.server.settings.limits.max_key);
        let action = routed.as_ref().map(|routed| routed.action);
        let is_known = |token: &[u8]| {
            (self.bearer.as_ref())
                .is_some_and(|known| verify_slices_are_equal(known, token).is_ok())
        };
        match (head.bearer, verdict) {
            _ if action == Ok(Action::Health) => {}
            (None, _) if self.bearer.is_none() && head.has_origin => return Ok(Err(FROM_A_PAGE)),
            (None, _) if self.bearer.is_none() => {}
            (None | Some([]), _) => return Ok(Err(Problem::NO_TOKEN)),
            (Some(token), Some(Ok(()))) => self.bearer = Some(token.into()),
            (Some(_), Some(Err(error))) => return Ok(Err(Problem::of_refusal(error))),
            (Some(token), None) if is_known(token) => {}
            (Some(secret), None) => return Err(Stop::login(Credentials { user: None, secret })),
        }
        let is_denied = action.is_ok_and(Action::writes) && turn.grant.scope == Scope::ReadOnly;
        Ok(if is_denied { Err(READ_ONLY) } else { routed })
    }

    fn answer(&mut self, request: &mut Request, input: &[u8], turn: &mut Turn) -> Result<(), Stop> {
        let (pause, action) = (&turn.tenant.pause, request.routed.action);
        if !std::mem::replace(&mut request.has_begun, true) && turn.budget.is_refusing() {
            if action != Action::Health {
                turn.budget.refuse(turn.output.written());
                self.refuse(THROTTLED, request.manner, 0, turn);
                return Ok(());
            }
            turn.budget.let_off(turn.output.written());
        }
        match request.routed.action {
            Action::Save => return request.answer_after_job(Verb::Save, turn),
            Action::Load => return request.answer_after_job(Verb::Load, turn),
            _ => {}
        }
        let cache = turn.local.enter(&turn.tenant.cache, None).ok_or(Stop::Retry)?;
        if pause.is_on() && action != Action::Health && pause.holds(action.writes()) {
            return Err(Stop::Paused);
        }
        let mut job = Job {
            cache: &cache,
            tenant: turn.tenant,
            server: turn.server,
            may_write: turn.grant.scope == Scope::ReadWrite,
            replies: Replies { output: turn.output, spool: &mut self.spool },
            budget: turn.budget,
        };
        request.answer(input, &mut job)?;
        if turn.key_sampler.is_due() {
            let key = Some(&request.routed.key).filter(|key| !key.is_empty());
            let key = key.map(|key| cache.key(Db::default(), key));
            turn.key_sampler.pick(turn.tenant.id, key, turn.now);
        }
        Ok(())
    }

    /// Answers a request of `len` bytes with a problem, and gives `len`.
    #[cold]
    fn refuse(&mut self, problem: Problem, manner: Manner, len: usize, turn: &mut Turn) -> usize {
        turn.tenant.count_error(blame(problem));
        Response::from(problem).write(turn.output.buffer(), manner);
        self.is_over = manner.closes;
        len
    }
}

impl Session for HttpSession {
    type Scratch = ();

    fn serve(&mut self, input: &[u8], (): &mut (), turn: &mut Turn<'_>) -> Served {
        turn.client.record(Activity::FOREIGN, turn.now);
        if let Some((request, blob)) = self.request.as_mut().zip(turn.landed.take()) {
            request.upload.land(blob);
        }
        let mut consumed = 0;
        let stop = loop {
            self.spool.drain(turn.output);
            if !self.spool.is_empty() {
                break Stop::Yield;
            } else if self.is_over {
                break Stop::Close(None);
            } else if consumed == input.len() {
                break Stop::Input { need: 1 };
            } else if turn.output.is_full()
                || (consumed > 0 && !turn.budget.may_begin(turn.output.written()))
            {
                break Stop::Yield;
            }
            match self.serve_one(&input[consumed..], turn) {
                Ok(len) => {
                    consumed += len;
                    turn.budget.count_request(len);
                }
                Err(stop) => break stop,
            }
            turn.budget.charge_command();
        };
        Served { consumed, stop }
    }

    fn long_value(&self, input: &[u8], _: &Server) -> Option<LongValue> {
        let request = self.request.as_ref()?;
        let is_stored = matches!(request.routed.action, Action::Store | Action::Replace);
        is_stored.then(|| request.upload.long_value(input))?
    }

    fn holds_gate(&self) -> bool {
        false
    }

    fn farewell(&mut self, error: &str, output: &mut Output) {
        if self.spool.is_empty() && !self.is_over {
            Protocol::Http.farewell(output.buffer(), error);
        }
    }
}
