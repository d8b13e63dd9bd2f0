//! Keeps what has left the index until no reader can see it, and then frees it.

use std::collections::VecDeque;
use std::sync::Arc;

use super::Segment;
use super::slabs::{Slab, Slabs};
use super::unit::{Kind, Place, Unit};
use crate::epoch::{Epochs, Stamp};
use crate::index::Unlinked;
use crate::memory::{Account, EXTENT};

/// The most that one collection frees.
const STEP: usize = 256;

pub(super) struct Limbo {
    waiting: VecDeque<(Stamp, u64, Remains)>,
    /// Past their epoch, but kept by a handle. They no longer count as leaving.
    held: VecDeque<Unit>,
    hazards: Vec<usize>,
    /// Bytes of waiting slots, which go back to their slabs and not to the account.
    slots: u64,
    pub(super) slabs: Option<Box<Slabs>>,
    account: Arc<Account>,
}

pub(crate) enum Remains {
    Unit(Unit),
    Index(Unlinked),
    /// Comes after the slots that were moved out of it.
    Slab(Slab),
}

impl Limbo {
    pub(super) fn new(account: Arc<Account>) -> Self {
        let (waiting, held) = (VecDeque::new(), VecDeque::new());
        Self { waiting, held, hazards: Vec::new(), slots: 0, slabs: None, account }
    }

    /// No reader that pins from now on can reach `remains`.
    pub(super) fn add(&mut self, remains: Remains, epochs: &Epochs) {
        let bytes = match &remains {
            Remains::Unit(unit) => {
                unit.set_place(Place::Retired);
                unit.own_bytes()
            }
            Remains::Index(unlinked) => unlinked.charged(),
            Remains::Slab(_) => EXTENT as u64,
        };
        match remains {
            Remains::Unit(unit) if unit.kind() == Kind::Slot => self.slots += bytes,
            _ => self.account.add_leaving(bytes.cast_signed()),
        }
        self.waiting.push_back((epochs.stamp(), bytes, remains));
    }

    pub(super) fn len(&self) -> usize {
        self.waiting.len() + self.held.len()
    }

    pub(super) fn slots(&self) -> u64 {
        self.slots
    }

    /// Frees some of what no reader can see. True if more may be ready.
    pub(super) fn collect(&mut self, epochs: &Epochs) -> bool {
        if self.len() == 0 {
            return false;
        }
        let horizon = epochs.horizon(&mut self.hazards);
        let held = self.held.len();
        for _ in 0..held.min(STEP / 8) {
            let unit = self.held.pop_front().expect("it was counted");
            self.free_unless_held(unit, 0);
        }
        let has_more_held = (1..held).contains(&self.held.len());
        for _ in 0..STEP {
            let Some((_, bytes, remains)) = self.waiting.pop_front_if(|next| next.0 < horizon)
            else {
                return has_more_held;
            };
            match remains {
                Remains::Unit(unit) if unit.kind() == Kind::Slot => {
                    self.slots -= bytes;
                    self.free_unless_held(unit, 0);
                }
                Remains::Unit(unit) => self.free_unless_held(unit, bytes),
                other => {
                    self.free(other);
                    self.account.add_leaving(-bytes.cast_signed());
                }
            }
        }
        true
    }

    /// Gives back the room that a burst of removals made the queues take.
    pub(super) fn shrink(&mut self) {
        if self.waiting.capacity() > (self.waiting.len() + STEP) * 4 {
            self.waiting.shrink_to(self.waiting.len() + STEP);
        }
    }

    /// Frees a unit that never was in the index.
    pub(super) fn free_unseen(&mut self, unit: Unit) {
        self.free(Remains::Unit(unit));
    }

    fn free_unless_held(&mut self, unit: Unit, leaving: u64) {
        if unit.is_wanted() || self.hazards.iter().any(|&address| unit.holds(address)) {
            self.held.push_back(unit);
        } else {
            self.free(Remains::Unit(unit));
        }
        if leaving != 0 {
            self.account.add_leaving(-leaving.cast_signed());
        }
    }

    fn free(&mut self, remains: Remains) {
        let (account, slabs) = (&self.account, self.slabs.as_mut());
        let slabs = || slabs.expect("slots come from slabs");
        match remains {
            // SAFETY: every caller passes a unit that no reader, handle or notice can reach.
            Remains::Unit(unit) => unsafe {
                match Segment::from_unit(unit) {
                    Some(segment) => segment.free(account),
                    None if unit.kind() == Kind::Slot => slabs().free(unit, account),
                    None => account.refund(unit.free_from_heap()),
                }
            },
            Remains::Index(unlinked) => drop(unlinked),
            Remains::Slab(slab) => slabs().settle(slab, account),
        }
    }
}

impl Drop for Limbo {
    /// Readers and handles borrow the tenant, so none is left.
    fn drop(&mut self) {
        for unit in std::mem::take(&mut self.held) {
            self.free(Remains::Unit(unit));
        }
        for (_, bytes, remains) in std::mem::take(&mut self.waiting) {
            if !matches!(remains, Remains::Unit(unit) if unit.kind() == Kind::Slot) {
                self.account.add_leaving(-bytes.cast_signed());
            }
            self.free(remains);
        }
    }
}
