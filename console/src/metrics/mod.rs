//! What the cache does, as the operator sees it.
//!
//! `sampler` asks the other two processes for their figures once a second. `present` keeps the
//! latest, from which `overview` and `warnings` are made, and `history` keeps the past.

pub mod advice;
mod history;
mod overview;
mod point;
mod present;
pub mod prometheus;
mod sampler;
mod warnings;

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Instant;

use larder_link::ids::UnixMillis;
use parking_lot::Mutex;
use tokio::sync::watch;

pub use history::{Chart, History, Window};
pub use overview::{Overview, Usage};
pub use point::Reading;
use present::Present;
pub use sampler::{keep_sampling, recheck};

use crate::setup::CertificateHealth;
use crate::store::Desired;

/// The feeds that one login may have open.
pub const MAX_FEEDS: usize = 32;

/// Each feed holds a clone of its login's.
pub type FeedPlace = Arc<()>;

pub struct Metrics {
    pub history: History,
    present: Mutex<Present>,
    /// Changes after each round of samples, and is false once there will be no more.
    rounds: watch::Sender<bool>,
    feeds: Mutex<HashMap<String, FeedPlace>>,
    desired: watch::Receiver<Arc<Desired>>,
    certificate: Arc<Mutex<CertificateHealth>>,
    /// `cache.memory`, until the dataplane tells its own.
    cache_memory: u64,
    started: Instant,
}

/// The tenants whose figures someone may see.
#[derive(Clone, Debug)]
pub enum Sight {
    /// And those of the server itself.
    All,
    Only(BTreeSet<String>),
}

impl Sight {
    pub fn sees(&self, tenant: &str) -> bool {
        match self {
            Self::All => true,
            Self::Only(tenants) => tenants.contains(tenant),
        }
    }

    fn is_all(&self) -> bool {
        matches!(self, Self::All)
    }
}

impl Metrics {
    pub fn new(
        history: History,
        desired: watch::Receiver<Arc<Desired>>,
        certificate: Arc<Mutex<CertificateHealth>>,
        cache_memory: u64,
    ) -> Self {
        Self {
            history,
            present: Mutex::new(Present::new(last_second())),
            rounds: watch::Sender::new(true),
            feeds: Mutex::default(),
            desired,
            certificate,
            cache_memory,
            started: Instant::now(),
        }
    }

    /// The history of the tenants in `sight`, taken together.
    pub async fn chart(&self, sight: &Sight, window: Window) -> Chart {
        let series = match sight {
            Sight::All => vec![history::SERVER],
            Sight::Only(names) => {
                let desired = self.desired();
                names.iter().filter_map(|name| Some(desired.tenant(name)?.id)).collect()
            }
        };
        let last = self.present.lock().time;
        self.history.chart(series, window, last).await
    }

    /// Tells of each round of samples. It turns false when the console stops.
    pub fn rounds(&self) -> watch::Receiver<bool> {
        self.rounds.subscribe()
    }

    pub fn feed_place(&self, login: &str) -> Option<FeedPlace> {
        let mut feeds = self.feeds.lock();
        feeds.retain(|_, place| Arc::strong_count(place) > 1);
        let place = feeds.entry(login.into()).or_default();
        (Arc::strong_count(place) <= MAX_FEEDS).then(|| Arc::clone(place))
    }

    /// Ends the sampling, and the feeds.
    pub fn stop(&self) {
        self.rounds.send_replace(false);
    }

    pub fn desired(&self) -> Arc<Desired> {
        Arc::clone(&self.desired.borrow())
    }
}

/// The Unix second that has last ended.
fn last_second() -> u64 {
    (UnixMillis::now().0 / 1000).saturating_sub(1)
}
