//! A connection to `listen.ping` or `listen.echo`: a worker's I/O, with no TLS, tenant or cache.

use std::time::Instant;

use larder_io::{Driver, SocketId};
use larder_link::handoff::Port;
use larder_protocol::probe::{Dialect, Responder};

use super::wire::Wire;
use super::{Event, Parting};
use crate::worker::Context;

/// The replies that may wait for a client, before no more is received from it.
const BACKLOG: usize = 256 << 10;

pub struct Probe {
    wire: Wire,
    responder: Responder,
    /// When bytes last moved.
    progress: Instant,
}

impl Probe {
    pub fn new<D>(socket: SocketId, port: Port, cx: &Context<D>) -> Self {
        let dialect = if port == Port::Echo { Dialect::Echo } else { Dialect::Ping };
        let responder = Responder::new(dialect, cx.shared.server.settings.limits.max_value);
        Self { wire: Wire::new(socket), responder, progress: cx.now }
    }

    /// Returns false if it is to part.
    #[inline]
    pub fn handle<D: Driver>(&mut self, event: Event<'_>, cx: &mut Context<D>) -> bool {
        let mut goes_on = cx.draining.is_none();
        match event {
            Event::Received(data) => {
                self.progress = cx.now;
                cx.output.reset(0);
                goes_on &= self.responder.answer(data, cx.output.buffer());
                goes_on &= self.wire.seal(&mut cx.output, &mut cx.pool).is_ok();
            }
            Event::Sent(succeeded) => {
                self.progress = cx.now;
                self.wire.sent(succeeded);
            }
            Event::Ended => self.wire.ended = true,
            Event::Readable | Event::Alarm => {}
        }
        self.wire.flush(&mut cx.driver);
        self.wire.set_receiving(self.wire.queued() < BACKLOG, &mut cx.driver);
        let (limits, is_behind) = (cx.limits(), !self.wire.is_flushed());
        let timeout = if is_behind { Some(limits.stall_timeout) } else { limits.idle_timeout };
        if let Some(deadline) = timeout.map(|timeout| self.progress + timeout) {
            cx.alarms.set(self.wire.socket, deadline);
            goes_on &= cx.now < deadline;
        }
        goes_on && !self.wire.ended && !self.wire.broken
    }

    pub fn part<D: Driver>(self, cx: &mut Context<D>) -> Parting {
        cx.output.reset(0);
        Parting::new(self.wire, cx)
    }
}
