//! Containers of units, from which any unit can be taken at once. None ever moves all that it
//! holds, so a write to a large tenant never pays for a large copy.

mod deque;
mod heap;
mod list;

pub(crate) use deque::Deque;
pub(crate) use heap::{ByRank, ByTimer, Heap};
pub(crate) use list::{Linked, List};
