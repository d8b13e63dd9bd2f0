//! Bounds what a connection holds, and for how long.
//!
//! | The connection | receives until it holds |
//! |---|---|
//! | waits for its turn, its rate, a retry or a login | [`room::FREE`] |
//! | waits for the rest of a command | that command, less a value that lands in the cache |
//! | waits for its client to read | as much as the longest command |
//!
//! The last is for clients that write a whole pipeline before they read. The last two also need
//! their tenant's [`room`], and end with an error if nothing moves for `limits.stall_timeout`.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use larder_io::Driver;

use super::{Connection, Ending, Wait};
use crate::logins::Unchecked;
use crate::replies::MAX_GATHERED;
use crate::session::Session;
use crate::worker::{Context, room};

/// In a drain, input ends at the first pause of this length, and at the latest after
/// [`DRAIN_INTAKE`]. Until then, what the client had already sent is still coming in.
const DRAIN_QUIET: Duration = Duration::from_millis(50);
const DRAIN_INTAKE: Duration = Duration::from_secs(1);

/// Nothing says when other tenants free their buffers, so a connection that lacks some looks again.
const READ_AHEAD_PAUSE: Duration = Duration::from_millis(100);

/// The most that a tenant's connections together may have gathered for their replies.
const TENANT_GATHERED: usize = 2 * MAX_GATHERED;

impl Connection {
    /// Pauses or resumes receiving.
    #[inline]
    pub(super) fn regulate<D: Driver>(&mut self, cx: &mut Context<D>) {
        let held = self.inbox.len();
        let is_small = held < room::FREE;
        self.claim_room(if is_small { 0 } else { held }, cx);
        let is_served = self.input_end.is_none() && self.ending.is_none();
        if self.inbox.awaits_value() && is_served && matches!(self.wait, Wait::Input | Wait::Turn) {
            return self.wire.leave_in_socket(&mut cx.driver);
        }
        // Input past the end is dropped, but must be taken: the client may read only after writing.
        let wanted = is_small || self.input_end.is_some() || self.may_grow(cx);
        if wanted && !self.wire.is_receiving() {
            // The pause was not the client's doing.
            self.progress = cx.now;
        }
        self.wire.set_receiving(wanted, &mut cx.driver);
    }

    fn may_grow<D>(&self, cx: &mut Context<D>) -> bool {
        let (room, socket) = (&mut cx.lanes[self.lane].room, self.wire.socket);
        match self.wait {
            Wait::Input => room.admits(socket),
            Wait::Output if self.inbox.len() >= cx.shared.server.max_command_len() => false,
            Wait::Output if room.may_read_ahead() => room.admits(socket),
            Wait::Output => {
                cx.alarms.set(socket, cx.now + READ_AHEAD_PAUSE);
                false
            }
            _ => false,
        }
    }

    /// Ends a connection whose reply takes its tenant's past their bound.
    #[inline]
    pub(super) fn count_gathered<D>(&mut self, gathered: usize, cx: &Context<D>) {
        let gathered = if gathered < room::FREE { 0 } else { gathered };
        if gathered == self.gathered {
            return;
        }
        let (total, before) = (&cx.lanes[self.lane].tenant.gathered, self.gathered);
        let others = total.fetch_add(gathered.wrapping_sub(before), Relaxed) - before;
        if gathered > before && others > 0 && others + gathered > TENANT_GATHERED {
            self.ending.get_or_insert(Ending::Hoarding(TENANT_GATHERED));
        }
        self.gathered = gathered;
    }

    #[inline]
    pub(super) fn claim_room<D>(&mut self, claim: usize, cx: &mut Context<D>) {
        if claim != self.claim {
            let room = &mut cx.lanes[self.lane].room;
            room.resize(self.wire.socket, self.claim, claim, &mut cx.admitted);
            self.claim = claim;
        }
    }

    #[inline]
    pub(super) fn set_alarm<D>(&self, cx: &mut Context<D>) {
        if let Some(deadline) = self.wait_deadline(cx) {
            cx.alarms.set(self.wire.socket, deadline);
        }
        if let Some(deadline) = self.intake_deadline(cx) {
            cx.alarms.set(self.wire.socket, deadline);
        }
    }

    pub(super) fn check_deadlines<D: Driver>(&mut self, cx: &mut Context<D>) {
        let is_due = |deadline: Option<Instant>| deadline.is_some_and(|at| at <= cx.now);
        if is_due(self.intake_deadline(cx)) {
            self.close_input(Ending::Drained);
        }
        if is_due(self.wait_deadline(cx)) {
            let timeout = cx.limits().stall_timeout;
            match self.wait {
                Wait::Login { asked } => {
                    self.finish_login(asked, Err(Unchecked::Slow.to_string()), cx);
                }
                Wait::RetryAt(_) | Wait::Rate(_) => self.enqueue(cx),
                Wait::Read => self.give_up(timeout),
                Wait::Output => self.dismiss(Ending::Unread(timeout), cx),
                _ if self.is_mid_command() => self.dismiss(Ending::Unfinished(timeout), cx),
                _ => self.dismiss(Ending::Idle, cx),
            }
        }
    }

    #[inline]
    fn wait_deadline<D>(&self, cx: &Context<D>) -> Option<Instant> {
        let stalled = || self.progress + cx.limits().stall_timeout;
        match self.wait {
            Wait::Input if self.is_mid_command() => self.wire.is_receiving().then(stalled),
            Wait::Input => {
                let timeout = cx.limits().idle_timeout.filter(|_| !self.session.is_subscribed());
                Some(self.progress + timeout?)
            }
            Wait::Output | Wait::Read => Some(stalled()),
            Wait::Login { asked } => Some(asked + cx.limits().login_timeout),
            Wait::Rate(at) => Some(cx.draining.unwrap_or(at)),
            Wait::RetryAt(at) => Some(at),
            Wait::Turn | Wait::Retry | Wait::Work | Wait::Over => None,
        }
    }

    #[inline]
    fn intake_deadline<D>(&self, cx: &Context<D>) -> Option<Instant> {
        let began = cx.draining.filter(|_| self.input_end.is_none())?;
        let timeout = cx.shared.server.settings.shutdown.drain_timeout;
        let latest = began + DRAIN_INTAKE.min(timeout / 2);
        let is_listening = self.wait == Wait::Input && self.wire.is_receiving();
        let quiet = self.progress.max(began) + DRAIN_QUIET;
        Some(if is_listening { latest.min(quiet) } else { latest })
    }

    #[inline]
    pub(super) fn is_mid_command(&self) -> bool {
        !self.inbox.is_empty() || self.wire.has_partial_record()
    }
}
