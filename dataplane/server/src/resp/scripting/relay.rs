//! Carries out a script's commands, as its connection and with that connection's rights.

use std::fmt::Display;
use std::mem;

use larder_engine::internal::Db;
use larder_protocol::resp::{Args, Reply};
use larder_script::Exchange;

use crate::output::Output;
use crate::resp::replies::{Replies, Spool};
use crate::resp::step::Progress;
use crate::resp::table::{self, Effect, Spec};
use crate::resp::{Call, Error, Outcome};

#[derive(Default)]
pub struct Relay {
    /// A script's `SELECT` does not reach its connection.
    pub db: Db,
    pub may_write: bool,
    progress: Progress,
    /// The reply so far of a command that is suspended.
    output: Output,
    /// The reply is more than the script could hold, so the rest of it is dropped.
    overflowed: bool,
}

impl Relay {
    /// Runs the command in `exchange`, and leaves its reply there. After a suspension, call again.
    #[inline]
    pub fn command(&mut self, call: &mut Call, exchange: &mut Exchange) -> Outcome {
        let args = exchange.args.args();
        let spec = match self.admit(args) {
            Ok(spec) => spec,
            Err(refusal) => return refuse(exchange, refusal),
        };
        let limit = call.caller.limits().script_memory;
        if !self.progress.has_task() {
            mem::swap(self.output.buffer(), &mut exchange.reply);
            self.output.reset(limit);
        }

        self.progress.is_for_script = true;
        let mut spool = Spool::default();
        let outer = (call.state.db, call.state.version);
        (call.state.db, call.state.version) = (self.db, exchange.version);
        let mut inner = call.inner(spec, args, &mut self.progress);
        inner.replies = Replies { output: &mut self.output, spool: &mut spool };
        let outcome = inner.step();
        self.db = call.state.db;
        (call.state.db, call.state.version) = outer;
        self.overflowed |= !spool.is_empty();
        outcome?;

        call.budget.charge_command();
        exchange.reply = mem::take(self.output.buffer());
        if mem::take(&mut self.overflowed) {
            let reason = "the command ran, but its reply is more than limits.script_memory";
            return refuse(exchange, Error::Invalid(reason));
        }
        Ok(())
    }

    /// Answers `redis.acl_check_cmd`.
    pub fn permission(call: &Call, exchange: &mut Exchange) -> Outcome {
        let args = exchange.args.args();
        let Some(spec) = table::resolve(args).or_else(|| table::find(args.at(0))) else {
            return refuse(exchange, "ERR Invalid command passed to redis.acl_check_cmd()");
        };
        let allowed = spec.is_harmless() || !call.caller.is_read_only();
        exchange.reply.clear();
        Reply::new(&mut exchange.reply, exchange.version).bool(allowed);
        Ok(())
    }

    /// The token's scope is checked in the command's own step, as it is outside a script.
    #[inline]
    fn admit(&self, args: Args<'_>) -> Result<&'static Spec, Error> {
        let reason = match table::resolve(args) {
            None if matches!(table::refusal(args), Error::Arity(_)) => {
                "Wrong number of args calling Redis command from script"
            }
            None => "Unknown Redis command called from script",
            Some(spec) if spec.no_script || spec.effect == Effect::Admin => {
                "This Redis command is not allowed from script"
            }
            Some(spec) if !self.may_write && !spec.is_harmless() => {
                "Write commands are not allowed from read-only scripts."
            }
            Some(spec) => return Ok(spec),
        };
        Err(Error::Invalid(reason))
    }
}

#[cold]
fn refuse(exchange: &mut Exchange, error: impl Display) -> Outcome {
    exchange.reply.clear();
    Reply::new(&mut exchange.reply, exchange.version).error(error);
    Ok(())
}
