//! What a snapshot needs from the owner of the engine's objects, who alone knows what is in them.

use super::Result;
use super::record::{Element, Kind};
use crate::access::{Access, WriteError};
use crate::value::Object;

pub trait Collections: Sync {
    /// Takes constant time. `None` if the object is empty.
    fn freeze(&self, object: &Object) -> Option<Box<dyn Frozen>>;

    /// An empty collection. `None` for a kind that is not one.
    fn begin(&self, kind: Kind) -> Option<Box<dyn Growing>>;
}

/// A collection as it was, which can be walked while the live one changes.
pub trait Frozen {
    fn kind(&self) -> Kind;

    fn each(&self, visit: &mut dyn FnMut(Element<'_>) -> Result<()>) -> Result<()>;

    /// Frees some of what only it has kept alive. True if there is more.
    fn release(&mut self, access: &Access<'_>) -> bool;
}

/// A collection that is being loaded.
pub trait Growing {
    fn add(&mut self, element: Element<'_>);

    /// The bytes that it takes on the heap.
    fn memory(&self) -> u64;

    /// Takes constant time.
    fn to_object(&self, access: &Access<'_>) -> Result<Object, WriteError>;
}
