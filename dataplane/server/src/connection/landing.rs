//! A long value that is received straight into the cache's memory, and stored from there.
//!
//! Its memory is charged to the tenant when its request begins to arrive. The inbox keeps a stub of
//! the request, and the connection reads the value in its own turns.

use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use larder_engine::internal::BlobBuilder;
use larder_io::Driver;
use larder_link::state::Scope;
use nix::unistd;

use super::turn::RECEIVE;
use super::{Connection, Event, wipe};
use crate::budget::Work;
use crate::session::Session;
use crate::shared::Shared;
use crate::staging::COPY_STEP;
use crate::tenant::Tenant;
use crate::worker::Context;

/// The most that one turn reads.
const STEP: usize = 128 << 10;
/// What has come already is copied in one step, so a value of which more has stays in the inbox.
const LATEST_START: usize = 2 * STEP;
/// Landings cannot be evicted, and may last as long as their clients like. A tenant's take at most
/// this share of its memory, since the writes that would end them need room too. All together take
/// at most this share of the cache, since other tenants may want back what they have lent, and no
/// more than is left beside the reservations.
const TENANT_SHARE: u64 = 8;
const CACHE_SHARE: u64 = 32;

pub struct Landing {
    /// Until the session has it.
    pub value: Option<BlobBuilder>,
    pub len: usize,
    tenant: Arc<Tenant>,
    shared: Arc<Shared>,
}

impl Landing {
    /// One with no value yet, if it is within the shares.
    fn claim(len: usize, tenant: &Arc<Tenant>, shared: &Arc<Shared>) -> Option<Self> {
        let landing = Self { value: None, len, tenant: tenant.clone(), shared: shared.clone() };
        let [own, all] = landing.counts().map(|count| (count.fetch_add(len, Relaxed) + len) as u64);
        let memory = shared.server.settings.cache.memory;
        let most = (memory / CACHE_SHARE).min(shared.directory.unreserved());
        (own <= tenant.memory_limit(memory) / TENANT_SHARE && all <= most).then_some(landing)
    }

    fn counts(&self) -> [&AtomicUsize; 2] {
        [&self.tenant.landing, &self.shared.landing]
    }
}

impl Drop for Landing {
    fn drop(&mut self) {
        for count in self.counts() {
            count.fetch_sub(self.len, Relaxed);
        }
    }
}

impl Connection {
    /// Begins a landing if the session waits for much more of a value, and there is room for it now.
    #[inline]
    pub(super) fn consider_landing<D>(&mut self, cx: &mut Context<D>) {
        if self.inbox.shortfall() > COPY_STEP {
            self.begin_landing(cx);
        }
    }

    #[cold]
    fn begin_landing<D>(&mut self, cx: &mut Context<D>) -> Option<()> {
        let (tenant, server) = (&cx.lanes[self.lane].tenant, &cx.shared.server);
        if self.grant.scope != Scope::ReadWrite || tenant.pause.is_on() {
            return None;
        }
        let head = self.inbox.unlanded().filter(|head| head.len() <= LATEST_START)?;
        let long = self.session.long_value(head, server)?;
        if long.len > server.settings.limits.max_value {
            return None;
        }
        let mut landing = Landing::claim(long.len, tenant, &cx.shared)?;
        landing.value = Some(cx.local.enter(&tenant.cache, None)?.new_blob(long.len).ok()?);
        self.inbox.begin_landing(long, landing, &mut cx.pool);
        Some(())
    }

    /// Reads more of the value, if the socket has some.
    #[inline]
    pub(super) fn read_landing<D: Driver>(&mut self, cx: &mut Context<D>) {
        if self.wire.is_readable() && self.input_end.is_none() && self.ending.is_none() {
            self.read_directly(cx);
        }
    }

    fn read_directly<D: Driver>(&mut self, cx: &mut Context<D>) {
        let Some(value) = self.inbox.landing() else { return };
        let socket = self.wire.socket;
        let outcome = if self.wire.is_plain() {
            let outcome = cx.driver.read_now(socket, |socket| value.read_from(socket, STEP));
            cx.lanes.charge(self.lane, RECEIVE + *outcome.as_ref().unwrap_or(&0) as Work);
            outcome
        } else {
            let mut records = std::mem::take(&mut cx.records);
            records.resize(STEP, 0);
            let outcome =
                cx.driver.read_now(socket, |socket| Ok(unistd::read(socket, &mut records)?));
            let data = &mut records[..*outcome.as_ref().unwrap_or(&0)];
            self.unseal(data, cx);
            if self.inbox.landing().is_none() {
                wipe(data);
            }
            cx.records = records;
            outcome
        };
        match outcome {
            Ok(1..) => (self.asked, self.received) = (cx.now, cx.now),
            Err(error)
                if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) =>
            {
                self.wire.await_input(&mut cx.driver);
            }
            Ok(0) | Err(_) => self.handle(Event::Ended, cx),
        }
    }
}
