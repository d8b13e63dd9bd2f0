//! Answers the console.

use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use larder_engine::internal::{Db, Local};
use larder_link::channel::{self, Peers, blocking};
use larder_link::control::{Curve, CurvePoint, DataplaneReply, DataplaneRequest, Status};
use larder_link::folder::Role;
use larder_link::ids::TenantId;
use larder_link::settings::LiveError;
use larder_link::state::DataplaneState;
use larder_link::stored::{self, StoredError};
use parking_lot::Mutex;

use crate::directory::UnknownChoice;
use crate::flush;
use crate::mailbox::News;
use crate::shared::Shared;
use crate::telemetry::{self, Sampler};
use crate::tenant::Tenant;

/// How long a flush waits for the tenant's gate.
const GATE_PATIENCE: Duration = Duration::from_secs(4);

pub struct Control {
    shared: Arc<Shared>,
    /// Where the state is kept. The lock makes what is in force and what is on disk agree.
    state_file: Mutex<PathBuf>,
    local: Mutex<Local>,
    sampler: Mutex<Sampler>,
}

#[derive(Debug, thiserror::Error)]
pub enum ControlError {
    #[error(transparent)]
    Stored(#[from] StoredError),
    #[error(transparent)]
    State(#[from] UnknownChoice),
    #[error(transparent)]
    Settings(#[from] LiveError),
    #[error("the dataplane does not know this tenant")]
    UnknownTenant,
    #[error("the tenant is busy with a long command; try again")]
    Busy,
    #[error("the tenant's snapshot is being loaded; try again")]
    WarmingUp,
    #[error("the dataplane is shutting down; try again")]
    Draining,
}

impl Control {
    /// Puts the last state in force, so that clients are served without the console.
    pub fn restore(shared: Arc<Shared>, state_file: PathBuf) -> Result<Self, ControlError> {
        match stored::load(&state_file) {
            Ok(Some(state)) => put_in_force(&shared, &state)?,
            Ok(None) => {}
            // It is only a copy, which the console will replace.
            Err(error @ StoredError::Damaged { .. }) => {
                tracing::warn!(%error, "starting without the last state");
            }
            Err(error) => return Err(error.into()),
        }
        Ok(Self {
            local: Mutex::new(shared.directory.engine.local()),
            sampler: Mutex::new(Sampler::new()),
            state_file: Mutex::new(state_file),
            shared,
        })
    }

    pub fn serve(&self, socket: UnixStream) -> Result<(), channel::Error> {
        let (mut sender, mut receiver) = blocking::open(socket, &Peers::of(Role::Console))?;
        loop {
            let reply = self.answer(receiver.receive()?);
            sender
                .send(&reply.unwrap_or_else(|error| DataplaneReply::Failed(error.to_string())))?;
        }
    }

    fn answer(&self, request: DataplaneRequest) -> Result<DataplaneReply, ControlError> {
        Ok(match request {
            DataplaneRequest::Apply(state) => {
                self.apply(&state)?;
                DataplaneReply::Status(self.status())
            }
            DataplaneRequest::Configure(saved) => {
                if self.shared.server.live.follow(saved)? {
                    self.shared.announce(News::Limits);
                }
                DataplaneReply::Status(self.status())
            }
            DataplaneRequest::Status => DataplaneReply::Status(self.status()),
            DataplaneRequest::Stats(id) => DataplaneReply::Stats(self.tenant(id)?.stats()),
            DataplaneRequest::Curve(id) => {
                let curve = self.tenant(id)?.cache.curve();
                let point = |(memory_bytes, miss_ratio)| CurvePoint { memory_bytes, miss_ratio };
                let points = curve.points.into_iter().map(point).collect();
                DataplaneReply::Curve(Curve { reads: curve.reads, points })
            }
            DataplaneRequest::Flush(id) => {
                self.flush(&*self.tenant(id)?)?;
                DataplaneReply::Flushed
            }
            DataplaneRequest::Sample(since) => {
                let sample = self.sampler.lock().take(&self.shared, self.status(), since);
                DataplaneReply::Sample(Box::new(sample))
            }
            DataplaneRequest::Insight(id, question) => {
                let (tenant, local) = (self.tenant(id)?, &mut self.local.lock());
                let answer = telemetry::answer(question, &tenant, &self.shared.telemetry, local);
                DataplaneReply::Insight(answer)
            }
        })
    }

    /// The state is in force before it is on disk: a full disk must not hold up a revocation.
    fn apply(&self, state: &DataplaneState) -> Result<(), ControlError> {
        let state_file = self.state_file.lock();
        put_in_force(&self.shared, state)?;
        Ok(stored::save(&state_file, state)?)
    }

    fn status(&self) -> Status {
        let revision = self.shared.directory.revision();
        let not_ready = if self.shared.is_draining() {
            Some("it is shutting down")
        } else if self.shared.directory.tenants().iter().any(|it| it.snapshots.is_warming_up()) {
            Some("it is loading snapshots")
        } else {
            revision.is_none().then_some("it has no state yet")
        };
        Status { revision: revision.unwrap_or_default(), not_ready: not_ready.map(str::to_owned) }
    }

    fn tenant(&self, id: TenantId) -> Result<Arc<Tenant>, ControlError> {
        let tenant = self.shared.directory.tenant(id);
        tenant.ok_or(ControlError::UnknownTenant)
    }

    fn flush(&self, tenant: &Tenant) -> Result<(), ControlError> {
        if tenant.snapshots.is_warming_up() {
            return Err(ControlError::WarmingUp);
        }
        if !flush::blocking(&mut self.local.lock(), tenant, Db::all(), GATE_PATIENCE) {
            return Err(ControlError::Busy);
        }
        // The stop may have saved the items already.
        if self.shared.is_draining() { Err(ControlError::Draining) } else { Ok(()) }
    }
}

/// A new tenant's snapshot is loaded before its clients come, and a deleted one's files go.
fn put_in_force(shared: &Shared, state: &DataplaneState) -> Result<(), UnknownChoice> {
    let (snapshots, mut loads) = (shared.server.snapshots.as_ref(), Vec::new());
    let welcome = |tenant: &_| loads.extend(snapshots.and_then(|it| it.welcome(tenant)));
    let deleted = shared.directory.apply(state, welcome)?;
    shared.announce(News::Review);
    if let Some(snapshots) = snapshots {
        deleted.iter().for_each(|tenant| snapshots.forget(tenant));
        snapshots.warm_up_all(loads);
    }
    Ok(())
}
