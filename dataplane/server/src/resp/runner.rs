//! Runs commands for one turn, inside the engine.

use std::time::Instant;

use larder_engine::internal::{Access, Db, Key, MAX_KEY, WriteError};
use larder_protocol::resp::{Args, Reply};

use super::call::Caller;
use super::commands::position_of_value;
use super::replies::{Replies, Spool};
use super::scripting::FIRST_KEY;
use super::state::{ReplyMode, State};
use super::step::{Chore, Progress};
use super::table::{Effect, Spec};
use super::{Call, Error, Halt, Outcome};
use crate::budget::{Budget, Work};
use crate::output::Output;
use crate::session::Stop;
use crate::telemetry::KeySampler;

/// About what one step of freeing costs.
const TIDY_STEP: Work = 64_000;

/// The part of a session that its commands work on.
#[derive(Default)]
pub struct Conversation {
    pub state: State,
    pub progress: Progress,
    pub spool: Spool,
    /// Whether the suspended command has begun its reply.
    pub mid_reply: bool,
    /// The invalidations that go out before the next command.
    pub owed_notices: Option<usize>,
    /// What the suspended command has asked for.
    chore: Option<Chore>,
    /// When the command at hand began to be timed, if it is.
    timed: Option<Instant>,
}

pub struct Runner<'a> {
    pub cache: Access<'a>,
    pub caller: Caller<'a>,
    pub conversation: &'a mut Conversation,
    pub output: &'a mut Output,
    pub budget: &'a mut Budget,
    pub key_sampler: &'a mut KeySampler,
    pub buffer: &'a mut Vec<u8>,
}

impl Runner<'_> {
    /// Runs a command to its end, or until the session has to stop. Then it is to be given again.
    #[inline]
    pub fn run(
        &mut self,
        spec: &'static Spec,
        args: Args,
        hashed: Option<Key>,
    ) -> Result<(), Stop> {
        self.conversation.state.latest = spec.number;
        if self.caller.tenant.pause.is_on() && self.is_paused(spec) {
            return Err(Stop::Paused);
        }
        if self.budget.is_refusing() && self.refuse_for_rate(spec) {
            return Ok(());
        }
        if self.caller.tenant.monitor.times_all() {
            self.start_timing();
        }
        let mut refreshed = false;
        loop {
            if self.conversation.chore.is_some() {
                self.do_chore()?;
            }
            match self.step(spec, args, hashed) {
                Ok(()) => {
                    if let Some(start) = self.conversation.timed.take() {
                        self.record_time(spec, args, start);
                    }
                    if self.key_sampler.is_due() {
                        self.sample_key(spec, args);
                    }
                    if self.conversation.state.tracker.is_some() {
                        self.conversation.state.end_caching(spec);
                    }
                    self.end_command();
                    return Ok(());
                }
                Err(halt) => self.suspend(halt, &mut refreshed)?,
            }
        }
    }

    /// Answers a request that reaches no handler.
    #[cold]
    pub fn refuse(&mut self, error: Error) {
        self.caller.tenant.count_error(error.blame());
        let state = &mut self.conversation.state;
        let error = state.transaction.refuse(error);
        if state.reply_mode == ReplyMode::On {
            Reply::new(self.output.buffer(), state.version).error(error);
        }
        self.end_command();
    }

    /// Whether another command may begin in this turn.
    #[inline]
    pub fn may_go_on(&self) -> bool {
        self.budget.may_begin(self.output.written()) && !self.output.is_full()
    }

    /// A login and `CLIENT UNPAUSE` always pass, or a tenant could lock itself out for good.
    #[cold]
    fn is_paused(&self, spec: &Spec) -> bool {
        let Conversation { state, mid_reply, .. } = &*self.conversation;
        if state.gate.is_some() || *mid_reply || spec.before_login || spec.name == "client|unpause"
        {
            return false;
        }
        let queue = state.transaction.queue.as_ref().filter(|_| spec.name == "exec");
        self.caller.tenant.pause.holds(queue.map_or(spec.may_write(), |queue| queue.may_write))
    }

    /// False for a command that has begun, or that is served whatever the rate.
    #[cold]
    fn refuse_for_rate(&mut self, spec: &Spec) -> bool {
        let Conversation { state, progress, timed, .. } = &mut *self.conversation;
        if progress.has_task() || state.gate.is_some() {
            return false;
        }
        if spec.is_vital() {
            self.budget.let_off(self.output.written());
            return false;
        }
        *timed = None;
        self.budget.refuse(self.output.written());
        self.refuse(if spec.name == "exec" { Error::ExecOverRate } else { Error::OverRate });
        true
    }

    #[inline]
    fn step(&mut self, spec: &'static Spec, args: Args, hashed: Option<Key>) -> Outcome {
        let written = self.output.buffer().len();
        let Conversation { state, progress, spool, .. } = &mut *self.conversation;
        let mut call = Call {
            spec,
            args,
            hashed,
            cache: &self.cache,
            caller: &self.caller,
            state,
            progress,
            replies: Replies { output: self.output, spool },
            budget: self.budget,
            buffer: self.buffer,
        };
        let silenced = (call.state.reply_mode != ReplyMode::On).then(|| call.replies.mark());
        let outcome = call.step();
        // The command that turns replies on again gets its own.
        if let Some(mark) = silenced.filter(|_| call.state.reply_mode != ReplyMode::On) {
            call.replies.take_back(mark);
        }
        let Conversation { spool, mid_reply, .. } = &mut *self.conversation;
        *mid_reply = outcome.is_err()
            && (*mid_reply || !spool.is_empty() || self.output.buffer().len() > written);
        spool.drain(self.output);
        outcome
    }

    #[inline]
    fn end_command(&mut self) {
        let mode = &mut self.conversation.state.reply_mode;
        if *mode != ReplyMode::On {
            *mode = mode.next();
        }
        (self.conversation.state.gathered, self.conversation.state.landed) = (0, None);
        self.budget.charge_command();
    }

    #[cold]
    #[inline(never)]
    fn sample_key(&mut self, spec: &Spec, args: Args) {
        let first = match spec.keys.first {
            0 if spec.counts_keys && args.get(FIRST_KEY - 1) != Some(b"0") => args.get(FIRST_KEY),
            0 => None,
            first => args.get(first.into()),
        };
        let first = first.filter(|bytes| bytes.len() <= MAX_KEY);
        let key = first.map(|bytes| self.cache.key(self.conversation.state.db, bytes));
        self.key_sampler.pick(self.caller.tenant.id, key, self.caller.now);
    }

    #[cold]
    fn start_timing(&mut self) {
        self.conversation.timed.get_or_insert_with(Instant::now);
    }

    #[cold]
    fn record_time(&self, spec: &'static Spec, args: Args, start: Instant) {
        // The arguments of logins and of administration may be secrets.
        let shown = match spec.effect {
            _ if spec.before_login => 1,
            Effect::Admin => 2,
            _ => args.len(),
        };
        let Caller { tenant, client, .. } = self.caller;
        let landed = self.conversation.state.landed.as_deref().zip(position_of_value(args.at(0)));
        let shown = args.iter().take(shown).enumerate().map(|(position, arg)| match landed {
            Some((value, at)) if at == position => value,
            _ => arg,
        });
        tenant.monitor.record(spec.name, shown, client, start.elapsed());
    }

    /// `Ok` if the next step can follow at once.
    #[cold]
    fn suspend(&mut self, halt: Halt, refreshed: &mut bool) -> Result<(), Stop> {
        self.start_timing();
        match halt {
            Halt::Write(WriteError::Busy) if !*refreshed => {
                // Our own pin may be all that keeps freed memory from being used again.
                self.cache.refresh();
                *refreshed = true;
            }
            Halt::Chore(chore) => self.conversation.chore = Some(chore),
            Halt::Write(WriteError::Busy) | Halt::Gate => return Err(Stop::Retry),
            Halt::Yield => return Err(Stop::Yield),
            Halt::Login(login) => return Err(Stop::Login(login)),
            Halt::Await => return Err(Stop::Await),
            Halt::Read => return Err(Stop::Read),
            Halt::Close(fault) => return Err(Stop::Close(fault.map(str::to_owned))),
            Halt::Refused(_) | Halt::Write(_) => unreachable!("a step answers its own errors"),
        }
        Ok(())
    }

    #[cold]
    fn do_chore(&mut self) -> Result<(), Stop> {
        match (self.conversation.chore, &self.conversation.state.gate) {
            (Some(Chore::Flush(only)), Some(gate)) => {
                for db in Db::all().filter(|db| only.is_none_or(|only| only == *db)) {
                    self.cache.flush(db, gate);
                }
            }
            (Some(Chore::Tidy), _) => {
                while self.cache.tidy() {
                    self.budget.charge(TIDY_STEP);
                    if self.budget.is_spent() {
                        return Err(Stop::Yield);
                    }
                }
            }
            _ => unreachable!("a flush is asked for with the gate closed"),
        }
        self.conversation.chore = None;
        Ok(())
    }
}
