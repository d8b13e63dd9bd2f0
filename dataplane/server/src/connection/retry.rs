//! A command that the engine cannot take yet: it is making room, or the tenant's gate is closed.
//!
//! Nothing says when that is over, so the connection tries again: at once, then after short pauses,
//! then after longer ones. It gives up after `limits.stall_timeout`.

use std::time::{Duration, Instant};

use super::{Connection, Ending, Wait};
use crate::worker::Context;

/// Retries in a row that go without a pause. Another worker's batch is soon over.
const EAGER_RETRIES: u8 = 4;
/// After a wait this long, the pauses are [`LONG_PAUSE`], so that waiting costs little CPU.
const LONG_WAIT: Duration = Duration::from_millis(100);
const LONG_PAUSE: Duration = Duration::from_millis(5);

/// How often a connection looks whether its tenant's pause is over.
const PAUSED: Duration = Duration::from_millis(20);

pub struct Blocked {
    since: Instant,
    retries: u8,
}

impl Connection {
    #[cold]
    pub(super) fn await_retry<D>(&mut self, cx: &mut Context<D>) {
        let blocked = self.blocked.get_or_insert(Blocked { since: cx.now, retries: 0 });
        let (waited, timeout) = (cx.now - blocked.since, cx.limits().stall_timeout);
        if blocked.retries < EAGER_RETRIES {
            blocked.retries += 1;
            self.enqueue(cx);
        } else if waited >= timeout {
            self.give_up(timeout);
        } else if waited >= LONG_WAIT {
            self.wait = Wait::RetryAt(cx.now + LONG_PAUSE);
        } else {
            self.wait = Wait::Retry;
            cx.retry_later(self.wire.socket);
        }
    }

    /// Even with the gate held: otherwise the whole tenant would wait for ever.
    pub(super) fn give_up(&mut self, timeout: Duration) {
        self.ending.get_or_insert(Ending::Blocked(timeout));
        self.wait = Wait::Over;
    }

    #[cold]
    pub(super) fn await_unpause<D>(&mut self, cx: &mut Context<D>) {
        if cx.draining.is_some() {
            cx.lanes[self.lane].tenant.pause.end();
        } else if let Some(ending) = self.input_end.take() {
            // Clients that give up and connect again would otherwise fill the tenant's places.
            self.ending = Some(ending);
            self.wait = Wait::Over;
            return;
        }
        self.wait = Wait::RetryAt(cx.now + PAUSED);
    }

    pub fn retry<D>(&mut self, cx: &mut Context<D>) {
        if self.wait == Wait::Retry {
            self.enqueue(cx);
        }
    }
}
