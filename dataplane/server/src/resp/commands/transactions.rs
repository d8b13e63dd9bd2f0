//! Several commands in one instant. `EXEC` runs them with the tenant's gate closed.

use std::time::Instant;

use crate::resp::replies::MAX_GATHERED;
use crate::resp::step::Progress;
use crate::resp::table::{Family, Group, Keys, Spec};
use crate::resp::transaction::{Queue, Watches};
use crate::resp::{Call, Error, Halt, Outcome};

pub const FAMILY: Family =
    Family {
        group: Group::TRANSACTIONS,
        commands: &[
            Spec::new("multi", 1, multi)
                .fast()
                .no_script()
                .never_queued()
                .doc("", "Starts a transaction: the commands that follow are queued."),
            Spec::new("exec", 1, exec).no_script().never_queued().doc(
                "",
                "Runs the queued commands in one instant, unless a watched key has changed.",
            ),
            Spec::new("discard", 1, discard)
                .fast()
                .no_script()
                .never_queued()
                .doc("", "Drops the queued commands, and stops watching."),
            Spec::new("watch", -2, watch).reads(Keys::ALL).fast().no_script().never_queued().doc(
                "key [key ...]",
                "Makes the next EXEC run nothing if one of the keys changes.",
            ),
            Spec::new("unwatch", 1, unwatch).fast().no_script().doc("", "Stops watching all keys."),
        ],
    };

const DROPPED: Error =
    Error::Invalid("the command ran, but the transaction's replies have passed 128 MiB");
const _: () = assert!(MAX_GATHERED == 128 << 20);

const LATE: Error = Error::Invalid("not run: EXEC has taken half of limits.stall_timeout");

fn multi(call: &mut Call) -> Outcome {
    if call.state.transaction.is_open() {
        return Err(Error::Invalid("MULTI calls can not be nested").into());
    }
    call.state.transaction.queue = Some(Box::new(Queue::new(call.caller.tenant)));
    call.ok()
}

fn discard(call: &mut Call) -> Outcome {
    if !call.state.transaction.is_open() {
        return Err(Error::Invalid("DISCARD without MULTI").into());
    }
    call.state.transaction.end();
    call.ok()
}

fn watch(call: &mut Call) -> Outcome {
    if call.state.transaction.is_open() {
        return Err(Error::Invalid("WATCH inside MULTI is not allowed").into());
    }
    let mut unwatched = 1..call.args.len();
    call.in_slices(move |call| {
        call.each_key(&mut unwatched, |call, position| {
            let (tenant, limit) = (call.caller.tenant, call.caller.limits().transaction_memory);
            let watches = &mut call.state.transaction.watches;
            let watches = watches.get_or_insert_with(|| Box::new(Watches::new(tenant)));
            Ok(watches.add(call.cache, call.state.db, call.args.at(position), limit)?)
        })?;
        call.ok()
    })
}

fn unwatch(call: &mut Call) -> Outcome {
    call.state.transaction.watches = None;
    call.ok()
}

fn exec(call: &mut Call) -> Outcome {
    if call.state.transaction.queue.as_ref().is_some_and(|queue| !queue.is_spoiled()) {
        call.exclusive()?;
    }
    let queue = call.state.transaction.queue.take().ok_or(Error::Invalid("EXEC without MULTI"))?;
    let watches = call.state.transaction.watches.take();
    if queue.is_spoiled() {
        return Err(Error::Spoiled.into());
    }
    call.budget.charge_keys(watches.as_ref().map_or(0, |watches| watches.len()));
    if watches.is_some_and(|watches| watches.any_changed()) {
        call.reply().null_array();
        return Ok(());
    }
    call.reply().array(queue.len());
    let mut execution = Execution {
        queue,
        done: 0,
        deadline: call.caller.now + call.caller.limits().stall_timeout / 2,
        is_late: false,
        progress: Progress::default(),
        gathered: 0,
        dropping: false,
        closing: None,
    };
    call.in_slices(move |call| execution.go_on(call))
}

struct Execution {
    queue: Box<Queue>,
    done: usize,
    /// Nothing else can open the gate, not even a revocation. This comes before the connections
    /// that wait there give up.
    deadline: Instant,
    /// The deadline had passed when the last command ended, so no other begins.
    is_late: bool,
    /// Of the command after those that are done.
    progress: Progress,
    /// The bytes of the replies so far. The client is not waited for, so they may pile up.
    gathered: usize,
    /// They have piled up too high, so the remaining commands run without a reply of their own.
    dropping: bool,
    /// A command has asked to close the connection. That must not cut the transaction short.
    closing: Option<Halt>,
}

impl Execution {
    fn go_on(&mut self, call: &mut Call) -> Outcome {
        while let Some((spec, args)) = self.queue.get(self.done) {
            call.pause()?;
            if self.is_late {
                call.reply().error(LATE);
                call.budget.charge_command();
                self.done += 1;
                continue;
            }
            let mark = call.replies.mark();
            let outcome = call.inner(spec, args, &mut self.progress).step();
            if self.dropping {
                call.replies.take_back(mark);
            }
            let len = call.replies.gathered_since(mark);
            call.budget.charge_bytes(len);
            self.gathered += len;
            match outcome {
                Ok(()) => {}
                Err(close @ Halt::Close(_)) => self.closing = Some(close),
                Err(suspension) => return Err(suspension),
            }
            if self.dropping {
                call.reply().error(DROPPED);
            }
            call.budget.charge_command();
            self.done += 1;
            self.dropping = self.gathered > MAX_GATHERED;
            self.is_late = call.caller.now >= self.deadline;
        }
        self.closing.take().map_or(Ok(()), |close| {
            call.open_gate();
            Err(close)
        })
    }
}
