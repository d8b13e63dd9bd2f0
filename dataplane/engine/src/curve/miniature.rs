//! A cache of one size, scaled down with the sample that it sees, and run by the real policy.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, VecDeque};
use std::hash::{BuildHasherDefault, Hasher};

use super::sampler::{Event, Id, Item};
use crate::config::Policy;
use crate::key::Db;
use crate::memory::Meter;
use crate::policy::{Habits, Order, new_order};
use crate::store::{Dummy, Queue};

/// About what one simulated item takes, with its ghost.
pub(super) const BYTES_PER_ITEM: u64 = 160;
/// Fewer items than this say little about a policy.
const LEAST_ITEMS: usize = 12;

type Map<T> = HashMap<Id, T, BuildHasherDefault<IdHasher>>;

pub(super) struct Miniature {
    /// The memory that it stands for.
    pub(super) size: u64,
    /// It sees one key in two to this power.
    pub(super) shift: u32,
    order: Box<dyn Order>,
    habits: Habits,
    items: Map<Resident>,
    bytes: u64,
    /// Each with the number of its entry in the line, which may have older ones for the same key.
    ghosts: Map<u64>,
    ghost_line: VecDeque<(Id, u64)>,
    evicted: u64,
    random: fastrand::Rng,
    /// Events to see before it is warm enough to be counted.
    warming: usize,
    /// Both are scaled up to the whole tenant, and fade with time.
    misses: f64,
    reads: f64,
}

struct Resident {
    dummy: Dummy,
    uses: u8,
    /// The real cache missed it, so the next write only fills that in and is no use of its own.
    awaits_refill: bool,
}

/// Ids are hashes already, but those of a sample start with zeros.
#[derive(Default)]
struct IdHasher(u64);

impl Miniature {
    pub(super) fn new(size: u64, shift: u32, policy: Policy, warming: usize) -> Self {
        Self {
            size,
            shift,
            order: new_order(policy),
            habits: Habits::of(policy),
            items: Map::default(),
            bytes: 0,
            ghosts: Map::default(),
            ghost_line: VecDeque::new(),
            evicted: 0,
            random: fastrand::Rng::with_seed(size),
            warming,
            misses: 0.0,
            reads: 0.0,
        }
    }

    pub(super) fn threshold(&self) -> Id {
        Id::MAX >> self.shift
    }

    /// Whether it has evicted nothing, and so does just what any larger one would.
    pub(super) fn is_whole(&self) -> bool {
        self.evicted == 0
    }

    /// The memory that holding everything would take after `events`, at most.
    pub(super) fn demand(&self, events: &[Event]) -> u64 {
        let held = |id| self.items.get(&id).map_or(0, |it| it.dummy.unit().weight());
        let growth = events.iter().map(|&event| match event {
            Event::Hit(id, item) | Event::Write(id, item) if id < self.threshold() => {
                item.bytes.saturating_sub(held(id))
            }
            _ => 0,
        });
        (self.bytes + growth.sum::<u64>()).saturating_mul(1 << self.shift)
    }

    /// What a larger one would be by now, if this one is whole, but for the order of its items.
    pub(super) fn enlarged(&self, size: u64, policy: Policy) -> Self {
        let mut larger = Self::new(size, self.shift, policy, self.warming);
        (larger.misses, larger.reads, larger.bytes) = (self.misses, self.reads, self.bytes);
        for (&id, resident) in &self.items {
            let unit = resident.dummy.unit();
            let dummy = Dummy::new(id, unit.weight(), unit.expires(), Queue::Small);
            larger.order.insert(dummy.unit());
            larger.items.insert(id, Resident { dummy, ..*resident });
        }
        larger
    }

    /// Plays the events that stand for `reads` of the whole tenant, with at most `most` items.
    ///
    /// Misses are set against all reads, not the sampled ones: whether the few hottest keys are
    /// in the sample would otherwise decide the ratio.
    pub(super) fn play(&mut self, events: &[Event], reads: f64, now: u64, most: usize) {
        let is_warm = self.warming == 0;
        let mut misses = 0u64;
        for &event in events {
            if event.id() < self.threshold() {
                self.warming = self.warming.saturating_sub(1);
                misses += u64::from(self.apply(event, now)) << self.shift;
                if self.items.len() > most {
                    self.narrow_to(self.shift + 1);
                }
            }
        }
        if is_warm {
            self.misses += misses as f64;
            self.reads += reads;
        }
    }

    /// Keeps the sample within `most` items and to `least_shift`, and widens it if both allow.
    pub(super) fn adapt(&mut self, least_shift: u32, most: usize) {
        if self.shift < least_shift {
            self.narrow_to(least_shift);
        } else if self.shift > least_shift && self.items.len() * 4 < most && self.warming == 0 {
            self.shift -= 1;
            self.warming = self.items.len() * 8;
        }
    }

    pub(super) fn fade(&mut self, factor: f64) {
        self.misses *= factor;
        self.reads *= factor;
    }

    pub(super) fn miss_ratio(&self) -> Option<f64> {
        let is_telling = self.items.len() >= LEAST_ITEMS || self.evicted == 0 || self.shift == 0;
        (self.reads >= 1.0 && is_telling).then(|| (self.misses / self.reads).min(1.0))
    }

    /// True for a miss.
    fn apply(&mut self, event: Event, now: u64) -> bool {
        let id = event.id();
        if self
            .items
            .get(&id)
            .is_some_and(|it| it.dummy.unit().expires().is_some_and(|at| at <= now))
        {
            self.remove(id);
        }
        match (event, self.items.get_mut(&id)) {
            (Event::Flush(db), _) => self.remove_where(|id| Db::from_low_bits(id) == db),
            (Event::Remove(_), _) => self.remove(id),
            (Event::Write(_, item), _) => self.write(id, item),
            (_, Some(resident)) => {
                resident.uses = (resident.uses + 1).min(self.habits.ceiling);
                resident.awaits_refill = matches!(event, Event::Miss(_));
                self.order.touched(resident.dummy.unit(), 1);
            }
            // With so little memory the program would have missed, and then stored the item.
            (Event::Hit(_, item), None) => {
                self.write(id, item);
                return true;
            }
            (Event::Miss(_), None) => return true,
        }
        false
    }

    fn write(&mut self, id: Id, item: Item) {
        let place = self.items.entry(id);
        let is_new = matches!(place, Entry::Vacant(_));
        let is_back = is_new && self.habits.has_queues && self.ghosts.remove(&id).is_some();
        let queue = if is_back { Queue::Main } else { Queue::Small };
        let dummy = Dummy::new(id, item.bytes, item.expires, queue);
        let (unit, mut new) = (dummy.unit(), Resident { dummy, uses: 0, awaits_refill: false });
        match &place {
            Entry::Vacant(_) => self.order.insert(unit),
            Entry::Occupied(old) => {
                let old = old.get();
                self.bytes -= old.dummy.unit().weight();
                new.uses = (old.uses + u8::from(!old.awaits_refill)).min(self.habits.ceiling);
                match old.awaits_refill {
                    true => self.order.relocate(old.dummy.unit(), unit),
                    false => self.order.overwritten(old.dummy.unit(), unit),
                }
            }
        }
        self.bytes += unit.weight();
        place.insert_entry(new);
        while self.bytes > Meter::usable(self.size) >> self.shift {
            self.evict();
        }
    }

    fn evict(&mut self) {
        let (unit, rule) = self.order.victim(&mut self.random).expect("it holds some bytes");
        let id = Dummy::id_of(unit);
        let resident = self.items.get_mut(&id).expect("what is ranked is resident");
        let stays = resident.uses >= rule.keep_from;
        self.order.judged(stays.into(), (!stays).into());
        if stays {
            resident.uses = (rule.age)(resident.uses);
            self.order.remove(unit);
            unit.set_queue(Queue::Main);
            return self.order.insert(unit);
        }
        self.remove(id);
        self.evicted += 1;
        if rule.ghosts {
            self.ghosts.insert(id, self.evicted);
            self.ghost_line.push_back((id, self.evicted));
        }
        while self.ghosts.len() * 10 > self.items.len() * 9
            || self.ghost_line.len() > self.items.len() * 2
        {
            let (id, number) = self.ghost_line.pop_front().expect("each ghost is in the line");
            if self.ghosts.get(&id) == Some(&number) {
                self.ghosts.remove(&id);
            }
        }
    }

    fn remove(&mut self, id: Id) {
        if let Some(resident) = self.items.remove(&id) {
            self.order.remove(resident.dummy.unit());
            self.bytes -= resident.dummy.unit().weight();
        }
    }

    fn remove_where(&mut self, unwanted: impl Fn(Id) -> bool) {
        let ids: Vec<_> = self.items.keys().copied().filter(|&id| unwanted(id)).collect();
        ids.into_iter().for_each(|id| self.remove(id));
        self.ghosts.retain(|&id, _| !unwanted(id));
        self.ghost_line.retain(|&(id, _)| !unwanted(id));
    }

    fn narrow_to(&mut self, shift: u32) {
        self.shift = shift.min(48);
        let threshold = self.threshold();
        self.remove_where(|id| id >= threshold);
    }
}

impl Hasher for IdHasher {
    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_u64(self.0 ^ u64::from(byte)));
    }

    fn write_u64(&mut self, id: u64) {
        self.0 = id.wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(32);
    }

    fn finish(&self) -> u64 {
        self.0
    }
}
