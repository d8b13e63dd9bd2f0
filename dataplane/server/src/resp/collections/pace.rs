//! When work on a collection has to pause.

use crate::budget::Work;
use crate::resp::{Call, Halt, Outcome};

/// About what it costs to find, add or remove a record, apart from its bytes.
pub const LOOKUP: Work = 200;

/// The same for stepping from one record to the next.
pub const VISIT: Work = 40;

/// The work that a command may do in one go, with a collection locked.
pub const AT_ONCE: Work = 64_000;

#[derive(Clone, Copy)]
pub enum Pace {
    /// The work is known to be short, and must not be interrupted.
    Unbroken,
    /// Until the budget has fallen to this, whatever the state of the turn.
    Until(Work),
    /// As in any task.
    Sliced,
}

impl Pace {
    #[inline]
    pub fn at_once(call: &Call) -> Self {
        Self::Until(call.budget.left() - AT_ONCE)
    }

    #[inline]
    pub fn pause(self, call: &Call) -> Outcome {
        match self {
            Self::Until(floor) if call.budget.left() < floor => Err(Halt::Yield),
            Self::Unbroken | Self::Until(_) => Ok(()),
            Self::Sliced => call.pause(),
        }
    }
}
