//! One script's run: with the gate closed, and in slices like any other long command.

use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use larder_protocol::resp::Args;
use larder_script::{Script, Step};

use super::machines::{self, Seat};
use super::relay::Relay;
use crate::budget::Work;
use crate::resp::call::COPY_STEP;
use crate::resp::copying::Copying;
use crate::resp::{Call, Error, Outcome, parse};

/// Where the keys start among the arguments of `EVAL` and its like.
pub const FIRST_KEY: usize = 3;

/// How a script was asked for.
#[derive(Clone, Copy)]
pub struct Invocation {
    key_count: usize,
    read_only: bool,
}

impl Invocation {
    #[inline]
    pub fn parse(call: &Call, read_only: bool) -> Result<Self, Error> {
        Ok(Self { key_count: key_positions(call.args)?.len(), read_only })
    }
}

#[inline]
pub fn key_positions(args: Args<'_>) -> Result<Range<usize>, Error> {
    let count = usize::try_from(parse::integer(args.at(FIRST_KEY - 1))?);
    let count = count.map_err(|_| Error::Invalid("Number of keys can't be negative"))?;
    if count > args.len() - FIRST_KEY {
        return Err(Error::Invalid("Number of keys can't be greater than number of args"));
    }
    Ok(FIRST_KEY..FIRST_KEY + count)
}

/// Ends the command by running `script`.
pub fn run(call: &mut Call, script: &Arc<Script>, how: Invocation) -> Outcome {
    if how.read_only && script.declares_writes {
        let reason = "Can not execute a script with write flag using *_ro command.";
        return Err(Error::Invalid(reason).into());
    }
    call.exclusive()?;
    let mut seat = machines::take(call)?;
    seat.relay.db = call.state.db;
    seat.relay.may_write = !how.read_only && !script.read_only;
    seat.machine.begin(Arc::clone(script), how.key_count, call.state.version);

    let mut clock = Clock::start(call);
    let deadline = clock.read + call.caller.limits().script_time;
    let mut run = Run { stage: Stage::Arguments(Copying::from(FIRST_KEY)), deadline };
    let (mut seat, mut is_first) = (Some(seat), true);
    call.in_slices(move |call| {
        if !std::mem::take(&mut is_first) {
            clock = Clock::start(call);
        }
        seat.as_mut().map_or(Ok(()), |seat| run.go_on(call, seat, &mut clock))?;
        seat.take().into_iter().for_each(machines::give_back);
        Ok(())
    })
}

struct Run {
    stage: Stage,
    deadline: Instant,
}

enum Stage {
    Arguments(Copying),
    Script,
    Command,
    /// With the number of bytes that are passed on.
    Reply(usize),
}

impl Run {
    #[inline]
    fn go_on(&mut self, call: &mut Call, seat: &mut Seat, clock: &mut Clock) -> Outcome {
        let Seat { machine, relay, .. } = seat;
        loop {
            match &mut self.stage {
                Stage::Arguments(copying) => {
                    if copying.advance(call.args, &mut machine.exchange().args, call.budget) {
                        self.stage = Stage::Script;
                    }
                }
                Stage::Script => {
                    let is_late = clock.read >= self.deadline;
                    match machine.step(is_late).ok_or(machines::NO_MEMORY)? {
                        Step::Working => {}
                        Step::Command => self.stage = Stage::Command,
                        Step::Permission => Relay::permission(call, machine.exchange())?,
                        Step::Stopped => {
                            return Err(
                                Error::ScriptTimeout(call.caller.limits().script_time).into()
                            );
                        }
                        Step::Done => self.stage = Stage::Reply(0),
                    }
                    clock.charge(call);
                }
                Stage::Command => {
                    relay.command(call, machine.exchange())?;
                    self.stage = Stage::Script;
                }
                Stage::Reply(sent) => {
                    let rest = &machine.exchange().reply[*sent..];
                    let piece = &rest[..rest.len().min(COPY_STEP)];
                    call.replies.buffer().extend_from_slice(piece);
                    call.budget.charge_bytes(piece.len());
                    *sent += piece.len();
                    if piece.len() == rest.len() {
                        return Ok(());
                    }
                }
            }
            call.pause()?;
        }
    }
}

/// Charges a script for the time that it takes, since its work cannot be counted.
struct Clock {
    read: Instant,
    /// What was left of the budget then.
    left: Work,
}

impl Clock {
    #[inline]
    fn start(call: &Call) -> Self {
        Self { read: Instant::now(), left: call.budget.left() }
    }

    /// What its commands have charged meanwhile is not charged again.
    #[inline]
    fn charge(&mut self, call: &mut Call) {
        let now = Instant::now();
        let charged = self.left - call.budget.left();
        call.budget.charge(((now - self.read).as_nanos() as Work - charged).max(0));
        *self = Self { read: now, left: call.budget.left() };
    }
}
