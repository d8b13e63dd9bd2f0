//! Hashes, lists, sets and sorted sets.
//!
//! All four are made of one structure, the [`Sequence`]: records packed into pages, under a tree
//! that counts them. So they share these properties:
//!
//! - A small one is a single page, which is a single allocation.
//! - Finding a record by name takes a bounded number of steps through a hash trie, and by rank or
//!   score logarithmic time. A change moves a few pages at most: nothing is ever rehashed or
//!   copied whole.
//! - A clone takes constant time, and later changes do not show in it. A reader can therefore
//!   walk a collection of any size, as it was at one instant, without holding up its writers.
//! - The memory that one takes is known in constant time. It includes what its clones keep alive,
//!   but for 32 KiB each.

#![forbid(unsafe_code)]

mod collection;
mod hashed;
mod list;
mod memory;
mod record;
mod sample;
mod sequence;
mod sorted_set;
mod table;

pub use collection::{Collection, Kind, Scan};
pub use list::{End, List};
pub use memory::growth;
pub use record::{Record, Shared, Text};
pub use sample::Sample;
pub use sequence::{Reader, Remains, Sequence};
pub use sorted_set::SortedSet;
pub use table::{Hash, Set, Table};
