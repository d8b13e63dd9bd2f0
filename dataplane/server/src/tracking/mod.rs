//! Client-side caching: tells a tenant's connections when keys that they may have kept change.
//!
//! The engine reports each change to the tenant's [`Tracking`] while any connection has a
//! [`Tracker`]. The [`table`] says who is to hear of it, and each of those gets a [`Notice`] that
//! its own worker writes out. Where a bound is reached a client is told to forget more, never less.

mod notices;
mod table;

use std::cell::Cell;
use std::collections::BTreeSet;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicUsize};
use std::sync::{Arc, Weak};

use larder_engine::Reason;
use larder_engine::internal::{Observation, Observer};
use larder_link::ids::ConnectionId;
use parking_lot::Mutex;

use crate::budget::Work;
use crate::clients::Client;
use crate::messages::Name;
use crate::tenant::Tenant;
pub use notices::{Event, Notice, Notices};
use table::Table;

/// A turn is halved for this many trackers, since one write may have to tell them all.
const CROWD: usize = 64;

thread_local! {
    /// The tracking connection whose commands this thread is running.
    static WRITER: Cell<Option<ConnectionId>> = const { Cell::new(None) };
}

#[derive(Default)]
pub struct Tracking {
    table: Mutex<Table>,
    trackers: AtomicUsize,
    /// What telling them has cost, and the tenant has not yet paid.
    unpaid: AtomicI64,
}

/// What a connection has asked for with `CLIENT TRACKING`.
#[derive(Clone, Default)]
pub struct Options {
    pub mode: Mode,
    /// Under [`Mode::Broadcast`].
    pub prefixes: BTreeSet<Name>,
    /// It is not told of its own writes.
    pub no_loop: bool,
    /// The connection that is told in its place.
    pub redirect: Option<(ConnectionId, Weak<Client>)>,
    /// That connection was found to be gone.
    pub is_broken: bool,
    /// Its token may not act on another connection, unless that has asked to be told.
    pub is_read_only: bool,
}

/// Which keys a connection hears of.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Mode {
    /// Those that it reads.
    #[default]
    Reads,
    /// Those that it reads just after `CLIENT CACHING`.
    OptIn,
    /// Those that it reads at any other time.
    OptOut,
    /// All that have one of its prefixes.
    Broadcast,
}

/// The side that the connection keeps. Dropping it turns tracking off.
pub struct Tracker {
    tracking: Arc<Tracking>,
    id: ConnectionId,
    pub mode: Mode,
    /// `CLIENT CACHING` applies to the command or transaction at hand.
    pub is_exception: bool,
    _observation: Observation,
}

impl Tracking {
    pub fn options(&self, id: ConnectionId) -> Option<Options> {
        self.table.lock().options(id).cloned()
    }

    /// The work that a session may do in one turn, out of the `usual`.
    #[inline]
    pub fn turn(&self, usual: Work) -> Work {
        match self.trackers.load(Relaxed) {
            ..CROWD => usual,
            trackers => usual / (1 + trackers / CROWD) as Work,
        }
    }

    #[inline]
    pub fn take_unpaid(&self) -> Work {
        if self.unpaid.load(Relaxed) == 0 { 0 } else { self.unpaid.swap(0, Relaxed) }
    }
}

impl Observer for Tracking {
    fn changed(&self, key: &[u8], reason: Option<Reason>) {
        let writer = WRITER.get().filter(|_| reason.is_none());
        self.unpaid.fetch_add(self.table.lock().changed(key, writer), Relaxed);
    }

    fn flushed(&self) {
        self.unpaid.fetch_add(self.table.lock().flushed(), Relaxed);
    }
}

impl Options {
    /// As Redis shows it: zero without a redirection.
    pub fn redirect_id(&self) -> i64 {
        self.redirect.as_ref().map_or(0, |(id, _)| id.0.cast_signed())
    }
}

impl Tracker {
    /// It hears of nothing until it is configured.
    pub fn new(tenant: &Tenant, id: ConnectionId) -> Self {
        let tracking = Arc::clone(&tenant.tracking);
        tracking.trackers.fetch_add(1, Relaxed);
        let _observation = Observation::new(&tenant.cache, tracking.clone());
        Self { tracking, id, mode: Mode::default(), is_exception: false, _observation }
    }

    pub fn configure(&mut self, tenant: &Tenant, client: &Arc<Client>, options: Options) {
        self.mode = options.mode;
        self.tracking.table.lock().add(tenant.id, client, options);
    }

    pub fn is_with(&self, tenant: &Tenant) -> bool {
        Arc::ptr_eq(&self.tracking, &tenant.tracking)
    }

    /// Whether the keys that the command at hand reads are to be remembered.
    pub fn wants_reads(&self) -> bool {
        match self.mode {
            Mode::Reads => true,
            Mode::OptIn => self.is_exception,
            Mode::OptOut => !self.is_exception,
            Mode::Broadcast => false,
        }
    }

    /// Comes before the read, so that no change can fall between the two.
    pub fn remember(&self, key: &[u8]) -> Work {
        self.tracking.table.lock().remember(key, self.id)
    }
}

impl Drop for Tracker {
    fn drop(&mut self) {
        self.tracking.table.lock().remove(self.id);
        self.tracking.trackers.fetch_sub(1, Relaxed);
    }
}

/// Says whose commands this thread runs from now on, for `NOLOOP`.
#[inline]
pub fn set_writer(tracker: Option<&Tracker>) {
    WRITER.set(tracker.map(|tracker| tracker.id));
}
