//! Why a cache could not be built, or a write was refused.

use std::io;

use crate::config::{Backend, Policy, list};
use crate::key::MAX_KEY;

/// A failed write has stored nothing.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The cache was given less than 1 MiB.
    #[error("a cache needs at least 1 MiB of memory")]
    TooLittleMemory,
    /// The backend does not offer the policy.
    #[error("the {0} backend has no policy {1}; choose from {known}", known = list(.0.policies()))]
    NoSuchPolicy(Backend, Policy),
    /// The system gave no address space, or no thread.
    #[error("cannot start the cache: {0}")]
    System(#[source] io::Error),
    /// The key is longer than 64 KiB.
    #[error("the key is longer than {MAX_KEY} bytes")]
    KeyTooLong,
    /// The value would not fit even in the empty cache.
    #[error("the value is too large for this cache")]
    ValueTooLarge,
    /// There is no room, and the policy is [`Policy::None`].
    #[error("the cache is full, and its policy evicts nothing")]
    Full,
    /// No room came free in five seconds, because handles keep the memory that eviction needs.
    #[error("no room came free, because handles keep the cache's memory in use")]
    Stalled,
    /// The disk tier's folder cannot be made, or is in use.
    #[error("cannot open the disk tier: {0}")]
    Disk(#[source] io::Error),
    /// This first error has turned the disk tier off. Memory keeps serving.
    #[error("the disk tier is off: {0}")]
    DiskOff(String),
}
