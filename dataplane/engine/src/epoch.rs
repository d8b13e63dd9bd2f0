//! Tells when memory that was unlinked can no longer be seen by any reader.
//!
//! A thread pins the epoch for one batch of work. What is unlinked gets a [`Stamp`], and may be
//! reused once every pin is younger than that. A reader that needs one item for longer names
//! it in a hazard slot, and lets go of the epoch.

use std::sync::{Arc, OnceLock};

use crate::sync::{AtomicBool, AtomicU64, AtomicUsize, Ordering, fence};

const IDLE: u64 = u64::MAX;
const HAZARDS: usize = 8;

/// The epoch, and the threads that may pin it.
pub(crate) struct Epochs {
    current: AtomicU64,
    first: OnceLock<Arc<Participant>>,
}

/// When something was unlinked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Stamp(u64);

/// What one thread shows the others. Records are reused and never freed, so the list needs no lock.
#[repr(align(128))]
pub(crate) struct Participant {
    pinned: AtomicU64,
    /// The gates that the thread is behind, by [`Seat`].
    inside: [AtomicU64; 2],
    hazards: [AtomicUsize; HAZARDS],
    taken: AtomicBool,
    number: usize,
    next: OnceLock<Arc<Participant>>,
}

/// A thread works for one tenant, and may meanwhile visit another to evict from it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Seat {
    Home,
    Visit,
}

/// Proof that this thread has pinned the epoch. What is read through it lives as long as it does.
pub(crate) struct Pin(());

impl Epochs {
    pub(crate) fn new() -> Self {
        Self { current: AtomicU64::new(0), first: OnceLock::new() }
    }

    /// Finds a free record for the calling thread, which gives it back with [`Participant::quit`].
    pub(crate) fn join(&self) -> Arc<Participant> {
        let (mut link, mut number) = (&self.first, 0);
        loop {
            let record = link.get_or_init(|| Arc::new(Participant::new(number)));
            if !record.taken.swap(true, Ordering::Acquire) {
                return record.clone();
            }
            (link, number) = (&record.next, number + 1);
        }
    }

    /// Pins the epoch and announces the thread at `gate`, both with one fence.
    #[inline]
    pub(crate) fn enter(&self, me: &Participant, seat: Seat, gate: u64) -> Pin {
        if seat == Seat::Home {
            me.pinned.store(self.current.load(Ordering::Acquire), Ordering::Release);
        }
        me.inside[seat as usize].store(gate, Ordering::Release);
        // Pairs with the fences of `stamp`, `horizon` and `is_alone`: either they see these
        // stores, or this thread sees what they did before.
        fence(Ordering::SeqCst);
        Pin(())
    }

    /// Stamps what the caller has seen unlinked.
    pub(crate) fn stamp(&self) -> Stamp {
        fence(Ordering::SeqCst);
        Stamp(self.current.load(Ordering::SeqCst))
    }

    /// Starts a new epoch, so that pins taken from now on do not hold back what is stamped already.
    pub(crate) fn advance(&self) {
        self.current.fetch_add(1, Ordering::SeqCst);
    }

    /// No pin can see what was stamped before the result. Fills `hazards` with the addresses
    /// that readers keep all the same.
    pub(crate) fn horizon(&self, hazards: &mut Vec<usize>) -> Stamp {
        let mut oldest = self.current.fetch_add(1, Ordering::SeqCst) + 1;
        fence(Ordering::SeqCst);
        hazards.clear();
        for record in self.participants() {
            // The pin is read first: a hazard is set under a pin, so one of the two is seen.
            oldest = oldest.min(record.pinned.load(Ordering::Acquire));
            let named = record.hazards.iter().map(|slot| slot.load(Ordering::Acquire));
            hazards.extend(named.filter(|&address| address != 0));
        }
        Stamp(oldest)
    }

    /// Whether no thread but `me` is behind `gate`.
    pub(crate) fn is_alone(&self, me: &Participant, gate: u64) -> bool {
        fence(Ordering::SeqCst);
        self.participants()
            .filter(|record| record.number != me.number)
            .all(|record| record.inside.iter().all(|at| at.load(Ordering::Acquire) != gate))
    }

    fn participants(&self) -> impl Iterator<Item = &Participant> {
        std::iter::successors(self.first.get(), |record| record.next.get()).map(|record| &**record)
    }
}

impl Participant {
    fn new(number: usize) -> Self {
        Self {
            pinned: AtomicU64::new(IDLE),
            inside: Default::default(),
            hazards: Default::default(),
            taken: AtomicBool::new(false),
            number,
            next: OnceLock::new(),
        }
    }

    /// Small and dense, so it spreads threads over stripes.
    #[inline]
    pub(crate) fn number(&self) -> usize {
        self.number
    }

    /// Whether it holds no pin. Only its own thread asks.
    #[inline]
    pub(crate) fn is_idle(&self) -> bool {
        self.pinned.load(Ordering::Relaxed) == IDLE
    }

    /// Undoes [`Epochs::enter`]. The caller has dropped the [`Pin`], or uses it no more.
    #[inline]
    pub(crate) fn leave(&self, seat: Seat) {
        self.inside[seat as usize].store(0, Ordering::Release);
        if seat == Seat::Home {
            self.pinned.store(IDLE, Ordering::Release);
        }
    }

    /// Keeps `address` from being reused until the slot is set to zero. `None` if no slot is free.
    #[inline]
    pub(crate) fn protect(&self, address: usize, _: &Pin) -> Option<&AtomicUsize> {
        let slot = self.hazards.iter().find(|slot| slot.load(Ordering::Acquire) == 0)?;
        slot.store(address, Ordering::Release);
        Some(slot)
    }

    pub(crate) fn quit(&self) {
        self.taken.store(false, Ordering::Release);
    }
}
