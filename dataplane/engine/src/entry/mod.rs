//! An item as it lies in memory.

mod header;
#[allow(unsafe_code)]
mod layout;
#[allow(unsafe_code)]
mod loan;
mod packing;

pub use layout::Entry;
pub(crate) use layout::{Draft, Placement};
pub(crate) use loan::Loan;
pub use packing::StoredKey;
