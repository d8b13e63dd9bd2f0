//! The cache engine of Larder, for use inside a Rust program with no server.
//!
//! A [`Cache`] maps byte strings to byte strings, and stays within a number of bytes that includes
//! its own index. Reads take no lock and copy nothing.
//!
//! ```
//! use std::time::Duration;
//! use larder_engine::{Cache, SetOptions};
//!
//! let cache = Cache::builder(256 << 20).build()?;
//! cache.set_with("user:1", "Ada", SetOptions::new().ttl(Duration::from_secs(3600)))?;
//! assert_eq!(cache.get("user:1").as_deref(), Some(&b"Ada"[..]));
//! assert_eq!(cache.stats().hits, 1);
//! # Ok::<(), larder_engine::Error>(())
//! ```
//!
//! The defaults suit most uses. [`Builder`] chooses another [`Backend`] or [`Policy`].

mod access;
mod cache;
mod clock;
mod config;
mod containers;
mod counters;
mod curve;
mod disk;
mod engine;
mod entry;
mod epoch;
mod gate;
mod index;
mod keeper;
mod key;
mod memory;
#[cfg(all(test, feature = "model-check"))]
mod model_check;
mod observe;
mod policy;
#[allow(unsafe_code)]
mod priority;
mod snapshot;
mod store;
mod sync;
mod tenant;
mod value;
mod watch;

pub use cache::{Builder, Cache, Error, Handle, SetOptions, SnapshotOptions};
pub use clock::{Clock, ManualClock};
pub use config::{Backend, HugePages, Policy, UnknownName};
pub use counters::Stats;
pub use disk::{DiskIo, DiskOptions};
pub use snapshot::{SnapshotError, SnapshotReport};
pub use tenant::Reason;

/// For Larder's own crates. It may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::access::{Access, Exclusive, Local, MAX_READ_AT_ONCE, WriteError, item_size};
    pub use crate::cache::parts_of;
    pub use crate::config::{Backend, EngineConfig, HugePages, Policy, TenantConfig};
    pub use crate::counters::{DbSize, Stats};
    pub use crate::curve::Curve;
    pub use crate::disk::{
        Disk, DiskStats, Far, Flow, Need, Reads, Stream, Succession, most_files,
    };
    pub use crate::engine::Engine;
    pub use crate::entry::{Entry, StoredKey};
    pub use crate::key::{Db, Key, MAX_KEY};
    pub use crate::memory::heap::{steady_system_heap, trim_system_heap};
    pub use crate::observe::{Observation, Observer};
    pub use crate::priority::{lower_priority, wake_promptly};
    pub use crate::tenant::Tenant;
    pub use crate::value::{Blob, BlobBuilder, INLINE_LIMIT, Meta, Object, Value};
    pub use crate::watch::Watch;

    pub mod snapshot {
        pub use crate::snapshot::*;
    }
}
