//! The end of a connection: its last bytes go out, and the client gets time to read them.
//!
//! Closing a socket that has unread input resets it, which can destroy the error on its way to
//! the client. So input is read and dropped until the client closes too, within bounds.

use std::time::{Duration, Instant};

use larder_io::{Driver, SocketId};
use larder_link::handoff::Handoff;

use super::wire::Wire;
use super::{Event, introduce};
use crate::refusal::Refusal;
use crate::session::Session;
use crate::tls;
use crate::worker::Context;

/// The longest wait for the last send, and again for the client to close after it.
const PATIENCE: Duration = Duration::from_secs(10);
/// The wait for a client that has stopped sending, usually and while the server shuts down.
const QUIET: Duration = Duration::from_secs(2);
const QUIET_IN_DRAIN: Duration = Duration::from_millis(100);
/// Nothing says when a full socket could take the last record, or when the client has all that was
/// lent, so it looks again.
const LOOK_PAUSE: Duration = Duration::from_millis(50);

pub struct Parting {
    wire: Wire,
    /// Our side of the stream has ended.
    shut: bool,
    /// When it began to part, and later when it was shut.
    since: Instant,
    last_input: Instant,
}

impl Parting {
    /// The worker's output holds the last words.
    pub(super) fn new<D: Driver>(mut wire: Wire, cx: &mut Context<D>) -> Self {
        wire.seal_last(&mut cx.output, &mut cx.pool);
        wire.set_receiving(true, &mut cx.driver);
        Self { wire, shut: false, since: cx.now, last_input: cx.now }
    }

    /// Answers a login that ceased to hold on its way from the gateway.
    pub fn refuse<D: Driver>(
        socket: SocketId,
        mut handoff: Handoff,
        refusal: Refusal,
        cx: &mut Context<D>,
    ) -> Result<Self, tls::Error> {
        let (wire, _, mut session) = introduce(socket, &mut handoff, cx)?;
        cx.output.reset(0);
        session.farewell(&refusal.at_login(), &mut cx.output);
        Ok(Self::new(wire, cx))
    }

    /// Returns whether the socket should stay open.
    pub fn handle<D: Driver>(&mut self, event: Event<'_>, cx: &mut Context<D>) -> bool {
        match event {
            Event::Received(_) => self.last_input = cx.now,
            Event::Sent(succeeded) => self.wire.sent(succeeded),
            Event::Ended => self.wire.ended = true,
            Event::Readable | Event::Alarm => {}
        }
        self.wire.flush(&mut cx.driver);
        if self.wire.is_flushed() && !self.shut {
            match self.wire.shut(&mut cx.driver) {
                true => (self.shut, self.since, self.last_input) = (true, cx.now, cx.now),
                false => cx.alarms.set(self.wire.socket, cx.now + LOOK_PAUSE),
            }
        }
        let is_lending = cx.driver.is_lending(self.wire.socket);
        if is_lending {
            cx.alarms.set(self.wire.socket, cx.now + LOOK_PAUSE);
        }
        let is_sending = !self.shut || is_lending;
        let deadline = self.deadline(is_sending, cx);
        cx.alarms.set(self.wire.socket, deadline);
        let over = self.wire.broken || (!is_sending && self.wire.ended);
        !over && cx.now < deadline
    }

    fn deadline<D>(&self, is_sending: bool, cx: &Context<D>) -> Instant {
        if is_sending {
            return self.since + PATIENCE.max(cx.limits().stall_timeout);
        }
        let quiet = cx.draining.map_or(QUIET, |_| QUIET_IN_DRAIN);
        (self.since + PATIENCE).min(self.last_input + quiet)
    }
}
