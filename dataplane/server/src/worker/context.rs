//! Everything of a worker's that its connections use.

use std::collections::{HashMap, HashSet};
use std::mem;
use std::sync::Arc;
use std::time::{Duration, Instant};

use larder_engine::internal::Local;
use larder_io::SocketId;
use larder_link::handoff::Grant;
use larder_link::ids::{TenantId, UnixMillis};
use larder_link::settings::Limits;
use larder_link::state::DataplaneTenant;

use super::alarms::Alarms;
use super::room::Room;
use super::scheduler::{LaneId, Scheduler};
use crate::connection::Pool;
use crate::mailbox::{Address, Mailbox};
use crate::output::Output;
use crate::resp;
use crate::shared::Shared;
use crate::telemetry::KeySampler;
use crate::tenant::Tenant;

/// The wait before a session that was told to retry does so.
const RETRY_PAUSE: Duration = Duration::from_micros(100);

pub struct Context<D> {
    /// Which worker this is.
    pub index: usize,
    pub driver: D,
    pub shared: Arc<Shared>,
    pub mailbox: Arc<Mailbox>,
    /// Read once after each poll.
    pub now: Instant,
    /// When the drain began.
    pub draining: Option<Instant>,

    pub lanes: Scheduler<SocketId, Resident>,
    lane_of: HashMap<TenantId, LaneId>,
    pub alarms: Alarms,
    /// Connections that retry together at `retry_at`.
    pub retries: Vec<SocketId>,
    pub retry_at: Option<Instant>,
    /// Connections for which their tenant's [`Room`] has opened.
    pub admitted: Vec<SocketId>,

    pub pool: Pool,
    /// TLS records that a connection reads for itself. It keeps nothing between turns.
    pub records: Vec<u8>,
    pub local: Local,
    pub scratch: resp::Scratch,
    pub output: Output,
    pub key_sampler: KeySampler,
}

/// A tenant that has connections on this worker.
pub struct Resident {
    pub tenant: Arc<Tenant>,
    pub room: Room<SocketId>,
    connections: HashSet<SocketId>,
    /// What the logins were last checked against.
    reviewed: Arc<DataplaneTenant>,
    next_expiry: Option<UnixMillis>,
    /// How often the logins have been due for a check, and for which time they were last listed.
    pub reviews: u64,
    listed: u64,
}

impl<D> Context<D> {
    pub fn new(index: usize, driver: D, shared: Arc<Shared>, mailbox: Arc<Mailbox>) -> Self {
        Self {
            index,
            driver,
            local: shared.directory.engine.local(),
            key_sampler: shared.telemetry.key_sampler(index),
            shared,
            mailbox,
            now: Instant::now(),
            draining: None,
            lanes: Scheduler::new(),
            lane_of: HashMap::new(),
            alarms: Alarms::default(),
            retries: Vec::new(),
            retry_at: None,
            admitted: Vec::new(),
            pool: Pool::default(),
            records: Vec::new(),
            scratch: resp::Scratch::default(),
            output: Output::default(),
        }
    }

    pub fn limits(&self) -> &Limits {
        self.shared.server.live.limits()
    }

    pub fn address(&self, socket: SocketId) -> Address {
        let mailbox = Arc::clone(&self.mailbox);
        Address { mailbox, socket }
    }

    pub fn retry_later(&mut self, socket: SocketId) {
        self.retries.push(socket);
        self.retry_at.get_or_insert(self.now + RETRY_PAUSE);
    }

    /// Puts a connection in its tenant's lane. The caller then checks its login.
    pub fn join(&mut self, socket: SocketId, tenant: Arc<Tenant>) -> LaneId {
        let lane = *self.lane_of.entry(tenant.id).or_insert_with(|| {
            let reviewed = tenant.desired();
            let weight = reviewed.weight;
            let resident = Resident {
                tenant,
                room: Room::new(Arc::clone(&self.shared.commons)),
                connections: HashSet::new(),
                reviewed,
                next_expiry: None,
                reviews: 0,
                listed: 0,
            };
            self.lanes.open(weight, resident)
        });
        self.lanes[lane].connections.insert(socket);
        lane
    }

    /// Takes out a connection that is not queued.
    pub fn leave(&mut self, socket: SocketId, lane: LaneId) {
        let resident = &mut self.lanes[lane];
        resident.connections.remove(&socket);
        if resident.connections.is_empty() {
            self.lane_of.remove(&resident.tenant.id);
            self.lanes.close(lane);
        }
    }

    /// Calls for a check of the logins of each tenant that has changed, or has an expired token.
    pub fn begin_review(&mut self, now: UnixMillis) {
        for &lane in self.lane_of.values() {
            let resident = &mut self.lanes[lane];
            let desired = resident.tenant.desired();
            let expired = resident.next_expiry.is_some_and(|expiry| expiry <= now);
            if expired || !Arc::ptr_eq(&desired, &resident.reviewed) {
                resident.reviews += 1;
                let weight = desired.weight;
                (resident.reviewed, resident.next_expiry) = (desired, None);
                self.lanes.set_weight(lane, weight);
            }
        }
    }

    /// The connections whose check has been called for since this was last asked.
    pub fn due_for_review(&mut self) -> Vec<SocketId> {
        let mut due = Vec::new();
        for &lane in self.lane_of.values() {
            let resident = &mut self.lanes[lane];
            if mem::replace(&mut resident.listed, resident.reviews) != resident.reviews {
                due.extend(&resident.connections);
            }
        }
        due
    }
}

impl Resident {
    /// Makes sure of a review when this login expires.
    pub fn watch_expiry(&mut self, grant: &Grant) {
        self.next_expiry = self.next_expiry.into_iter().chain(grant.expires).min();
    }
}
