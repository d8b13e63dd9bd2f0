//! How a command suspends and resumes.
//!
//! A command runs in steps. Each gets a new [`Call`], and nothing borrowed from one outlives it.
//! After a [`Halt`] that suspends it, the next step is one of two things:
//!
//! - the handler again, from its start. It must then have changed and written nothing.
//! - the task that the handler gave to [`Call::in_slices`], which keeps its own place.
//!
//! A command that runs other commands is such a task. It keeps a [`Progress`] for the inner
//! command, calls [`Call::step`] with that, and passes every suspension up with `?`. An inner
//! command finds the gate closed already, and leaves it so.

use larder_engine::internal::{Db, Need, WriteError};
use larder_protocol::resp::Args;

use super::commands::log_denial;
use super::replies::Replies;
use super::table::Spec;
use super::{Call, Error, admit};
use crate::budget::Work;
use crate::session::Login;

/// How far a command may overdraw the budget to finish with the gate, rather than keep the
/// tenant's other connections waiting until its next turn.
const GATE_GRACE: Work = 20_000;

/// `Ok` when the command is done and its reply is written.
pub type Outcome = Result<(), Halt>;

/// Why a step ended early.
#[derive(Debug)]
pub enum Halt {
    /// Ends the command with this reply.
    Refused(Error),
    /// The engine did not store something. `Busy` suspends the command, and the others end it.
    Write(WriteError),
    /// Another connection has the gate, or has not yet left through it.
    Gate,
    /// The budget is spent, or the client has to read first.
    Yield,
    /// To be done before the next step.
    Chore(Chore),
    /// The gateway has to answer before the next step.
    Login(Box<Login>),
    /// Another thread is at work for the command, and wakes the connection when it is done.
    Await,
    /// A key is being read from disk.
    Read,
    /// The reply is written, and is the connection's last. After a fault, this names it.
    Close(Option<&'static str>),
}

/// Work that the engine does only while no entry is borrowed, and so only between steps.
#[derive(Clone, Copy, Debug)]
pub enum Chore {
    /// Empties one database, or all. The gate must be closed.
    Flush(Option<Db>),
    /// Frees what flushes have left behind.
    Tidy,
}

/// What a suspended command has got to.
#[derive(Default)]
pub struct Progress {
    task: Option<Box<Task>>,
    closed_gate: bool,
    /// The reply goes to a script, so it cannot be streamed from disk.
    pub is_for_script: bool,
}

type Task = dyn FnMut(&mut Call) -> Outcome;

impl Progress {
    /// Whether the command is part way through, perhaps through its reply too.
    #[inline]
    pub fn has_task(&self) -> bool {
        self.task.is_some()
    }

    pub fn raise(&self, need: Need) -> Need {
        if self.is_for_script && need == Need::Stream { Need::Whole } else { need }
    }
}

impl Call<'_> {
    /// Starts the command or goes on with it. A refusal becomes its reply, so an error from here
    /// is a suspension or a close.
    #[inline]
    pub fn step(&mut self) -> Outcome {
        let fetched = if self.cache.has_disk() { self.fetch_keys() } else { Ok(()) };
        let outcome = fetched.and_then(|()| match self.progress.task.take() {
            None => admit::start(self),
            Some(task) => self.resume(task),
        });
        if let Err(halt) = outcome {
            self.refuse(halt)?;
        }
        if self.cache.has_disk() {
            self.cache.release();
        }
        if self.spec.keys.last < 0 && !self.state.transaction.is_open() {
            self.budget.count_as(self.spec.keys.positions(self.args.len()).len());
        }
        self.open_gate();
        Ok(())
    }

    /// The call for one step of a command that this one runs.
    #[inline]
    pub fn inner<'i>(
        &'i mut self,
        spec: &'static Spec,
        args: Args<'i>,
        progress: &'i mut Progress,
    ) -> Call<'i> {
        Call {
            spec,
            args,
            hashed: None,
            cache: self.cache,
            caller: self.caller,
            state: self.state,
            progress,
            replies: Replies { output: self.replies.output, spool: self.replies.spool },
            budget: self.budget,
            buffer: self.buffer,
        }
    }

    /// Runs `task` now, and again after each suspension, until it ends. It is moved to the heap
    /// only if it suspends. A task may end by calling this for another, which takes its place.
    #[inline]
    pub fn in_slices(&mut self, mut task: impl FnMut(&mut Call) -> Outcome + 'static) -> Outcome {
        let outcome = task(self);
        if self.must_keep_task(&outcome) {
            self.progress.task = Some(Box::new(task));
        }
        outcome
    }

    /// Ends a task's slice if it is time to.
    #[inline]
    pub fn pause(&self) -> Outcome {
        let over = match self.state.gate {
            Some(_) => self.budget.left() <= -GATE_GRACE,
            None => self.budget.is_spent() || self.replies.is_backed_up(),
        };
        if over { Err(Halt::Yield) } else { Ok(()) }
    }

    /// Within a task, visits the keys at `positions`, with pauses. A position is used up once
    /// its visit has succeeded, so the next slice goes on from there.
    pub fn each_key(
        &mut self,
        positions: &mut (impl Iterator<Item = usize> + Clone),
        mut visit: impl FnMut(&mut Self, usize) -> Outcome,
    ) -> Outcome {
        while let Some(position) = positions.clone().next() {
            self.pause()?;
            match self.cache.has_disk() {
                true => self.visit_fetched(position, positions.clone().skip(1), &mut visit)?,
                false => visit(self, position)?,
            }
            self.budget.charge_keys(1);
            self.budget.charge_bytes(self.args.at(position).len());
            positions.next();
        }
        Ok(())
    }

    /// Succeeds once no other connection of the tenant can run, which then lasts until the
    /// command ends. Call it before any look-up that has to be part of the same instant.
    pub fn exclusive(&mut self) -> Outcome {
        if self.state.gate.is_none() {
            self.state.gate = Some(self.cache.close_gate().ok_or(Halt::Gate)?);
            self.progress.closed_gate = true;
        }
        if self.cache.is_alone() { Ok(()) } else { Err(Halt::Gate) }
    }

    /// The same, with room for `bytes`. That is waited for first, since it may be held by a slow
    /// reader who cannot go on while the gate is closed.
    pub fn exclusive_with_room(&mut self, bytes: u64) -> Outcome {
        if bytes == 0 {
            return self.exclusive();
        }
        if self.state.gate.is_none() {
            self.cache.make_room(bytes)?;
        }
        self.exclusive()?;
        Ok(self.cache.make_room(bytes)?)
    }

    /// Whether a command that runs this one holds the gate, so that a reply cannot wait for its
    /// client.
    #[inline]
    pub fn is_nested(&self) -> bool {
        self.state.gate.is_some() && !self.progress.closed_gate
    }

    /// Lets the others in again, if it was this command that shut them out.
    #[inline]
    pub fn open_gate(&mut self) {
        if self.progress.closed_gate {
            self.progress.closed_gate = false;
            self.state.gate = None;
        }
    }

    #[cold]
    fn resume(&mut self, mut task: Box<Task>) -> Outcome {
        let outcome = task(self);
        if self.must_keep_task(&outcome) {
            self.progress.task = Some(task);
        }
        outcome
    }

    #[inline]
    fn must_keep_task(&self, outcome: &Outcome) -> bool {
        outcome.as_ref().is_err_and(Halt::suspends) && !self.progress.has_task()
    }

    /// Answers a halt that is an error, and gives any other back.
    #[cold]
    fn refuse(&mut self, halt: Halt) -> Outcome {
        let error = match halt {
            Halt::Refused(error) => error,
            Halt::Write(WriteError::Full) => Error::Full,
            Halt::Write(WriteError::TooLarge) => Error::TooLarge(self.caller.memory_limit()),
            other => return Err(other),
        };
        self.caller.tenant.count_error(error.blame());
        log_denial(self, &error);
        self.reply().error(error);
        Ok(())
    }
}

impl Halt {
    fn suspends(&self) -> bool {
        match self {
            Self::Await | Self::Read => true,
            Self::Refused(_) | Self::Close(_) => false,
            Self::Write(error) => matches!(error, WriteError::Busy),
            Self::Gate | Self::Yield | Self::Chore(_) | Self::Login(_) => true,
        }
    }
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Self::Refused(error)
    }
}

impl From<WriteError> for Halt {
    fn from(error: WriteError) -> Self {
        Self::Write(error)
    }
}
