//! Why a connection ends, and what the client and the log are told.

use std::time::Duration;

use larder_io::Driver;
use larder_link::logging::Limiter;
use tracing::{Level, Span};

use super::{Connection, Parting, Wait};
use crate::budget::Work;
use crate::refusal::Refusal;
use crate::session::Session;
use crate::tls;
use crate::worker::Context;

/// What the last words and the end of the stream cost.
const PARTING: Work = 30_000;

#[derive(Debug, thiserror::Error)]
pub enum Ending {
    #[error("the client closed it")]
    Closed,
    #[error("the client has gone")]
    Broken,
    #[error("CLIENT KILL")]
    Killed,
    /// It gets no words: a pool would take them for the reply to its next command.
    #[error("it was idle for limits.idle_timeout")]
    Idle,
    #[error("the server is shutting down")]
    Drained,
    #[error(transparent)]
    Tls(tls::Error),
    /// The session has told the client.
    #[error("{0}")]
    Protocol(String),
    #[error(transparent)]
    Refused(Refusal),
    /// The gateway's answer to one wrong login too many.
    #[error("{0}")]
    Logins(String),
    #[error("ERR Protocol error: the input ended in the middle of a command")]
    Truncated,
    #[error("ERR the rest of a command did not come within {0:?} (limits.stall_timeout)")]
    Unfinished(Duration),
    #[error("ERR the client read no replies for {0:?} (limits.stall_timeout)")]
    Unread(Duration),
    #[error(
        "BUSY a command waited {0:?} (limits.stall_timeout) for memory that slow readers hold, \
         or for another client's atomic command"
    )]
    Blocked(Duration),
    #[error("ERR the subscriber fell too far behind its messages (limits.subscriber_backlog)")]
    Backlog,
    #[error(
        "ERR the tenant's replies that wait to be sent have passed {0} bytes; read them sooner"
    )]
    Hoarding(usize),
}

impl Ending {
    fn is_routine(&self) -> bool {
        matches!(self, Self::Closed | Self::Broken | Self::Killed | Self::Idle | Self::Drained)
    }

    /// Whether its text is an error that the client has yet to get.
    fn is_for_client(&self) -> bool {
        !self.is_routine() && !matches!(self, Self::Tls(_) | Self::Protocol(_))
    }
}

impl Connection {
    pub fn kill<D: Driver>(&mut self, cx: &mut Context<D>) {
        self.dismiss(Ending::Killed, cx);
    }

    pub fn cut_off<D>(&mut self, cx: &mut Context<D>) {
        self.dismiss(Ending::Backlog, cx);
    }

    /// Ends it in its next turn, with no further command served. That takes a turn so that ending
    /// a tenant's many connections is not one long step.
    pub(super) fn dismiss<D>(&mut self, ending: Ending, cx: &mut Context<D>) {
        self.ending.get_or_insert(ending);
        if self.wait != Wait::Turn {
            self.enqueue(cx);
        }
    }

    /// Ends it once the commands that have come are answered.
    pub(super) fn close_input(&mut self, ending: Ending) {
        self.input_end.get_or_insert(ending);
    }

    /// Leaves the tenant and says goodbye.
    pub fn part<D: Driver>(mut self, cx: &mut Context<D>) -> Parting {
        cx.output.reset(0);
        if let Some(ending) = self.ending.take() {
            self.log(&ending, cx);
            if ending.is_for_client() {
                self.session.farewell(&ending.to_string(), &mut cx.output);
            }
        }
        cx.lanes.charge(self.lane, PARTING);
        self.leave_tenant(cx);
        Parting::new(self.wire, cx)
    }

    fn log<D>(&self, reason: &Ending, cx: &Context<D>) {
        static FAULTS: Limiter = Limiter::new();
        if reason.is_routine() {
            self.debug(cx, format_args!("connection closed: {reason}"));
        } else if let Some(suppressed) = FAULTS.admit() {
            let _span = self.span(cx).entered();
            tracing::warn!(%reason, suppressed, "connection closed");
        }
    }

    pub(super) fn debug<D>(&self, cx: &Context<D>, message: std::fmt::Arguments<'_>) {
        static EVENTS: Limiter = Limiter::new();
        if tracing::enabled!(Level::DEBUG)
            && let Some(suppressed) = EVENTS.admit()
        {
            let _span = self.span(cx).entered();
            tracing::debug!(worker = cx.index, suppressed, "{message}");
        }
    }

    /// Made for each line, since most connections never log one.
    fn span<D>(&self, cx: &Context<D>) -> Span {
        let tenant = cx.lanes[self.lane].tenant.desired();
        let client = &self.client;
        tracing::info_span!("connection", id = client.id.0, peer = %client.peer, tenant = %tenant.name)
    }
}
