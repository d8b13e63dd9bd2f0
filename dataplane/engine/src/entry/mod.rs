//! An item as it lies in memory.

mod header;
#[allow(unsafe_code)]
mod layout;
mod packing;

pub use layout::Entry;
pub(crate) use layout::{Draft, Placement};
pub use packing::StoredKey;
