//! Decides what is evicted. A policy ranks units and knows nothing of where they lie, so the same
//! one serves segments and single items. A new one needs a file here, a line in [`new_order`],
//! and its name and backends in `config.rs`.

mod climb;
mod cte;
mod fifo;
mod lfu;
mod merge;
mod random;
mod recency;
mod s3fifo;

use crate::config::Policy;
use crate::index::MAX_FREQUENCY;
use crate::store::Unit;

/// The order in which units go. It is used under the store's lock.
pub(crate) trait Order: Send {
    fn insert(&mut self, unit: Unit);

    fn remove(&mut self, unit: Unit);

    /// Gives `new` the rank of `old`, which leaves.
    fn relocate(&mut self, old: Unit, new: Unit);

    /// `new` is a later value of the key of `old`, which leaves.
    fn overwritten(&mut self, old: Unit, new: Unit) {
        self.relocate(old, new);
    }

    /// Hears of hits, if [`Habits::reports_hits`].
    fn touched(&mut self, _unit: Unit, _hits: u8) {}

    /// The unit to look at next, and which of its items may stay. The caller removes it.
    fn victim(&mut self, random: &mut fastrand::Rng) -> Option<(Unit, Rule)>;

    /// Hears how many items of the last victims stayed, and how many went.
    fn judged(&mut self, _spared: usize, _evicted: usize) {}

    /// The memory that it takes outside the units.
    fn bytes(&self) -> u64 {
        0
    }
}

/// Which items of a victim survive, by the frequency in their slots. They go to the main queue.
#[derive(Clone, Copy)]
pub(crate) struct Rule {
    pub(crate) keep_from: u8,
    /// A survivor's new frequency.
    pub(crate) age: fn(u8) -> u8,
    /// Whether evicted keys are remembered.
    pub(crate) ghosts: bool,
}

/// What a policy needs from reads and writes.
#[derive(Clone, Copy)]
pub(crate) struct Habits {
    /// How far uses are counted in a slot.
    pub(crate) ceiling: u8,
    pub(crate) reports_hits: bool,
    /// Whether a new item's queue depends on its key's past.
    pub(crate) has_queues: bool,
}

pub(crate) fn new_order(policy: Policy) -> Box<dyn Order> {
    match policy {
        Policy::S3Fifo => Box::<s3fifo::S3Fifo>::default(),
        Policy::Merge => Box::<merge::Merge>::default(),
        Policy::Fifo | Policy::None => Box::<fifo::Fifo>::default(),
        Policy::Random => Box::<random::Random>::default(),
        Policy::Cte => Box::<cte::ClosestToExpiry>::default(),
        Policy::Lra | Policy::Lrc => Box::new(recency::Recency::new(policy == Policy::Lra)),
        Policy::Lfu => Box::<lfu::Lfu>::default(),
        Policy::Climb => Box::<climb::Climb>::default(),
    }
}

impl Rule {
    pub(crate) const EVICT_ALL: Self =
        Self { keep_from: MAX_FREQUENCY + 1, age: |same| same, ghosts: false };
    pub(crate) const KEEP_ALL: Self = Self { keep_from: 0, ..Self::EVICT_ALL };

    pub(crate) fn keeps_any(self) -> bool {
        self.keep_from <= MAX_FREQUENCY
    }
}

impl Habits {
    /// Uses are counted under every policy: collections need them, and so does the next policy.
    #[inline]
    pub(crate) fn of(policy: Policy) -> Self {
        Self {
            ceiling: if policy == Policy::Merge { MAX_FREQUENCY } else { s3fifo::CEILING },
            reports_hits: matches!(policy, Policy::Lra | Policy::Lfu | Policy::Climb),
            has_queues: policy == Policy::S3Fifo,
        }
    }
}
