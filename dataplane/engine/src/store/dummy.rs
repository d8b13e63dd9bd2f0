//! A unit that stands for an item in a simulation, so that the real policies can rank it.

use super::unit::{Kind, Queue, Unit};
use crate::entry::{Draft, Placement};
use crate::key::{Db, Key};
use crate::value::{Meta, Value};

/// Its owner takes the unit out of every order before dropping it, or drops the order too.
pub(crate) struct Dummy(Unit);

impl Dummy {
    pub(crate) fn new(id: u64, bytes: u64, expires: Option<u64>, queue: Queue) -> Option<Self> {
        let (name, meta) = (id.to_le_bytes(), Meta { expires, ..Meta::default() });
        let key = Key::with_hash(Db::default(), &name, id);
        let draft = Draft::new(key, Value::Bytes(&[]), meta, Placement::Single, false);
        let unit = Unit::on_heap(&draft, Kind::Heap, queue)?;
        unit.set_weight(bytes);
        Some(Self(unit))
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
        // SAFETY: it was never in an index, and no order follows it after this.
        unsafe { self.0.free_from_heap() };
    }
}
