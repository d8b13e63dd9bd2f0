//! A unit that stands for an item in a simulation, so that the real policies can rank it.

use std::mem::MaybeUninit;
use std::ptr;

use super::unit::{Kind, NODE, Node, Queue, Unit};
use crate::entry::{Draft, Placement};
use crate::key::{Db, Key};
use crate::value::{Meta, Value};

/// A node and an item with a header, an expiry and an id. It is not on the items' heap, which a
/// tenant of the segment backend may never need. Zeroing it would bypass glibc's fast path.
type Block = MaybeUninit<[u64; NODE / 8 + 3]>;

/// Its owner takes the unit out of every order before dropping it, or drops the order too.
pub(crate) struct Dummy(Unit);

impl Dummy {
    pub(crate) fn new(id: u64, bytes: u64, expires: Option<u64>, queue: Queue) -> Self {
        let (name, meta) = (id.to_le_bytes(), Meta { expires, ..Meta::default() });
        let key = Key::with_hash(Db::default(), &name, id);
        let draft = Draft::new(key, Value::Bytes(&[]), meta, Placement::Single, false);
        assert!(NODE + draft.size() <= size_of::<Block>());
        let block = Box::into_raw(Box::new(Block::uninit())).expose_provenance();
        // SAFETY: the block is new, aligned, and large enough for both.
        let unit = unsafe {
            draft.write(block + NODE);
            Unit::start(block, Node::new(Kind::Heap, queue))
        };
        unit.set_weight(bytes);
        Self(unit)
    }

    pub(crate) fn unit(&self) -> Unit {
        self.0
    }

    pub(crate) fn id_of(unit: Unit) -> u64 {
        u64::from_le_bytes((*unit.entry().key()).try_into().expect("the unit is a dummy"))
    }
}

impl Drop for Dummy {
    fn drop(&mut self) {
        // SAFETY: it is the block of `new`. It was never in an index, and no order follows it now.
        drop(unsafe { Box::from_raw(ptr::with_exposed_provenance_mut::<Block>(self.0.address())) });
    }
}
