//! The checks that the table makes for every handler.

use super::table::{Effect, Handler};
use super::{Call, Error, Halt, transaction};

/// The command's handler, if this connection may run it with arguments of these sizes.
#[inline]
pub fn check(call: &mut Call) -> Result<Handler, Halt> {
    let verdict = permit(call);
    if call.state.transaction.is_open() { transaction::divert(call, verdict) } else { verdict }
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
    let limits = call.caller.limits();
    let surely_fits = limits.max_key.min(limits.max_value);
    if call.args.iter().any(|arg| arg.len() > surely_fits) {
        check_sizes(call)?;
    }
    spec.handler.ok_or_else(|| Error::Arity(spec.name).into())
}

#[cold]
fn check_sizes(call: &Call) -> Result<(), Error> {
    let limits = call.caller.limits();
    let mut keys = call.spec.keys.positions(call.args.len()).peekable();
    for (position, arg) in call.args.iter().enumerate().skip(1) {
        let len = arg.len();
        if keys.next_if_eq(&position).is_some() {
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
