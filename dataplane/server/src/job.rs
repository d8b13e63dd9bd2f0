//! What a memcache or HTTP request has to work with. Both see the strings of database 0.

use larder_engine::internal::{Access, Entry, Value, WriteError};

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
        match entry.value() {
            Value::Bytes(bytes) => self.replies.buffer().extend_from_slice(bytes),
            Value::Blob(blob) => self.replies.blob(blob, 0..blob.len()),
            Value::Object(_) => {}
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
