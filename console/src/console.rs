//! What every request shares.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use larder_link::folder::StateFolder;
use larder_link::ids::UnixMillis;
use larder_link::settings::Settings;
use parking_lot::Mutex;
use tokio::sync::SetOnce;

use crate::address::Entrance;
use crate::audit;
use crate::configuration::Configuration;
use crate::metrics::{History, Metrics};
use crate::peers::Peers;
use crate::people::Throttle;
use crate::setup::{Authority, CertificateHealth};
use crate::store::{self, Desired, Store, Transaction};

/// A crash of the gateway forgets the logins of at most this long.
const COLLECT_USES_EVERY: Duration = Duration::from_secs(10);

pub struct Console {
    pub store: Store,
    pub peers: Peers,
    pub metrics: Metrics,
    pub authority: Arc<Authority>,
    pub folder: StateFolder,
    pub entrance: Entrance,
    pub logins: Throttle,
    pub configuration: Configuration,
    /// `cache.memory`: the limit of a tenant that has none of its own.
    pub cache_memory: u64,
    /// Set once this start's welcome has been printed.
    pub announced: SetOnce<()>,
    /// Counts the commits of requests. While it stands still, nobody has lost a right.
    pub changes: AtomicU64,
    /// The database has every login before this time.
    uses_collected: Mutex<UnixMillis>,
}

/// The processes that had not applied a change when the wait for them ended.
pub struct Pending(pub Vec<&'static str>);

impl Console {
    pub fn start(
        store: Store,
        desired: Desired,
        authority: Arc<Authority>,
        certificate: Arc<Mutex<CertificateHealth>>,
        history: History,
        settings: &Settings,
        folder: &StateFolder,
    ) -> Self {
        let configuration = Configuration::new(settings, folder);
        configuration.follow(&desired);
        let peers = Peers::start(desired, folder);
        Self {
            store,
            metrics: Metrics::new(history, peers.desired(), certificate, settings.cache.memory),
            peers,
            authority,
            folder: folder.clone(),
            entrance: Entrance::new(settings, folder),
            logins: Throttle::default(),
            configuration,
            cache_memory: settings.cache.memory,
            announced: SetOnce::new(),
            changes: AtomicU64::new(0),
            uses_collected: Mutex::new(UnixMillis(0)),
        }
    }

    /// Copies the times of the latest logins from the gateway. A failure is made up for next time.
    pub async fn collect_uses(&self) {
        let (since, now) = (*self.uses_collected.lock(), UnixMillis::now());
        let Some(uses) = self.peers.uses_since(since).await else {
            return;
        };
        match async { self.store.begin().await?.record_uses(&uses).await }.await {
            Ok(()) => *self.uses_collected.lock() = now,
            Err(error) => tracing::warn!(%error, "cannot record when credentials were used"),
        }
    }

    pub async fn keep_collecting_uses(self: Arc<Self>) {
        loop {
            tokio::time::sleep(COLLECT_USES_EVERY).await;
            self.collect_uses().await;
        }
    }

    /// Commits a change that is the console's own affair, with the request's audit entry.
    pub async fn save(&self, mut change: Transaction) -> Result<(), store::Error> {
        audit::include(&mut change).await?;
        change.save().await?;
        self.changes.fetch_add(1, Relaxed);
        Ok(())
    }

    /// Commits a change, and waits a bounded time for the other two processes to apply it.
    pub async fn commit(
        self: &Arc<Self>,
        mut change: Transaction,
    ) -> Result<Pending, store::Error> {
        audit::include(&mut change).await?;
        let console = Arc::clone(self);
        // A client that hangs up cancels its request. That must not come between these two steps.
        let committed = tokio::spawn(async move {
            let desired = change.commit().await?;
            console.changes.fetch_add(1, Relaxed);
            let revision = desired.revision;
            let is_copied = console.configuration.follow(&desired);
            console.peers.publish(desired);
            Ok::<_, store::Error>((revision, is_copied))
        });
        let (revision, is_copied) = committed.await.map_err(std::io::Error::from)??;
        let mut pending = self.peers.pending(revision).await;
        pending.extend((!is_copied).then_some("console"));
        Ok(Pending(pending))
    }
}
