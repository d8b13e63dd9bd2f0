//! All the orders of one tenant: that of its policy, that of its objects, and those of former
//! policies, whose units move over a few at a time.

use super::unit::{Kind, Place, Unit};
use crate::config::Policy;
use crate::policy::{Order, Rule, new_order};

const OBJECTS: usize = Policy::ALL.len();
/// How many victims in a row may be spared for hits that were not reported in time.
const SECOND_CHANCES: usize = 16;

pub(super) struct Ranking {
    /// By policy, and last for objects. Made on first use.
    orders: [Option<Ranks>; OBJECTS + 1],
    current: usize,
    /// Bytes of objects that must be looked at before more strings are.
    owed_by_objects: f64,
    random: fastrand::Rng,
}

struct Ranks {
    order: Box<dyn Order>,
    weight: u64,
}

impl Ranking {
    pub(super) fn new(policy: Policy, seed: u64) -> Self {
        Self {
            orders: Default::default(),
            current: policy as usize,
            owed_by_objects: 0.0,
            random: fastrand::Rng::with_seed(seed),
        }
    }

    pub(super) fn set_policy(&mut self, policy: Policy) {
        self.current = policy as usize;
    }

    pub(super) fn insert(&mut self, unit: Unit) {
        let number = self.number_for(unit);
        unit.weigh();
        unit.set_place(Place::Ranked(number as u8));
        let ranks = self.ranks(number);
        ranks.order.insert(unit);
        ranks.weight += unit.weight();
    }

    pub(super) fn remove(&mut self, unit: Unit) {
        if let Place::Ranked(number) = unit.place() {
            let ranks = self.ranks(number.into());
            ranks.order.remove(unit);
            ranks.weight -= unit.weight();
            unit.set_place(Place::Loose);
            if usize::from(number) != self.number_for(unit) {
                // The next policy would read them in its own way.
                [0, 1].into_iter().for_each(|link| unit.links().set(link, 0));
            }
        }
    }

    /// Puts `new` where `old` was: as a later value if `overwritten`, and else as the same item.
    pub(super) fn replace(&mut self, old: Unit, new: Unit, overwritten: bool) {
        let number = self.number_for(new);
        if old.place() != Place::Ranked(number as u8) {
            self.remove(old);
            return self.insert(new);
        }
        self.hear_hits(old);
        new.weigh();
        new.set_place(old.place());
        old.set_place(Place::Loose);
        let ranks = self.ranks(number);
        ranks.weight = ranks.weight + new.weight() - old.weight();
        match overwritten {
            true => ranks.order.overwritten(old, new),
            false => ranks.order.relocate(old, new),
        }
    }

    /// Tells a ranked unit's order of its hits. True if there were any.
    pub(super) fn hear_hits(&mut self, unit: Unit) -> bool {
        let (Place::Ranked(number), hits @ 1..) = (unit.place(), unit.take_hits()) else {
            return false;
        };
        self.ranks(number.into()).order.touched(unit, hits);
        true
    }

    /// The unit to look at next. Strings and objects, which take `object_bytes`, are looked at in
    /// proportion to their sizes, once [`Self::examined`] is told.
    pub(super) fn victim(&mut self, object_bytes: u64) -> Option<(Unit, Rule)> {
        let strings = self.former().unwrap_or(self.current);
        let objects_first = self.owed_by_objects > 0.0 && object_bytes > 0;
        let numbers = if objects_first { [OBJECTS, strings] } else { [strings, OBJECTS] };
        let number = numbers.into_iter().find(|&number| self.weight(number) > 0)?;
        let mut victim = self.victim_of(number)?;
        for _ in 0..SECOND_CHANCES {
            if !self.hear_hits(victim.0) {
                break;
            }
            victim = self.victim_of(number)?;
        }
        Some(victim)
    }

    pub(super) fn examined(&mut self, unit: Unit, object_bytes: u64) {
        let (strings, bytes) = (self.weight(self.current), unit.bytes() as f64);
        self.owed_by_objects = match unit.kind() {
            _ if strings == 0 || self.weight(OBJECTS) == 0 => 0.0,
            Kind::Object => self.owed_by_objects - bytes,
            _ => self.owed_by_objects + bytes * object_bytes as f64 / strings as f64,
        };
    }

    pub(super) fn judged(&mut self, spared: usize, evicted: usize) {
        self.ranks(self.current).order.judged(spared, evicted);
    }

    /// Moves up to `count` units of a former policy, coldest first. False if there are none.
    pub(super) fn migrate(&mut self, count: usize) -> bool {
        let Some(former) = self.former() else { return false };
        for _ in 0..count {
            let Some((unit, _)) = self.victim_of(former) else { break };
            self.remove(unit);
            self.insert(unit);
        }
        true
    }

    pub(super) fn bytes(&self) -> u64 {
        self.orders.iter().flatten().map(|ranks| ranks.order.bytes()).sum()
    }

    fn victim_of(&mut self, number: usize) -> Option<(Unit, Rule)> {
        self.orders[number].as_mut()?.order.victim(&mut self.random)
    }

    fn former(&self) -> Option<usize> {
        (0..OBJECTS).find(|&number| number != self.current && self.weight(number) > 0)
    }

    fn weight(&self, number: usize) -> u64 {
        self.orders[number].as_ref().map_or(0, |ranks| ranks.weight)
    }

    fn number_for(&self, unit: Unit) -> usize {
        if unit.kind() == Kind::Object { OBJECTS } else { self.current }
    }

    fn ranks(&mut self, number: usize) -> &mut Ranks {
        let policy = Policy::ALL.get(number).copied().unwrap_or(Policy::S3Fifo);
        self.orders[number].get_or_insert_with(|| Ranks { order: new_order(policy), weight: 0 })
    }
}
