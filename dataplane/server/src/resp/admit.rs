//! The checks that the table makes for every handler.

use std::ops::Range;

use super::commands::run_tracked;
use super::table::{Effect, Handler};
use super::{Call, Error, Halt, Outcome, transaction};

/// The arguments whose sizes one step checks.
const STEP: usize = 4096;

/// Runs the command's handler, if this connection may run it with arguments of these sizes.
#[inline]
pub fn start(call: &mut Call) -> Outcome {
    if call.args.len() > STEP {
        return start_long(call);
    }
    let verdict = permit(call).and_then(|handler| {
        check_sizes(call, 0..call.args.len())?;
        Ok(handler)
    });
    follow(call, verdict)
}

#[cold]
fn start_long(call: &mut Call) -> Outcome {
    let mut checked = 0;
    call.in_slices(move |call| {
        let mut verdict = permit(call);
        // Nothing else can have so many, unless it repeats its options.
        if verdict.is_ok() && !call.spec.syntax.contains("...") {
            verdict = Err(Error::Syntax.into());
        }
        while verdict.is_ok() && checked < call.args.len() {
            call.pause()?;
            let end = call.args.len().min(checked + STEP);
            verdict = check_sizes(call, checked..end).map_err(Halt::from).and(verdict);
            call.budget.charge_bytes(2 * (end - checked));
            checked = end;
        }
        follow(call, verdict)
    })
}

#[inline]
fn follow(call: &mut Call, verdict: Result<Handler, Halt>) -> Outcome {
    let is_queued = call.state.transaction.is_open();
    let handler = if is_queued { transaction::divert(call, verdict) } else { verdict }?;
    if call.state.tracker.is_some() && !is_queued {
        return run_tracked(call, handler);
    }
    handler(call)
}

#[inline]
fn permit(call: &Call) -> Result<Handler, Halt> {
    let spec = call.spec;
    if call.state.logged_out && !spec.before_login {
        return Err(Error::LoggedOut.into());
    }
    if call.caller.is_read_only() && !spec.is_harmless() {
        return Err(Error::ReadOnly(spec.name).into());
    }
    if call.state.only_listens() && !spec.while_subscribed {
        return Err(Error::Subscribed(spec.name).into());
    }
    spec.handler.ok_or_else(|| Error::Arity(spec.name).into())
}

#[inline]
fn check_sizes(call: &Call, positions: Range<usize>) -> Result<(), Error> {
    let limits = call.caller.limits();
    let args = call.args.skip(positions.start).take(positions.len());
    match args.extent() <= limits.max_key.min(limits.max_value) {
        true => Ok(()),
        false => check_each_size(call, positions),
    }
}

#[cold]
fn check_each_size(call: &Call, positions: Range<usize>) -> Result<(), Error> {
    let limits = call.caller.limits();
    for position in positions.start.max(1)..positions.end {
        let len = call.args.at(position).len();
        if call.spec.keys.includes(position, call.args.len()) {
            if len > limits.max_key {
                return Err(Error::KeyTooLong { len, limit: limits.max_key });
            }
        } else if call.spec.effect == Effect::Store {
            check_value_len(call, len as u64)?;
        }
    }
    Ok(())
}

/// Refuses a value that is longer than the settings allow.
pub fn check_value_len(call: &Call, len: u64) -> Result<usize, Error> {
    let limit = call.caller.limits().max_value;
    let fitting = usize::try_from(len).ok().filter(|len| *len <= limit);
    fitting.ok_or(Error::ValueTooLong { len, limit })
}
