//! Walks the index in an order that moves cannot disturb: by position, and within a table by tag.
//!
//! A cursor is `position << 16 | tag`. If a table splits while a scan is inside it, the upper
//! half is walked from its start, so keys may repeat; none is missed.

use std::ops::RangeInclusive;

use super::Index;
use super::slot::{Slot, TAGS, position_of};
use crate::entry::Entry;
use crate::epoch::Pin;

/// A database of no more keys is scanned in one step, as programs written for Redis expect.
pub(crate) const SMALL_DATABASE: u64 = 128;
/// The most slots that one step looks at.
const STEP: usize = 16 << 10;
const LOOK_AHEAD: usize = 16;

impl Index {
    /// Adds about `count` slots to `found`, and gives the next cursor, or zero at the end.
    pub(crate) fn scan(
        &self,
        cursor: u64,
        count: usize,
        keys: u64,
        pin: &Pin,
        found: &mut Vec<Slot>,
    ) -> u64 {
        let wanted = if keys <= SMALL_DATABASE { STEP } else { count.clamp(1, STEP) };
        let per_table = (keys / self.tables().max(1) as u64).max(1);
        let width = (wanted as u64 * u64::from(TAGS)).div_ceil(per_table).min(TAGS.into()) as u32;
        let (mut position, mut first_tag) = (cursor >> 16, cursor as u32 % TAGS);
        let mut looked = 0;
        while let Ok(start) = u32::try_from(position) {
            if found.len() * 2 > wanted || looked >= STEP {
                return position << 16 | u64::from(first_tag);
            }
            let Some((table, latch)) = self.latch(start, pin) else { break };
            let tags = first_tag.max(1)..first_tag + width;
            let slots = table.cells().map(|cell| cell.get());
            slots.filter(|slot| tags.contains(&slot.tag())).for_each(|slot| found.push(slot));
            looked += table.slots();
            (position, first_tag) =
                if tags.end < TAGS { (position, tags.end) } else { (latch.span.end(), 0) };
        }
        0
    }

    /// Visits the items with these hashes. It has to hash all the items of their tables.
    pub(crate) fn scan_hashes<'a>(
        &'a self,
        hashes: RangeInclusive<u64>,
        pin: &'a Pin,
        hash_of: impl Fn(Entry<'a>) -> u64,
        visit: impl FnMut(Entry<'a>),
    ) {
        let (mut position, mut slots) = (u64::from(position_of(*hashes.start())), Vec::new());
        while position <= u64::from(position_of(*hashes.end())) {
            let Some((table, latch)) = self.latch(position as u32, pin) else { break };
            slots.extend(table.cells().map(|cell| cell.get()).filter(|slot| !slot.is_empty()));
            position = latch.span.end();
        }
        let entries = slots.iter().enumerate().map(|(at, slot)| {
            slots.get(at + LOOK_AHEAD).inspect(|later| crate::memory::prefetch(later.address()));
            slot.entry(pin)
        });
        entries.filter(|&entry| hashes.contains(&hash_of(entry))).for_each(visit);
    }

    /// The slots of one table from a random one on, until `take` accepts one. The tables after
    /// it follow, so this is `None` only if it accepts none at all, or none of very many.
    pub(crate) fn sample<T>(
        &self,
        random: u64,
        pin: &Pin,
        mut take: impl FnMut(Slot) -> Option<T>,
    ) -> Option<T> {
        let mut position = position_of(random);
        let (mut slots_left, mut refusals_left) = (STEP * 8, STEP / 16);
        for _ in 0..self.tables() {
            let (table, latch) = self.latch(position, pin)?;
            slots_left = slots_left.checked_sub(table.slots())?;
            // An odd stride visits every slot, and favours none for lying behind a gap.
            let (start, stride) = (random as usize, (random >> 16) as usize | 1);
            let slot_at =
                |step: usize| table.cell(start.wrapping_add(step.wrapping_mul(stride))).get();
            let slots = (0..table.slots()).map(slot_at);
            for slot in slots.filter(|slot| !slot.is_empty()) {
                refusals_left = refusals_left.checked_sub(1)?;
                if let Some(taken) = take(slot) {
                    return Some(taken);
                }
            }
            position = latch.span.end() as u32;
        }
        None
    }
}
