//! What a worker does with the news from other threads.

use std::time::Duration;

use larder_io::Driver;
use larder_link::ids::UnixMillis;
use larder_link::logging::Limiter;
use larder_link::metrics::thread_cpu_micros;

use super::Worker;
use super::slots::Phase;
use crate::connection::{Connection, Event, Parting, Probe};
use crate::mailbox::{Arrival, Guest, Mail, News};

/// New connections that one round takes in, so that a storm of them does not hold up the rest.
const ARRIVALS_PER_ROUND: usize = 4;
const REVIEWS_PER_ROUND: usize = 128;
const TRIM_PERIOD: Duration = Duration::from_secs(1);

impl<D: Driver> Worker<D> {
    #[inline]
    pub(super) fn read_news(&mut self) {
        let Some(has) = self.context.mailbox.take_news() else {
            return;
        };
        if has(News::Review) {
            self.review();
        }
        if has(News::Mail) {
            self.read_mail();
        }
        if has(News::Arrivals) {
            self.take_arrivals();
        }
        if has(News::Drain) {
            self.context.draining = Some(self.context.now);
        }
        // Either moves the deadlines of the connections that wait.
        if has(News::Drain) || has(News::Limits) {
            for socket in self.slots.sockets() {
                self.tell(socket, Event::Alarm);
            }
        }
    }

    fn review(&mut self) {
        self.context.begin_review(UnixMillis::now());
        if self.unreviewed.is_empty() {
            self.unreviewed = self.context.due_for_review();
        }
        let cx = &mut self.context;
        cx.key_sampler.adapt(cx.now);
        cx.shared.telemetry.workers[cx.index].cpu_micros.set(thread_cpu_micros());
        if self.context.now - self.trimmed >= TRIM_PERIOD {
            self.trimmed = self.context.now;
            self.context.local.trim();
        }
    }

    /// A connection with a request checks its own login. This gets to the silent ones.
    #[inline]
    pub(super) fn review_some(&mut self) {
        for _ in 0..REVIEWS_PER_ROUND {
            let Some(socket) = self.unreviewed.pop() else { return };
            self.with_connection(socket, Connection::review_login);
            if self.unreviewed.is_empty() {
                self.unreviewed = self.context.due_for_review();
            }
        }
    }

    fn read_mail(&mut self) {
        for (socket, mail) in self.context.mailbox.take_mail() {
            self.with_connection(socket, |connection, cx| match mail {
                Mail::Kill => connection.kill(cx),
                Mail::Wake => connection.wake(cx),
                Mail::Backlog => connection.cut_off(cx),
                Mail::Login { asked, result } => connection.finish_login(asked, result, cx),
            });
        }
    }

    fn take_arrivals(&mut self) {
        for _ in 0..ARRIVALS_PER_ROUND {
            match self.arrivals.try_recv() {
                Ok(arrival) => self.adopt(arrival),
                Err(_) => return,
            }
        }
        self.context.mailbox.announce(News::Arrivals);
    }

    fn adopt(&mut self, arrival: Arrival) {
        static FAILURES: Limiter = Limiter::new();
        let cx = &mut self.context;
        let connection = match &arrival.guest {
            Guest::Client(handoff, _) => Some(handoff.connection.0),
            Guest::Probe(_) => None,
        };
        let log = |error: &dyn std::error::Error| {
            if let Some(suppressed) = FAILURES.admit() {
                tracing::error!(connection, %error, suppressed, "cannot take a connection");
            }
        };
        let socket = match cx.driver.adopt(arrival.socket) {
            Ok(socket) => socket,
            Err(error) => {
                log(&error);
                return cx.mailbox.unload();
            }
        };
        let phase = match arrival.guest {
            Guest::Client(handoff, Ok(tenant)) => Connection::open(socket, *handoff, tenant, cx)
                .map(|connection| Phase::Serving(Box::new(connection))),
            Guest::Client(handoff, Err(refusal)) => Parting::refuse(socket, *handoff, refusal, cx)
                .map(|parting| Phase::Parting(Box::new(parting))),
            Guest::Probe(port) => Ok(Phase::Probing(Box::new(Probe::new(socket, port, cx)))),
        };
        match phase {
            Ok(phase) => self.place(socket, phase),
            Err(error) => {
                log(&error);
                self.close(socket);
            }
        }
    }
}
