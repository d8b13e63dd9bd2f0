//! What every request shares.

use std::sync::Arc;

use larder_link::folder::StateFolder;
use larder_link::settings::Settings;
use tokio::sync::SetOnce;

use crate::peers::Peers;
use crate::store::{self, Desired, Store, Transaction};

pub struct Console {
    pub store: Store,
    pub peers: Peers,
    /// `cache.memory`: the limit of a tenant that has none of its own.
    pub cache_memory: u64,
    /// Set once this start's welcome has been printed.
    pub announced: SetOnce<()>,
}

/// The processes that had not applied a change when the wait for them ended.
pub struct Pending(pub Vec<&'static str>);

impl Console {
    pub fn start(
        store: Store,
        desired: Desired,
        settings: &Settings,
        folder: &StateFolder,
    ) -> Self {
        Self {
            store,
            peers: Peers::start(desired, folder),
            cache_memory: settings.cache.memory,
            announced: SetOnce::new(),
        }
    }

    /// Commits a change, and waits a bounded time for the other two processes to apply it.
    pub async fn commit(self: &Arc<Self>, change: Transaction) -> Result<Pending, store::Error> {
        let console = Arc::clone(self);
        // A client that hangs up cancels its request. That must not come between these two steps.
        let committed = tokio::spawn(async move {
            let desired = change.commit().await?;
            let revision = desired.revision;
            console.peers.publish(desired);
            Ok::<_, store::Error>(revision)
        });
        let revision = committed.await.map_err(std::io::Error::from)??;
        Ok(Pending(self.peers.pending(revision).await))
    }
}
