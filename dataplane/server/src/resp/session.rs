//! One RESP connection's loop: parse a batch, prefetch, run.

use larder_link::handoff::Greeting;
use larder_protocol::LongValue;
use larder_protocol::resp::{
    self, Limits, LongParser, MAX_INLINE_LEN, ParseError, Parsed, Parser, Reply,
};

use super::batch::{Batch, Parked};
use super::call::Caller;
use super::commands::{login, position_of_value};
use super::discard::{Discard, MAX_DISCARDED_LEN};
use super::pushes::Listener;
use super::runner::{Conversation, Runner};
use super::{Error, table};
use crate::budget::Work;
use crate::clients::Client;
use crate::output::Output;
use crate::session::{Served, Server, Session, Stop, Turn};
use crate::tracking;

/// A suspended command with more arguments than this keeps them parsed.
const MAX_REPARSED_ARGS: usize = 64;

/// The arguments that one step parses of a long command, and the bytes that each costs as much as.
const LONG_STEP: u32 = 512;
const ARGUMENT: usize = 16;

/// What it costs to step over a blank line.
const BLANK: Work = 20;

pub struct RespSession {
    /// The login that is still to be answered.
    greeting: Option<Box<Greeting>>,
    reader: Reader,
    conversation: Conversation,
}

/// The working memory that a worker's sessions share.
#[derive(Default)]
pub struct Scratch {
    batch: Batch,
    /// For putting a short value together, in any protocol.
    pub buffer: Vec<u8>,
}

impl RespSession {
    /// A session whose first reply answers the login that the gateway accepted.
    pub fn new(greeting: Greeting) -> Self {
        Self {
            greeting: Some(Box::new(greeting)),
            reader: Reader::default(),
            conversation: Conversation::default(),
        }
    }

    #[inline]
    fn serve_commands(
        &mut self,
        input: &mut &[u8],
        scratch: &mut Scratch,
        turn: &mut Turn,
    ) -> Stop {
        self.conversation.spool.drain(turn.output);
        if self.conversation.state.listener.is_some() && !self.conversation.push_messages(turn) {
            return Stop::Yield;
        }
        if turn.client.notices.len() > 0 && !self.conversation.push_notices(turn) {
            return Stop::Yield;
        }
        let gate = self.conversation.state.gate.as_ref();
        if input.is_empty() && self.conversation.spool.is_empty() {
            return Stop::Input { need: 1 };
        }
        if turn.output.is_full() && gate.is_none() {
            return Stop::Yield;
        }
        let Some(cache) = turn.local.enter(&turn.tenant.cache, gate) else {
            return Stop::Retry;
        };
        let mut runner = Runner {
            cache,
            caller: Caller {
                tenant: turn.tenant,
                grant: turn.grant,
                client: turn.client,
                server: turn.server,
                now: turn.now,
            },
            conversation: &mut self.conversation,
            output: turn.output,
            budget: turn.budget,
            key_sampler: turn.key_sampler,
            buffer: &mut scratch.buffer,
        };
        loop {
            if let Err(stop) = self.reader.serve_batch(input, &mut scratch.batch, &mut runner) {
                return stop;
            }
            if input.is_empty() && runner.conversation.spool.is_empty() {
                return Stop::Input { need: 1 };
            }
            if !runner.may_go_on() {
                return Stop::Yield;
            }
        }
    }
}

impl Session for RespSession {
    type Scratch = Scratch;

    fn serve(&mut self, input: &[u8], scratch: &mut Scratch, turn: &mut Turn<'_>) -> Served {
        let state = &mut self.conversation.state;
        if let Some(greeting) = self.greeting.take() {
            login::greet(*greeting, state, turn.client, turn.output);
        }
        if turn.login.is_some() {
            state.login_answer = turn.login.take();
        }
        if turn.landed.is_some() {
            state.landed = turn.landed.take();
        }
        let mut rest = input;
        tracking::set_writer(state.tracker.as_deref());
        let stop = self.serve_commands(&mut rest, scratch, turn);
        tracking::set_writer(None);
        turn.client.record(self.conversation.state.activity(), turn.now);
        Served { consumed: input.len() - rest.len(), stop }
    }

    fn long_value(&self, input: &[u8], _: &Server) -> Option<LongValue> {
        let state = &self.conversation.state;
        let would_run = !state.transaction.is_open() && !state.only_listens() && !state.logged_out;
        let is_request = self.reader.discard.is_none() && self.reader.long.is_none();
        (would_run && is_request).then(|| resp::long_value(input, position_of_value))?
    }

    fn holds_gate(&self) -> bool {
        self.conversation.state.gate.is_some()
    }

    #[inline]
    fn has_news(&self, client: &Client) -> bool {
        let listener = self.conversation.state.listener.as_deref();
        // The spool has the rest of a message that was longer than a turn.
        let has_more =
            |it: &Listener| it.subscription.waiting() > 0 || !self.conversation.spool.is_empty();
        client.notices.len() > 0 || listener.is_some_and(has_more)
    }

    #[inline]
    fn gathered(&self) -> usize {
        self.conversation.spool.held() + self.conversation.state.gathered
    }

    fn is_subscribed(&self) -> bool {
        self.conversation.state.listener.is_some()
    }

    fn farewell(&mut self, error: &str, output: &mut Output) {
        let Conversation { state, mid_reply, spool, .. } = &self.conversation;
        if spool.is_empty() && !mid_reply {
            Reply::new(output.buffer(), state.version).error(error);
        }
    }
}

/// What is known about the request at the start of the input.
#[derive(Default)]
struct Reader {
    parser: Parser,
    long: Option<Box<LongParser>>,
    parked: Option<Box<Parked>>,
    discard: Option<Discard>,
}

impl Reader {
    /// Drops from the front of `input` what it has dealt with.
    #[inline]
    fn serve_batch(
        &mut self,
        input: &mut &[u8],
        batch: &mut Batch,
        runner: &mut Runner,
    ) -> Result<(), Stop> {
        if let Some(discard) = &mut self.discard {
            if !discard.advance(input).map_err(|error| fail(error, runner.output))? {
                return Err(Stop::Input { need: input.len() + 1 });
            }
            self.discard = None;
        } else if let Some(parked) = self.parked.take() {
            batch.unpark(*parked, input);
            let outcome = self.run(input, batch, runner);
            batch.release();
            outcome?;
        } else {
            let limits = parse_limits(runner);
            let parsed = match LongParser::suits(input) {
                true => match self.parse_long(input, &limits, runner).transpose() {
                    Some(parsed) => parsed,
                    None => return Ok(()),
                },
                false => batch.begin(&mut self.parser, input, &limits),
            };
            match parsed {
                Ok(Parsed::Command(_)) => {
                    if !runner.conversation.progress.has_task() {
                        batch.extend(input, &limits);
                    }
                    self.run(input, batch, runner)?;
                }
                Ok(Parsed::Empty { len }) => {
                    *input = &input[len..];
                    runner.budget.charge(BLANK);
                }
                Ok(Parsed::Incomplete { need }) => return Err(Stop::Input { need }),
                Err(ParseError::ArgTooLong { len, .. })
                    if len <= MAX_DISCARDED_LEN && !runner.conversation.state.logged_out =>
                {
                    let limit = runner.caller.limits().max_value;
                    runner.refuse(Error::ValueTooLong { len, limit });
                    self.parser.reset();
                    self.discard = Some(Discard::Start);
                }
                Err(error) => return Err(fail(error, runner.output)),
            }
        }
        Ok(())
    }

    /// Takes a step through a command of many arguments, and parks it once it is whole.
    #[cold]
    fn parse_long(
        &mut self,
        input: &[u8],
        limits: &Limits,
        runner: &mut Runner,
    ) -> Result<Option<Parsed>, ParseError> {
        self.parser.reset();
        let mut long = self.long.take().unwrap_or_default();
        let parsed = long.parse(input, limits, LONG_STEP)?;
        runner.budget.charge_bytes(LONG_STEP as usize * ARGUMENT);
        match parsed {
            Some(Parsed::Command(command)) => {
                self.parked = Some(Box::new(Parked::new(long.table, command)));
                return Ok(None);
            }
            Some(Parsed::Empty { .. }) => {}
            Some(Parsed::Incomplete { .. }) | None => self.long = Some(long),
        }
        Ok(parsed)
    }

    #[inline]
    fn run(
        &mut self,
        input: &mut &[u8],
        batch: &mut Batch,
        runner: &mut Runner,
    ) -> Result<(), Stop> {
        let (whole, db) = (*input, runner.conversation.state.db);
        batch.prefetch(whole, &runner.cache, db);
        let mut stopped = None;
        for (index, (queued, args)) in batch.commands(whole).enumerate() {
            let result = match queued.spec {
                Some(spec) => runner.run(spec, args, queued.hashed_key(args, db)),
                None => {
                    runner.refuse(table::refusal(args));
                    Ok(())
                }
            };
            if let Err(stop) = result {
                stopped = Some((stop, (args.len() > MAX_REPARSED_ARGS).then_some(index)));
                break;
            }
            runner.budget.count_request(input.len() + queued.end() - whole.len());
            *input = &whole[queued.end()..];
            // The rest was hashed for one database, and parsed within the limits of a login.
            let state = &runner.conversation.state;
            if state.db != db || state.logged_out || !runner.may_go_on() {
                break;
            }
        }
        let Some((stop, long)) = stopped else {
            return Ok(());
        };
        self.parked = long.map(|index| Box::new(batch.park(index)));
        Err(stop)
    }
}

#[inline]
fn parse_limits(runner: &Runner) -> Limits {
    let limits = runner.caller.limits();
    let max_command_len = match runner.conversation.state.logged_out {
        true => limits.max_login_command,
        false => runner.caller.server.max_command_len(),
    };
    Limits {
        max_args: limits.max_arguments,
        // A shorter argument is buffered, and judged by its command: it may be a key, or a pattern.
        max_arg_len: limits.max_value.max(2 * MAX_INLINE_LEN),
        max_command_len,
    }
}

/// Ends a stream in which the next request cannot be found.
#[cold]
fn fail(error: ParseError, output: &mut Output) -> Stop {
    Reply::new(output.buffer(), Default::default()).error(format_args!("ERR {error}"));
    Stop::Close(Some(error.to_string()))
}
