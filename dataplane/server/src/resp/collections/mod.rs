//! How commands reach hashes, lists, sets and sorted sets.
//!
//! Each is an object of the engine, behind a lock that is only ever held for a short step.
//!
//! - A read starts under the lock. If it turns out long, it goes on from a snapshot.
//! - A short change is made under the lock. A long one closes the gate, and goes in slices.
//! - A missing key looks like an empty collection, and a collection that is emptied loses its key.
//!
//! Nothing here waits for room while it holds a stored object, whose memory might be that room.

mod arguments;
mod body;
mod builder;
mod edit;
mod listing;
mod pace;
mod pop;
mod saved;
mod sliced;
mod view;

pub use arguments::{Tally, edit_each, room_for_name};
pub use body::{Locked, type_name};
pub use builder::{Builder, copy};
pub use edit::{Edit, edit, edit_at_once};
pub use listing::{Header, Listing, Part, Picks};
pub use pace::{LOOKUP, Pace, VISIT};
pub use pop::pop;
pub use saved::SavedCollections;
pub use view::View;
