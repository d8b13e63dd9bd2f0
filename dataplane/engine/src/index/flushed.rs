//! The index of a flushed database, which still owns its items until they are released.

use super::directory::Detached;
use super::table::Table;
use crate::entry::Entry;
use crate::epoch::Pin;
use crate::memory::prefetch;

/// Buckets for one step.
const STEP: usize = 32;

pub(crate) struct Flushed {
    tables: Detached,
    /// The table that is partly done, and its next bucket.
    current: Option<(Box<Table>, usize)>,
}

impl Flushed {
    pub(super) fn new(tables: Detached) -> Self {
        Self { tables, current: None }
    }

    /// Gives up some more items. False once there are none.
    pub(crate) fn step(&mut self, pin: &Pin, mut release: impl FnMut(Entry<'_>)) -> bool {
        let next = self.current.take().or_else(|| Some((self.tables.next()?, 0)));
        let Some((table, start)) = next else { return false };
        let end = table.buckets.len().min(start + STEP);
        let cells = table.buckets[start..end].iter().flat_map(|bucket| &bucket.0);
        let slots = cells.map(|cell| cell.get()).filter(|slot| !slot.is_empty());
        slots.clone().for_each(|slot| prefetch(slot.address()));
        slots.for_each(|slot| release(slot.entry(pin)));
        if end < table.buckets.len() {
            self.current = Some((table, end));
        }
        true
    }
}
