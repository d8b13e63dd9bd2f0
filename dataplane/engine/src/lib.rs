//! Larder's cache engine.

mod access;
mod clock;
mod config;
mod containers;
mod counters;
mod engine;
mod entry;
mod epoch;
mod gate;
mod index;
mod keeper;
mod key;
mod memory;
mod policy;
mod store;
mod sync;
mod tenant;
mod value;
mod watch;

pub use clock::{Clock, ManualClock};
pub use config::{Backend, HugePages, Policy, UnknownName};
pub use counters::Stats;
pub use tenant::Reason;

/// For Larder's own crates. It may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::access::{Access, Exclusive, Local, MAX_READ_AT_ONCE, WriteError, item_size};
    pub use crate::config::{Backend, EngineConfig, HugePages, Policy, TenantConfig};
    pub use crate::counters::{DbSize, Stats};
    pub use crate::engine::Engine;
    pub use crate::entry::{Entry, StoredKey};
    pub use crate::key::{Db, Key, MAX_KEY};
    pub use crate::tenant::Tenant;
    pub use crate::value::{Blob, BlobBuilder, INLINE_LIMIT, Meta, Object, Value};
    pub use crate::watch::Watch;
}
