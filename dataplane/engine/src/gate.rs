//! A tenant's gate, which makes work on several keys atomic.
//!
//! Threads announce themselves in their own epoch record and then only read the gate, so the
//! common path writes nothing shared. Whoever closes it waits until the others have left.

use crate::sync::{AtomicBool, AtomicU8, Ordering};

/// Somebody has closed the gate.
const HELD: u8 = 1;
/// Nobody may enter before the tenant is emptied.
const CONDEMNED: u8 = 2;

#[derive(Default)]
pub(crate) struct Gate {
    state: AtomicU8,
    /// Someone found the gate closed, and is owed a chance before it closes again.
    owed: AtomicBool,
}

pub(crate) enum Passage {
    Open,
    Held,
    Condemned,
}

impl Gate {
    #[inline]
    pub(crate) fn passage(&self) -> Passage {
        match self.state.load(Ordering::Acquire) {
            0 => Passage::Open,
            CONDEMNED => Passage::Condemned,
            _ => Passage::Held,
        }
    }

    pub(crate) fn turned_away(&self) {
        if !self.owed.load(Ordering::Relaxed) {
            self.owed.store(true, Ordering::Relaxed);
        }
    }

    /// Fails if the gate is held, or once after someone was turned away: without that, a stream
    /// of multi-key commands would shut the other workers out.
    pub(crate) fn close(&self) -> bool {
        if self.owed.load(Ordering::Relaxed) && self.owed.swap(false, Ordering::Relaxed) {
            return false;
        }
        self.close_at_once()
    }

    pub(crate) fn close_at_once(&self) -> bool {
        self.state.fetch_or(HELD, Ordering::SeqCst) & HELD == 0
    }

    pub(crate) fn open(&self) {
        self.state.fetch_and(!HELD, Ordering::SeqCst);
    }

    pub(crate) fn condemn(&self) {
        self.state.fetch_or(CONDEMNED, Ordering::SeqCst);
    }

    /// Takes on the duty to empty the tenant, if it is still to do. The caller holds the gate.
    pub(crate) fn take_condemnation(&self) -> bool {
        self.state.fetch_and(!CONDEMNED, Ordering::SeqCst) & CONDEMNED != 0
    }
}
