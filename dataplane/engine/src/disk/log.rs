//! A tenant's records in the order of their making. Appending only fills a memtable.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::Shelf;
use super::format::{BLOCK, Head, Kind, LABEL, LARGEST_FOOTER, LINE, Label, Place, footer_size};
use super::options::{LARGEST_SEGMENT, LEAST_SEGMENT};
use super::segment::Segment;
use super::table::{NO_VALUE, Table};
use crate::entry::Loan;
use crate::memory::Charge;
use crate::value::Value;

/// A tenant's segments grow from this size with what it holds, so that a small one takes little.
const FIRST_SEGMENT: u64 = 1 << 20;

/// A segment's number, and an offset in it.
pub(super) type Position = (u64, u64);

pub(super) struct Log {
    /// Tells its files from those of any other log.
    pub(super) id: u64,
    /// The oldest first. Their numbers have no gap.
    pub(super) segments: VecDeque<Arc<Segment>>,
    /// So many of them are deleted, and wait for the index to forget their items.
    pub(super) retired: usize,
    pub(super) next_number: u64,
    /// The last segment, while it takes records.
    open: Option<Open>,
    /// In order.
    flushing: VecDeque<Arc<Table>>,
    /// The time for a tombstone of expired items that is yet to be written.
    unburied: Option<u64>,
}

struct Open {
    table: Table,
    footer: Vec<u8>,
    longest_footer: usize,
    /// For the footer.
    charge: Charge,
}

/// Where a record can be had.
pub(super) enum Source {
    Memory(Loan),
    File(Arc<Segment>),
}

impl Log {
    pub(super) fn new(id: u64) -> Self {
        let (segments, flushing) = Default::default();
        Self { id, segments, retired: 0, next_number: 0, open: None, flushing, unburied: None }
    }

    /// Where the open memtable starts, or the next one will.
    pub(super) fn sealed(&self) -> Position {
        self.open.as_ref().map_or((self.next_number, 0), |open| start_of(&open.table))
    }

    /// All before it is in the files.
    pub(super) fn written(&self) -> Position {
        self.flushing.front().map_or(self.sealed(), |table| start_of(table))
    }

    pub(super) fn is_flushing(&self) -> bool {
        !self.flushing.is_empty()
    }

    pub(super) fn source(&self, place: Place) -> Option<Source> {
        let tables = self.flushing.iter().map(|table| &**table);
        match tables.chain(self.open.iter().map(|open| &open.table)).find(|it| it.has(place)) {
            Some(table) => table.lend(place).map(Source::Memory),
            None => self.segment(place).cloned().map(Source::File),
        }
    }

    /// The lines so far, if this segment is the open one.
    pub(super) fn open_footer(&self, segment: &Segment) -> Option<&[u8]> {
        let open = self.open.as_ref().filter(|open| open.table.segment.number == segment.number);
        open.map(|open| &open.footer[..])
    }

    /// Comes before the index forgets expired items. Were the clock set back, the next start would
    /// otherwise find them alive, whatever has been written to their keys since.
    ///
    /// Their tombstone waits for the next record or drain, so that an idle log does not grow.
    pub(super) fn note_expiry(&mut self, now: u64) {
        self.unburied = self.unburied.max(Some(now));
    }

    pub(super) fn count_dead(&self, place: Place) {
        if let Some(Segment { live, .. }) = self.segment(place).map(|it| &**it) {
            live.store(live.load(Relaxed).saturating_sub(1), Relaxed);
        }
    }

    fn segment(&self, place: Place) -> Option<&Arc<Segment>> {
        self.segments.get(place.segment().checked_sub(self.segments.front()?.number)? as usize)
    }
}

impl Shelf {
    /// `None` if the shelf is off.
    pub(super) fn append(&self, head: Head, key: &[u8], value: Value<'_>) -> Option<Place> {
        let mut log = self.log.lock();
        self.bury_expired(&mut log);
        self.push(&mut log, head, key, value)
    }

    /// Writes the tombstone that [`Log::note_expiry`] has left waiting.
    pub(super) fn bury_expired(&self, log: &mut Log) {
        if let Some(now) = log.unburied.take().filter(|_| !log.segments.is_empty()) {
            let (head, key) = Head::tombstone_of_expired(now);
            self.push(log, head, &key, NO_VALUE);
        }
    }

    fn push(&self, log: &mut Log, head: Head, key: &[u8], value: Value<'_>) -> Option<Place> {
        if self.is_off() {
            return None;
        }
        if log.open.as_ref().is_some_and(|open| !open.fits(&head)) {
            self.close_segment(log);
        }
        let mut open = log.open.take().unwrap_or_else(|| self.begin_segment(log, &head));
        head.write_line(open.table.end, key, &mut open.footer);
        open.charge.set(open.footer.capacity() as u64);
        let place = open.table.push(head, key, value);
        match (head.kind, head.meta.expires) {
            (Kind::Item, expires) => open.table.segment.count_item(expires),
            (Kind::Tombstone, Some(of)) => log.count_dead(Place(of)),
            (Kind::Tombstone | Kind::Flush, _) => {}
        }
        self.add_pending(head.size());
        self.tier.wear.add(head.size() + (LINE + key.len()) as u64);
        if log.open.insert(open).table.len() >= self.tier.options.memtable_size {
            self.seal_table(log);
        }
        Some(place)
    }

    /// Sends the open memtable on its way, unless it is empty.
    pub(super) fn seal_table(&self, log: &mut Log) {
        let Some(Open { table, .. }) = log.open.as_mut().filter(|it| it.table.len() > 0) else {
            return;
        };
        let next = Table::new(table.segment.clone(), table.padded_end());
        let sealed = std::mem::replace(table, next);
        self.send(log, sealed);
    }

    pub(super) fn close_segment(&self, log: &mut Log) {
        if let Some(Open { mut table, footer, .. }) = log.open.take() {
            table.footer = Some(footer);
            self.send(log, table);
        }
    }

    /// For the thread that has written the table, or has given it up.
    pub(super) fn finish_table(&self, table: &Arc<Table>) {
        let mut log = self.log.lock();
        log.flushing.retain(|other| !Arc::ptr_eq(other, table));
        self.subtract_pending(table.len());
        self.flushed.notify_all();
    }

    fn send(&self, log: &mut Log, table: Table) {
        self.tier.wear.add(table.padded_end() - table.end);
        let table = Arc::new(table);
        log.flushing.push_back(table.clone());
        self.tier.backlog.push(self.arc(), table);
    }

    /// It has room for `first`, however large.
    fn begin_segment(&self, log: &mut Log, first: &Head) -> Open {
        let usual = (self.bytes() / 4).max(FIRST_SEGMENT).min(self.tier.options.segment_size);
        let usual = usual.min(self.limit() / 8).max(LEAST_SEGMENT) / BLOCK * BLOCK;
        // It may get nothing else, and older files would have to make room for it.
        let is_burial = first.kind == Kind::Tombstone && first.meta.expires.is_none();
        let usual = if is_burial { LEAST_SEGMENT } else { usual };
        let capacity = usual.max(room_for(LABEL as u64, 0, first));
        let segment = Arc::new(Segment::new(log.next_number, capacity));
        self.newest.store(segment.number, Relaxed);
        log.next_number += 1;
        log.segments.push_back(segment.clone());
        self.add_pending(LABEL as u64);
        let label = Label::Segment.write([segment.number, log.id, 0, 0]);
        Open {
            table: Table::first(segment, label),
            footer: Vec::new(),
            longest_footer: LARGEST_FOOTER.min(self.memory_limit() / 32) as usize,
            charge: Charge::force(&self.account, 0),
        }
    }
}

impl Open {
    fn fits(&self, head: &Head) -> bool {
        self.table.end < LARGEST_SEGMENT
            && self.footer.len() + LINE + head.key_len <= self.longest_footer
            && room_for(self.table.end, self.footer.len(), head) <= self.table.segment.capacity
    }
}

/// The size of a segment that has so many bytes of records and of lines, and then ends with `last`.
fn room_for(records: u64, lines: usize, last: &Head) -> u64 {
    (records + last.size()).next_multiple_of(BLOCK) + footer_size(lines + LINE + last.key_len)
}

fn start_of(table: &Table) -> Position {
    (table.segment.number, table.start)
}
