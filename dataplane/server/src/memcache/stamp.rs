//! An item's CAS value, and the marks of the meta commands, in the engine's one word for them.
//!
//! ```text
//! | stale: 1 | taken: 1 | CAS value: 62 |
//! ```
//!
//! An item gets a CAS value when a client first asks for one. Every other write, in any protocol,
//! leaves the word zero, which matches nothing.

use crate::tenant::Tenant;

const STALE: u64 = 1 << 63;
const TAKEN: u64 = 1 << 62;

#[derive(Clone, Copy, Default)]
pub struct Stamp {
    pub cas: u64,
    pub stale: bool,
    /// A client has been told to refresh the item.
    pub taken: bool,
}

impl Stamp {
    #[inline]
    pub fn of(word: u64) -> Self {
        Self { cas: word & (TAKEN - 1), stale: word & STALE != 0, taken: word & TAKEN != 0 }
    }

    pub fn fresh(tenant: &Tenant) -> Self {
        Self { cas: tenant.cache.next_cas() & (TAKEN - 1), ..Self::default() }
    }

    #[inline]
    pub fn word(self) -> u64 {
        self.cas | if self.stale { STALE } else { 0 } | if self.taken { TAKEN } else { 0 }
    }

    pub fn matches(self, cas: u64) -> bool {
        self.cas == cas && cas != 0
    }
}
