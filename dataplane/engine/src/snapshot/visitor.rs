//! A snapshot thread's way into a tenant: in short stays, with every wait outside.

use std::thread;
use std::time::{Duration, Instant};

use super::{Progress, Result, SnapshotError};
use crate::access::{Access, Local, WriteError};
use crate::key::Db;
use crate::tenant::Tenant;

/// How long a write waits for room. [`SnapshotError::Stalled`] states it.
const PATIENCE: Duration = Duration::from_secs(5);
const NAP: Duration = Duration::from_micros(100);

pub(super) struct Visitor<'a> {
    pub(super) tenant: &'a Tenant,
    pub(super) progress: &'a Progress,
    local: Local,
}

impl<'a> Visitor<'a> {
    pub(super) fn new(tenant: &'a Tenant, progress: &'a Progress) -> Self {
        Self { tenant, progress, local: Local::new(tenant.0.core.clone()) }
    }

    /// Waits while the gate is closed, so it never sees an atomic command half done.
    pub(super) fn enter(&self) -> Result<Access<'_>> {
        loop {
            self.progress.check()?;
            match self.local.enter_shared(self.tenant, None) {
                Some(access) => return Ok(access),
                None => thread::sleep(NAP),
            }
        }
    }

    /// Enters when the key has been read, if it is on disk and there was room for it.
    pub(super) fn enter_for(&self, db: Db, key: &[u8]) -> Result<Access<'_>> {
        let access = self.enter()?;
        if access.fetch(&access.key(db, key)) != Ok(false) {
            return Ok(access);
        }
        drop(access);
        self.wait_for_reads();
        self.enter()
    }

    pub(super) fn wait_for_reads(&self) {
        self.local.wait_for_reads();
    }

    /// Runs `attempt` until it has found room. `None` if there is none.
    pub(super) fn write<T>(
        &self,
        mut attempt: impl FnMut(&Access<'_>) -> Result<T, WriteError>,
    ) -> Result<Option<T>> {
        let (state, mut waiting_since) = (&self.tenant.0, None);
        loop {
            let outcome = attempt(&self.enter()?);
            state.listener.iter().for_each(|listener| listener.settle());
            match (outcome, waiting_since) {
                (Ok(done), _) => return Ok(Some(done)),
                (Err(WriteError::Full | WriteError::TooLarge), _) => return Ok(None),
                // Its own pin may have been all that was in the way.
                (Err(WriteError::Busy), None) => waiting_since = Some(Instant::now()),
                (Err(WriteError::Busy), Some(since)) if since.elapsed() < PATIENCE => {
                    state.account.memory.dustbin.empty();
                    thread::sleep(NAP);
                }
                (Err(WriteError::Busy), Some(_)) => return Err(SnapshotError::Stalled),
            }
        }
    }
}
