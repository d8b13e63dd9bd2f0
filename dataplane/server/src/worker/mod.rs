//! A worker: one pinned thread that polls for I/O, gives its connections a round of turns, and repeats.

mod alarms;
mod context;
mod crew;
mod news;
pub mod room;
mod scheduler;
mod slots;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};
use std::{io, mem};

use larder_io::{Completion, Driver, SocketId};

use crate::connection::{Connection, Event};
use crate::mailbox::{Arrival, Mailbox};
use crate::scrap;
use crate::shared::Shared;
pub use context::Context;
pub use crew::{Crew, CrewError};
pub use scheduler::LaneId;
use slots::{Phase, Slots};

/// Deadlines that one round deals with.
const ALARMS_PER_ROUND: usize = 32;
/// Sockets that one round closes. The kernel takes tens of microseconds for each.
const CLOSES_PER_ROUND: usize = 4;

struct Worker<D> {
    slots: Slots,
    context: Context<D>,
    arrivals: Receiver<Arrival>,
    /// Sockets that have given up their slots.
    closing: VecDeque<SocketId>,
    /// Connections whose tenant has changed.
    unreviewed: Vec<SocketId>,
    trimmed: Instant,
}

impl<D: Driver> Worker<D> {
    fn new(
        index: usize,
        driver: D,
        shared: Arc<Shared>,
        mailbox: Arc<Mailbox>,
        arrivals: Receiver<Arrival>,
    ) -> Self {
        Self {
            slots: Slots::default(),
            context: Context::new(index, driver, shared, mailbox),
            arrivals,
            closing: VecDeque::new(),
            unreviewed: Vec::new(),
            trimmed: Instant::now(),
        }
    }

    /// Returns once it has drained.
    fn run(mut self) -> io::Result<()> {
        let mut completions = Vec::new();
        while !self.has_drained() {
            self.round(self.timeout(), &mut completions)?;
        }
        Ok(())
    }

    #[inline]
    fn round(
        &mut self,
        timeout: Option<Duration>,
        completions: &mut Vec<Completion>,
    ) -> io::Result<()> {
        self.context.driver.poll(timeout, completions)?;
        self.context.now = Instant::now();
        self.context.lanes.begin_round();
        // News comes first: no request is served that was sent after a revocation was confirmed.
        self.read_news();
        self.review_some();
        for completion in completions.drain(..) {
            self.complete(completion);
        }
        self.ring_alarms();
        self.give_turns();
        self.close_some();
        scrap::sweep();
        Ok(())
    }

    fn timeout(&self) -> Option<Duration> {
        let context = &self.context;
        let has_chores = !self.closing.is_empty() || !self.unreviewed.is_empty();
        if !context.lanes.is_idle() || has_chores || !scrap::is_empty() {
            return Some(Duration::ZERO);
        }
        let deadlines = [context.retry_at, context.alarms.earliest(), self.drain_deadline()];
        let earliest = deadlines.into_iter().flatten().min()?;
        Some(earliest.saturating_duration_since(context.now))
    }

    #[inline]
    fn complete(&mut self, completion: Completion) {
        match completion {
            Completion::Received { socket, mut data } => {
                self.tell(socket, Event::Received(&mut data));
            }
            Completion::Sent { socket, buffer, result } => {
                self.context.pool.give(buffer);
                self.tell(socket, Event::Sent(result.is_ok()));
            }
            Completion::Readable { socket } => self.tell(socket, Event::Readable),
            Completion::Ended { socket, .. } => self.tell(socket, Event::Ended),
            Completion::Woken => {}
        }
    }

    fn ring_alarms(&mut self) {
        let now = self.context.now;
        for _ in 0..ALARMS_PER_ROUND {
            match self.context.alarms.take_due(now) {
                Some(socket) => self.tell(socket, Event::Alarm),
                None => break,
            }
        }
        if self.context.retry_at.take_if(|at| *at <= now).is_some() {
            let mut retries = mem::take(&mut self.context.retries);
            for socket in retries.drain(..) {
                self.with_connection(socket, Connection::retry);
            }
            self.context.retries = retries;
        }
    }

    /// Gives at least one turn, however much of the round went on input as it arrived.
    fn give_turns(&mut self) {
        while let Some(socket) = self.context.lanes.next_turn() {
            self.with_connection(socket, Connection::take_turn);
            if self.context.lanes.is_round_over() {
                break;
            }
        }
        while let Some(socket) = self.context.admitted.pop() {
            self.with_connection(socket, |_, _| {});
        }
    }

    #[inline]
    fn tell(&mut self, socket: SocketId, event: Event<'_>) {
        match self.slots.get(socket) {
            Some(Phase::Serving(connection)) => {
                connection.handle(event, &mut self.context);
                if !connection.settle(&mut self.context) {
                    self.part(socket);
                }
            }
            Some(Phase::Probing(probe)) => {
                let goes_on = probe.handle(event, &mut self.context);
                if !goes_on {
                    self.part(socket);
                }
            }
            Some(Phase::Parting(parting)) => {
                let stays_open = parting.handle(event, &mut self.context);
                if !stays_open {
                    self.close(socket);
                }
            }
            None => {}
        }
    }

    /// Acts on a connection if it is still being served.
    #[inline]
    fn with_connection(
        &mut self,
        socket: SocketId,
        action: impl FnOnce(&mut Connection, &mut Context<D>),
    ) {
        if let Some(Phase::Serving(connection)) = self.slots.get(socket) {
            action(connection, &mut self.context);
            if !connection.settle(&mut self.context) {
                self.part(socket);
            }
        }
    }

    #[cold]
    fn part(&mut self, socket: SocketId) {
        let parting = match self.slots.remove(socket) {
            Some(Phase::Serving(connection)) => Box::new(connection.part(&mut self.context)),
            Some(Phase::Probing(probe)) => Box::new(probe.part(&mut self.context)),
            Some(Phase::Parting(parting)) => parting,
            None => return,
        };
        self.place(socket, Phase::Parting(parting));
    }

    /// Gives a socket its slot, and a first look at what it has to do.
    fn place(&mut self, socket: SocketId, phase: Phase) {
        self.slots.insert(socket, phase);
        self.tell(socket, Event::Alarm);
    }

    fn close(&mut self, socket: SocketId) {
        self.slots.remove(socket);
        self.context.alarms.clear(socket);
        self.closing.push_back(socket);
    }

    #[inline]
    fn close_some(&mut self) {
        for socket in std::iter::from_fn(|| self.closing.pop_front()).take(CLOSES_PER_ROUND) {
            self.context.driver.close(socket);
            self.context.mailbox.unload();
        }
    }

    fn drain_deadline(&self) -> Option<Instant> {
        let shutdown = &self.context.shared.server.settings.shutdown;
        Some(self.context.draining? + shutdown.drain_timeout)
    }

    fn has_drained(&self) -> bool {
        let Some(deadline) = self.drain_deadline() else {
            return false;
        };
        let (connections, overdue) = (self.slots.len(), deadline <= self.context.now);
        if overdue && connections > 0 {
            tracing::warn!(connections, "shutdown.drain_timeout is over; cutting connections");
        }
        overdue || connections == 0
    }
}
