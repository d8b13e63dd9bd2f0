//! Evicts what the policy picks, and moves items so that whole extents come free.

use std::cell::Cell;

use super::room::Step;
use super::work::{OwnLane, Work};
use crate::entry::Entry;
use crate::index::Found;
use crate::memory::{Charge, EXTENT, Margin};
use crate::policy::Rule;
use crate::store::{Place, Queue, Remains, Segment, Store, Unit};
use crate::sync::MutexGuard;
use crate::tenant::Reason;

/// One step looks at so many single items, or until so many bytes are freed.
const SINGLES: usize = 64;
const SINGLE_BYTES: u64 = 8 << 10;
/// How many items ahead their slots are fetched.
const LOOK_AHEAD: usize = 12;
/// How many tables may get their ghosts in one step, since each takes an allocation.
const NEW_GHOSTS: usize = 4;

/// Applies a [`Rule`] to the items of one victim, and counts the outcome.
struct Judge<'a> {
    work: Work<'a>,
    rule: Rule,
    new_ghosts: Cell<usize>,
    spared: usize,
    evicted: usize,
}

impl<'a> Work<'a> {
    /// `None` if the policy has no victim.
    pub(super) fn evict(self, most: u64, mut store: MutexGuard<'_, Store>) -> Option<Step> {
        let mut judge = Judge::new(self, Rule::EVICT_ALL);
        let (mut freed, mut step) = (0, None);
        for _ in 0..SINGLES {
            let Some((unit, rule)) = store.victim() else { break };
            // What is larger than the whole reservation could never be kept within it.
            if freed + unit.bytes() > most && unit.bytes() <= self.state.account.guaranteed() {
                step = step.or(Some(Step::Stuck));
                break;
            }
            if let Some(segment) = Segment::from_unit(unit) {
                if step.is_some() {
                    break;
                }
                let (rule, spare) = match rule.keeps_any().then(|| self.spare_extent(&store)) {
                    Some(Ok(spare)) => (rule, Some(spare)),
                    Some(Err(Step::Waiting)) => return Some(Step::Waiting),
                    _ => (Rule::EVICT_ALL, None),
                };
                store.examined(unit);
                return Some(self.empty_segment(segment, rule, spare, store));
            }
            store.examined(unit);
            (judge.rule, step) = (rule, Some(Step::Progress));
            freed += judge.single(unit, &mut store);
            if freed >= SINGLE_BYTES {
                break;
            }
        }
        store.judged(judge.spared, judge.evicted);
        store.settle();
        step
    }

    /// Removes a single item whose time is up.
    pub(super) fn expire_single(self, unit: Unit, store: &mut Store) {
        Judge::new(self, Rule::EVICT_ALL).single(unit, store);
    }

    /// Charges for the extent that survivors may need. The error says whether to wait for one.
    pub(super) fn spare_extent(self, store: &Store) -> Result<Charge, Step> {
        let account = &self.state.account;
        if account.try_charge_to_free(EXTENT as u64) {
            return Ok(Charge::adopt(account, EXTENT as u64));
        }
        let is_own_limit = account.meter.used() + EXTENT as u64 > account.meter.limit();
        let meter = if is_own_limit { &account.meter } else { &account.memory.meter };
        Err(if store.claimed > 0 || meter.leaving() > 0 { Step::Waiting } else { Step::Stuck })
    }

    /// Evicts or moves every item of a sealed segment, outside the store's lock, and retires it.
    /// There is a `spare` unless the rule keeps nothing.
    pub(super) fn empty_segment(
        self,
        segment: Segment,
        rule: Rule,
        mut spare: Option<Charge>,
        mut store: MutexGuard<'_, Store>,
    ) -> Step {
        store.claim(segment.unit());
        store.claimed += 1;
        drop(store);
        let mut judge = Judge::new(self, rule);
        let is_compaction = rule.keep_from == 0;
        let queue = if is_compaction { segment.unit().queue() } else { Queue::Main };
        // Once taken, the lane is kept: other writers must not fill the spare segment.
        let mut own = None;
        self.with_slots_fetched(segment.entries(self.pin), rule.ghosts, |entry, hash| {
            if let Some(found) = judge.hear(entry, hash) {
                let own = own.get_or_insert_with(|| self.lane());
                let at = self.place_for_survivor(own, entry, queue, &mut spare);
                self.move_survivor(own, at, found, hash, rule);
            }
        });
        drop((own, spare));
        let mut store = self.state.store.lock();
        store.claimed -= 1;
        store.retire(segment.unit());
        if !is_compaction {
            store.judged(judge.spared, judge.evicted);
        }
        store.settle();
        Step::Progress
    }

    /// Empties a slab whose items fit in the others of its class. False if there is none.
    pub(super) fn evacuate_slab(self, store: &mut Store) -> bool {
        let Some(slab) = store.slabs_in_use().and_then(|slabs| slabs.evacuate()) else {
            return false;
        };
        let ranked = slab.slots().filter(|unit| matches!(unit.place(), Place::Ranked(_)));
        self.with_slots_fetched(ranked.map(Unit::entry), false, |entry, hash| {
            let old = self.unit_of(entry);
            let new = store.slabs().put_copy(entry, old.queue()).expect("the class has room");
            while let Some(found) = self.locate(entry, hash) {
                if found.replace(new.entry(), found.frequency()) {
                    return store.succeed(old, new, false);
                }
            }
            store.take_back(new);
            store.retire(old);
        });
        store.bury(Remains::Slab(slab));
        true
    }

    /// Visits each entry with its hash, some entries after its slot was asked for.
    pub(super) fn with_slots_fetched(
        self,
        entries: impl Iterator<Item = Entry<'a>>,
        ghosts_too: bool,
        mut visit: impl FnMut(Entry<'a>, u64),
    ) {
        let (mut waiting, mut next) = ([None; LOOK_AHEAD], 0);
        for entry in entries {
            let (hash, index) = (self.state.hash_of(entry), self.state.index(entry.db()));
            index.prefetch_slot(hash, self.pin);
            if ghosts_too {
                index.prefetch_ghost(hash, self.pin);
            }
            if let Some((entry, hash)) = waiting[next].replace((entry, hash)) {
                visit(entry, hash);
            }
            next = (next + 1) % LOOK_AHEAD;
        }
        waiting.rotate_left(next);
        waiting.into_iter().flatten().for_each(|(entry, hash)| visit(entry, hash));
    }

    fn place_for_survivor(
        self,
        own: &mut OwnLane<'_>,
        entry: Entry<'_>,
        queue: Queue,
        spare: &mut Option<Charge>,
    ) -> usize {
        let class = self.class(queue, entry.expires());
        self.pick(own, class, entry.size()).unwrap_or_else(|| match spare.take() {
            Some(spare) => {
                spare.hand_over();
                self.open(own, class)
            }
            // The spare has room for all that one segment held.
            None => own.lane.roomiest().expect("the spare segment is open"),
        })
    }

    fn move_survivor(
        self,
        own: &mut OwnLane<'_>,
        at: usize,
        first: Found<'a>,
        hash: u64,
        rule: Rule,
    ) {
        let (open, entry, uses) = (own.lane.at(at), first.entry, (rule.age)(first.frequency()));
        let moved = open.append_copy(entry, |copy| {
            let mut found = first;
            while !found.replace(copy, uses) {
                found = self.locate(entry, hash).ok_or(())?;
            }
            Ok::<_, ()>(())
        });
        if moved.is_ok() {
            self.note_expiry(open.segment(), entry.expires());
        }
    }
}

impl<'a> Judge<'a> {
    fn new(work: Work<'a>, rule: Rule) -> Self {
        let new_ghosts = Cell::new(NEW_GHOSTS);
        Self { work, rule, new_ghosts, spared: 0, evicted: 0 }
    }

    /// Gives the slot of an item that stays. Otherwise the item is out of the index afterwards.
    #[inline]
    fn hear(&mut self, entry: Entry<'_>, hash: u64) -> Option<Found<'a>> {
        let expired = self.work.is_expired(entry);
        loop {
            let found = self.work.locate(entry, hash)?;
            if !expired && found.frequency() >= self.rule.keep_from {
                self.spared += 1;
                return Some(found);
            }
            let reason = if expired { Reason::Expired } else { Reason::Evicted };
            if self.work.remove_victim(&found, hash, reason) {
                self.evicted += 1;
                if self.rule.ghosts && !expired {
                    found.leave_ghost(hash, |bytes| self.pay_for_ghosts(bytes));
                }
                return None;
            }
        }
    }

    /// Gives the bytes that were freed.
    fn single(&mut self, unit: Unit, store: &mut Store) -> u64 {
        let entry = unit.entry();
        if let Some(found) = self.hear(entry, self.work.state.hash_of(entry)) {
            found.set_frequency((self.rule.age)(found.frequency()));
            store.requeue(unit);
            return 0;
        }
        store.retire(unit);
        unit.bytes()
    }

    #[cold]
    fn pay_for_ghosts(&self, bytes: u64) -> Option<Charge> {
        let account = &self.work.state.account;
        self.new_ghosts.set(self.new_ghosts.get().checked_sub(1)?);
        account.try_charge(bytes, Margin::Tight).ok().map(|()| Charge::adopt(account, bytes))
    }
}
