//! What a memcache or HTTP request has to work with. Both see the strings of database 0.

use larder_engine::internal::{Access, Entry, Key, Need, WriteError};

use crate::budget::Budget;
use crate::replies::Replies;
use crate::session::{Server, Stop};
use crate::staging::Step;
use crate::tenant::Tenant;

/// One step of one request. Entries borrow for `'a`, so they can be held while a reply is written.
pub struct Job<'a> {
    pub cache: &'a Access<'a>,
    pub tenant: &'a Tenant,
    pub server: &'a Server,
    pub may_write: bool,
    pub replies: Replies<'a>,
    pub budget: &'a mut Budget,
}

/// Why a step ended with no reply.
pub enum Halt {
    /// The request is to be given again.
    Suspended(Stop),
    /// The tenant has no room for the item.
    Full,
    /// It never will have.
    TooLarge,
}

impl Job<'_> {
    /// Appends an entry's string to the reply. A long one is not copied until it can be sent.
    #[inline]
    pub fn send_value(&mut self, entry: Entry<'_>) {
        let value = entry.value();
        self.replies.string(self.cache, value, 0..value.len().unwrap_or(0));
    }

    /// Suspends the request until the key has been read, if it is on disk.
    #[inline]
    pub fn fetch(&mut self, key: &Key<'_>, need: Option<Need>) -> Result<(), Halt> {
        let Some(need) = need.filter(|_| self.cache.has_disk()) else { return Ok(()) };
        self.cache.expect(need);
        self.budget.charge_keys(1);
        if self.cache.fetch(key)? { Ok(()) } else { Err(Halt::Suspended(Stop::Read)) }
    }

    /// Ends the request's hold on what it has fetched.
    #[inline]
    pub fn release(&self) {
        if self.cache.has_disk() {
            self.cache.release();
        }
    }
}

impl Step for Job<'_> {
    type Halt = Halt;

    fn cache(&self) -> &Access<'_> {
        self.cache
    }

    fn budget(&mut self) -> &mut Budget {
        self.budget
    }

    fn pause(&self) -> Result<(), Halt> {
        if self.budget.is_spent() { Err(Halt::Suspended(Stop::Yield)) } else { Ok(()) }
    }
}

impl From<WriteError> for Halt {
    fn from(error: WriteError) -> Self {
        match error {
            WriteError::Busy => Self::Suspended(Stop::Retry),
            WriteError::Full => Self::Full,
            WriteError::TooLarge => Self::TooLarge,
        }
    }
}
