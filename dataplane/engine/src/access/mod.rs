//! A thread's stay in one tenant. It lasts for a batch of work, and never across a wait: while it
//! lasts, no memory of the engine that was unlinked since it began can be used again.

mod demote;
mod disk;
mod evict;
mod expire;
#[allow(unsafe_code)]
mod kept;
mod lend;
mod publish;
mod read;
mod remove;
mod room;
mod tidy;
mod walk;
mod work;
mod write;

use std::cell::Cell;
use std::marker::PhantomData;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

pub(crate) use kept::Kept;
pub use read::MAX_READ_AT_ONCE;
pub use write::{WriteError, item_size};

use disk::Desk;
use work::Work;

use crate::curve::Event;
use crate::disk::{Need, Shelf};
use crate::engine::Core;
use crate::epoch::{Participant, Pin, Seat};
use crate::gate::Passage;
use crate::key::Db;
use crate::memory::heap;
use crate::tenant::{State, Tenant};

/// One thread's way into the tenants of an engine.
pub struct Local {
    me: Arc<Participant>,
    core: Arc<Core>,
    /// It also keeps `Local` from being shared: the record has room for one pin.
    desk: Desk,
}

pub struct Access<'a> {
    tenant: &'a Tenant,
    state: &'a State,
    shelf: Option<&'a Shelf>,
    desk: &'a Desk,
    me: &'a Participant,
    pin: Pin,
    /// Zero until something needs it.
    now: Cell<u64>,
    /// Under a closed gate the time stands still, so that no key expires in mid-transaction.
    keeps_time: bool,
    hits: Cell<u64>,
    misses: Cell<u64>,
}

/// A tenant's closed gate. Only its holder may enter, and dropping it opens the gate.
pub struct Exclusive {
    tenant: Tenant,
    closed_at: u64,
    /// Two threads must not use it at once, or a flush could not know that it is alone.
    unshared: PhantomData<Cell<()>>,
}

impl Local {
    pub(crate) fn new(core: Arc<Core>) -> Self {
        Self { me: core.epochs.join(), core, desk: Desk::default() }
    }

    /// `None` while the gate is closed by another. Try again soon.
    #[inline]
    pub fn enter<'a>(
        &'a mut self,
        tenant: &'a Tenant,
        exclusive: Option<&Exclusive>,
    ) -> Option<Access<'a>> {
        self.enter_shared(tenant, exclusive)
    }

    /// For an owner that lends out parts of `self` for longer than an access lasts.
    #[inline]
    pub(crate) fn enter_shared<'a>(
        &'a self,
        tenant: &'a Tenant,
        exclusive: Option<&Exclusive>,
    ) -> Option<Access<'a>> {
        let (core, me, state) = (&self.core, &*self.me, &*tenant.0);
        assert!(me.is_idle(), "the thread has entered a tenant already");
        assert!(Arc::ptr_eq(core, &state.core), "the tenant belongs to another engine");
        let exclusive = exclusive.filter(|exclusive| exclusive.is_for(tenant));
        let mut access = Access {
            tenant,
            state,
            shelf: state.shelf(),
            desk: &self.desk,
            me,
            pin: core.epochs.enter(me, Seat::Home, state.gate_id()),
            now: Cell::new(exclusive.map_or(0, |exclusive| exclusive.closed_at)),
            keeps_time: exclusive.is_some(),
            hits: Cell::new(0),
            misses: Cell::new(0),
        };
        match state.gate.passage() {
            Passage::Open => Some(access),
            _ if exclusive.is_some() => Some(access),
            Passage::Held => {
                state.gate.turned_away();
                None
            }
            Passage::Condemned => access.wipe().then_some(access),
        }
    }

    /// Gives the free heap pages of the calling thread back to the system.
    pub fn trim(&mut self) {
        heap::trim(false);
    }
}

impl Drop for Local {
    fn drop(&mut self) {
        self.me.quit();
    }
}

impl Access<'_> {
    /// Unix milliseconds. It stays the same until [`Self::refresh`].
    #[inline]
    pub fn now(&self) -> u64 {
        self.work().now()
    }

    /// Lets go of every entry, so that what was evicted meanwhile can be used again.
    pub fn refresh(&mut self) {
        self.return_loans();
        self.pin = self.state.core.epochs.enter(self.me, Seat::Home, self.state.gate_id());
        if !self.keeps_time {
            self.now.set(0);
        }
    }

    /// Keeps others from entering. Some may still be inside: see [`Self::is_alone`].
    pub fn close_gate(&self) -> Option<Exclusive> {
        let (tenant, unshared) = (self.tenant, PhantomData);
        let closed = self.state.gate.close();
        closed.then(|| Exclusive { tenant: tenant.clone(), closed_at: self.now(), unshared })
    }

    pub fn is_alone(&self) -> bool {
        self.state.core.epochs.is_alone(self.me, self.state.gate_id())
    }

    /// Empties a database at once. Its memory comes back in the background.
    pub fn flush(&mut self, db: Db, exclusive: &Exclusive) {
        assert!(exclusive.is_for(self.tenant), "the gate of another tenant is closed");
        // The caller has waited for this. Whoever shows up now is only about to be turned away.
        while !self.is_alone() {
            crate::sync::yield_now();
        }
        self.flush_alone(db);
        self.state.observers.flushed();
    }

    fn flush_alone(&mut self, db: Db) {
        if self.shelf.is_some_and(|shelf| shelf.flush(db)) {
            self.state.outdate();
            self.state.watches.touch_flushed(db);
        }
        self.flush_memory(db);
    }

    fn flush_memory(&mut self, db: Db) {
        let state = self.state;
        let Some(flushed) = state.index(db).flush(&mut self.pin) else { return };
        state.outdate();
        state.counters().for_each(|counters| counters.clear(db));
        state.store.lock().add_flushed(flushed);
        state.watches.touch_flushed(db);
        self.work().record(Event::Flush(db));
        state.core.memory.pool.wake_keeper();
    }

    /// Empties a condemned tenant. False if others are in the way.
    #[cold]
    fn wipe(&mut self) -> bool {
        let gate = &self.state.gate;
        if !gate.close_at_once() {
            return false;
        }
        let alone = self.is_alone();
        if alone && gate.take_condemnation() {
            Db::all().for_each(|db| self.flush_alone(db));
            self.state.observers.flushed();
        }
        gate.open();
        alone
    }

    #[inline]
    fn work(&self) -> Work<'_> {
        Work { state: self.state, me: self.me, pin: &self.pin, now: &self.now }
    }
}

impl Drop for Access<'_> {
    #[inline]
    fn drop(&mut self) {
        self.me.leave(Seat::Home);
        if self.shelf.is_some() {
            self.return_loans();
            self.desk.reads.borrow_mut().leave();
            self.desk.need.set(Need::default());
        }
        let counters = self.work().counters();
        for (counter, count) in [(&counters.hits, &self.hits), (&counters.misses, &self.misses)] {
            if count.get() != 0 {
                counter.fetch_add(count.get(), Relaxed);
            }
        }
    }
}

impl Exclusive {
    fn is_for(&self, tenant: &Tenant) -> bool {
        Arc::ptr_eq(&self.tenant.0, &tenant.0)
    }
}

impl Drop for Exclusive {
    fn drop(&mut self) {
        self.tenant.0.gate.open();
    }
}
