//! What a connection has gathered for its next `EXEC`.

mod lease;
mod queue;
mod watches;

use super::table::{Handler, InMulti};
use super::{Call, Error, Halt};
use crate::tenant::Tenant;
pub use queue::Queue;
pub use watches::Watches;

#[derive(Default)]
pub struct Transaction {
    /// From `MULTI` on.
    pub queue: Option<Box<Queue>>,
    pub watches: Option<Box<Watches>>,
}

impl Transaction {
    #[inline]
    pub fn is_open(&self) -> bool {
        self.queue.is_some()
    }

    pub fn end(&mut self) {
        *self = Self::default();
    }

    /// Notes a request that reached no handler, and gives the error to answer it with.
    pub fn refuse(&mut self, error: Error) -> Error {
        if matches!(error, Error::Arity("exec")) {
            self.end();
            return Error::ExecArity;
        }
        match error {
            Error::ExecOverRate if self.is_open() => self.end(),
            Error::ExecOverRate => return Error::OverRate,
            _ => self.spoil(),
        }
        error
    }

    /// Keys that were watched in another tenant count as changed, and are watched no longer.
    pub fn follow_login(&mut self, tenant: &Tenant) {
        if let Some(watches) = self.watches.as_mut().filter(|watches| !watches.are_of(tenant)) {
            **watches = Watches::failed(tenant);
        }
    }

    fn spoil(&mut self) {
        if let Some(queue) = &mut self.queue {
            queue.spoil();
        }
    }
}

/// What runs in place of a command that comes after `MULTI`, given the table's `verdict` on it.
#[cold]
pub fn divert(call: &mut Call, verdict: Result<Handler, Halt>) -> Result<Handler, Halt> {
    let verdict = verdict.and_then(|handler| match call.spec.in_multi {
        InMulti::RunsAtOnce => Ok(handler),
        InMulti::Queued => Ok(queue::enqueue as Handler),
        InMulti::Refused => Err(Error::Invalid("Command not allowed inside a transaction").into()),
    });
    verdict.inspect_err(|_| call.state.transaction.spoil())
}
