//! What can be chosen for an engine and for each of its tenants.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use crate::clock::Clock;

/// How string values are laid out in memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Backend {
    /// Items are appended to segments grouped by TTL. The least memory per item.
    #[default]
    Segment,
    /// Items take slots of size classes, and freed slots are reused.
    Slab,
    /// Each item is an allocation of its own.
    Heap,
}

/// What goes when room is needed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Policy {
    /// New items wait in a small queue, and only those that are used move on to the main one.
    #[default]
    S3Fifo,
    /// The oldest segment is pruned by frequency, and its survivors are packed together.
    Merge,
    /// The oldest goes; an overwritten slab or heap item keeps its place.
    Fifo,
    /// Any may go.
    Random,
    /// The closest to expiry goes.
    Cte,
    /// The least recently accessed goes.
    Lra,
    /// The least recently created goes; an overwrite counts as a creation.
    Lrc,
    /// The least frequently used goes, with old uses counting for less.
    Lfu,
    /// Items climb one rank for a hit, and the last ranks go.
    Climb,
    /// Nothing is evicted: a write that does not fit is refused.
    None,
}

impl Backend {
    /// Every backend.
    pub const ALL: &[Self] = &[Self::Segment, Self::Slab, Self::Heap];

    /// The policies that this backend offers. The first is its default.
    pub fn policies(self) -> &'static [Policy] {
        use Policy::*;
        match self {
            Self::Segment => &[S3Fifo, Merge, Fifo, Random, Cte, None],
            Self::Slab => &[Lra, Lrc, Fifo, Random, S3Fifo, None],
            Self::Heap => &[S3Fifo, Lfu, Climb, Fifo, Random, None],
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Segment => "segment",
            Self::Slab => "slab",
            Self::Heap => "heap",
        }
    }
}

impl Policy {
    /// In the order of declaration, so that `policy as usize` is an index into it.
    pub(crate) const ALL: &[Self] = {
        use Policy::*;
        &[S3Fifo, Merge, Fifo, Random, Cte, Lra, Lrc, Lfu, Climb, None]
    };

    fn name(self) -> &'static str {
        match self {
            Self::S3Fifo => "s3fifo",
            Self::Merge => "merge",
            Self::Fifo => "fifo",
            Self::Random => "random",
            Self::Cte => "cte",
            Self::Lra => "lra",
            Self::Lrc => "lrc",
            Self::Lfu => "lfu",
            Self::Climb => "climb",
            Self::None => "none",
        }
    }
}

/// The text names no [`Backend`] or [`Policy`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{given:?} is not a {kind}; choose from {known}")]
pub struct UnknownName {
    given: String,
    kind: &'static str,
    known: String,
}

pub(crate) fn list(names: &[impl fmt::Display]) -> String {
    names.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ")
}

macro_rules! named {
    ($type:ty, $kind:literal) => {
        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(self.name())
            }
        }

        impl FromStr for $type {
            type Err = UnknownName;

            fn from_str(text: &str) -> Result<Self, UnknownName> {
                let found = Self::ALL.iter().find(|each| each.name().eq_ignore_ascii_case(text));
                found.copied().ok_or_else(|| UnknownName {
                    given: text.to_owned(),
                    kind: $kind,
                    known: list(Self::ALL),
                })
            }
        }
    };
}

named!(Backend, "backend");
named!(Policy, "policy");

/// The size of the pages under the memory pool. One that cannot be had falls back to the next
/// smaller, with a line in the log.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum HugePages {
    /// Ordinary pages.
    Off,
    /// Huge pages where the kernel has them to spare. Needs no set-up.
    #[default]
    Transparent,
    /// Pages of 2 MiB that the administrator has set aside, enough for the whole cache.
    Explicit2MiB,
    /// Pages of 1 GiB that the administrator has set aside, enough for the whole cache.
    Explicit1GiB,
}

/// Fixed for the life of an engine.
#[derive(Clone)]
pub struct EngineConfig {
    /// Bytes, for all tenants together.
    pub memory: u64,
    /// How many threads are expected to work at once. More may, and then share some locks.
    pub threads: usize,
    /// `None` is the system's clock.
    pub clock: Option<Arc<dyn Clock>>,
    pub huge_pages: HugePages,
    /// Commits the whole pool at the start.
    pub prefault: bool,
    pub numa_node: Option<u32>,
    /// Stores keys of a 64-letter alphabet at six bits a letter.
    pub pack_keys: bool,
    /// Without the background thread, the owner calls [`crate::internal::Engine::maintain`].
    pub background: bool,
    /// Estimates each tenant's miss-ratio curve, and divides a full pool by those.
    pub curves: bool,
    /// Fixes the hash keys and random choices, so that a run can be repeated.
    pub seed: Option<u64>,
}

impl Default for EngineConfig {
    fn default() -> Self {
        Self {
            memory: 64 << 20,
            threads: std::thread::available_parallelism().map_or(1, usize::from),
            clock: None,
            huge_pages: HugePages::default(),
            prefault: false,
            numa_node: None,
            pack_keys: false,
            background: true,
            curves: false,
            seed: None,
        }
    }
}

/// A tenant's share and habits. All of it can change while the tenant is in use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TenantConfig {
    /// The most bytes that it may hold.
    pub limit: u64,
    /// Below this it is not evicted for another tenant.
    pub reserved: u64,
    /// Its share of the unreserved memory when the pool is full.
    pub weight: u32,
    pub backend: Backend,
    pub policy: Policy,
}

impl Default for TenantConfig {
    fn default() -> Self {
        Self {
            limit: u64::MAX,
            reserved: 0,
            weight: 1,
            backend: Backend::default(),
            policy: Policy::default(),
        }
    }
}
