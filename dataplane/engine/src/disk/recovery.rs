//! Rebuilds a shelf's index from its files.
//!
//! It goes from the newest record to the oldest, so each tombstone is known before its item. It stops
//! at the first segment that cannot be read, since that may have had tombstones for any older one.

use std::collections::{BTreeSet, HashSet, VecDeque};
use std::fs;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use super::format::{self, BLOCK, Flaw, Head, Kind, LABEL, Label, Line, Place};
use super::log::Position;
use super::segment::Segment;
use super::slots::{SHARDS, Slot};
use super::space::MOST_SEGMENTS;
use super::{Print, Shelf, mark, table, tier};
use crate::key::Db;
use crate::tenant::State;

/// A place has 40 bits for its segment's number, and the log must have room to go on.
const LAST_NUMBER: u64 = 1 << 39;
/// What an item takes in the index, with its share of a page.
const BYTES_AN_ITEM: u64 = 13;

#[derive(Default)]
struct Replay {
    now: u64,
    /// Tombstones cover the items that expire by this time.
    buried_until: u64,
    /// An item has expired that none covers.
    has_unburied: bool,
    dead: HashSet<Place>,
    flushed: [bool; Db::COUNT],
    /// By shard and database, newest first. Sorting them once is far faster than inserting each.
    found: [[Vec<Slot>; Db::COUNT]; SHARDS],
    items: u64,
    kept: VecDeque<Arc<Segment>>,
}

impl Shelf {
    /// An error means that files which must not count could not be deleted.
    pub(super) fn recover(&self, state: &State) -> io::Result<()> {
        let began = Instant::now();
        let names = match fs::read_dir(&self.folder) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
            entries => {
                entries?.map(|entry| Ok(entry?.file_name())).collect::<io::Result<Vec<_>>>()?
            }
        };
        let mut numbers =
            BTreeSet::from_iter(names.iter().filter_map(|name| Segment::number_of(name.to_str()?)));
        let mut replay = Replay { now: self.tier.core.now(), ..Replay::default() };
        if let (Some((end, id)), Some(&oldest)) = (self.trusted_mark(), numbers.first()) {
            self.replay(state, oldest, end, id, &mut replay);
            self.log.lock().id = if replay.kept.is_empty() { self.tier.core.secret() } else { id };
        }
        let Some(newest) = replay.kept.back().map(|segment| segment.number) else {
            return tier::unless_gone(fs::remove_dir_all(&self.folder));
        };
        numbers.retain(|number| !(replay.kept[0].number..=newest).contains(number));
        let mut log = self.log.lock();
        (log.segments, log.next_number) = (replay.kept, newest + 1);
        drop(log);
        self.newest.store(newest, Relaxed);
        *self.marked.lock() = (newest, 0);
        let mut losers = Vec::new();
        for (shard, databases) in replay.found.into_iter().enumerate() {
            for (db, found) in Db::all().zip(databases).filter(|(_, found)| !found.is_empty()) {
                losers.extend(self.shard(Print::first_of(shard)).restore(db, found));
            }
        }
        self.rebuild_filter(self.items());

        numbers.iter().try_for_each(|&it| fs::remove_file(Segment::path(&self.folder, it)))?;
        for slot in losers {
            self.append(Head::tombstone(slot.place(newest)), &[], table::NO_VALUE);
        }
        if replay.has_unburied {
            self.log.lock().note_expiry(replay.now);
        }
        self.write_mark(true)?;
        let (folder, items, bytes) = (self.folder.display(), self.items(), self.bytes());
        tracing::info!(%folder, items, bytes, took = ?began.elapsed(), "read the disk tier's index");
        Ok(())
    }

    /// How far the log is durable, and its identity.
    fn trusted_mark(&self) -> Option<(Position, u64)> {
        let folder = self.folder.display();
        let [segment, offset, run, id] = match mark::read_label(&self.mark_path(), Label::Mark) {
            Ok(words) => words,
            Err(error) if error.kind() == ErrorKind::NotFound => return None,
            Err(error) => {
                self.tier.errors.fetch_add(1, Relaxed);
                tracing::error!(%folder, %error, "dropping the disk tier's items: cannot read `mark`");
                return None;
            }
        };
        if self.tier.succession.as_ref().is_some_and(|it| run.wrapping_add(1) != it.run) {
            tracing::warn!(%folder, "dropping the disk tier's items: the server has run without them");
            return None;
        }
        (segment < LAST_NUMBER).then_some(((segment, offset), id))
    }

    fn replay(&self, state: &State, oldest: u64, end: Position, id: u64, replay: &mut Replay) {
        let numbers = (oldest..end.0 + u64::from(end.1 > 0)).rev().take(MOST_SEGMENTS as usize);
        for number in numbers {
            let segment = Arc::new(Segment::new(number, 0));
            let footer = self.reopen(&segment, id, (number == end.0).then_some(end.1));
            let applied = footer.and_then(|footer| {
                let lines = format::lines(&footer).collect::<Result<Vec<_>, _>>()?;
                self.resize(&segment, segment.file()?.metadata()?.len());
                self.apply(state, &segment, &lines, replay);
                Ok(())
            });
            if let Err(error) = applied {
                self.tier.errors.fetch_add(1, Relaxed);
                let file = Segment::path(&self.folder, number);
                let lost = "dropping a file of the disk tier, and its tenant's older ones";
                return tracing::error!(file = %file.display(), %error, "{lost}");
            }
            replay.kept.push_front(segment);
            if replay.items * BYTES_AN_ITEM > self.memory_limit() / 2 {
                return;
            }
        }
    }

    /// Gives the segment's lines. One that was open is cut off at `end`, and gets its footer.
    fn reopen(&self, segment: &Segment, id: u64, end: Option<u64>) -> io::Result<Vec<u8>> {
        segment.open(&self.folder, self.tier.is_direct, false)?;
        let label = Label::Segment.read(segment.read(0, LABEL as u64, BLOCK)?.as_slice())?;
        if label[..2] != [segment.number, id] {
            return Err(io::Error::other("it belongs elsewhere"));
        }
        let Some(end) = end else { return Ok(segment.read_footer()?.as_slice().to_vec()) };
        if !end.is_multiple_of(BLOCK) || end > segment.file()?.metadata()?.len() {
            return Err(Flaw::Short.into());
        }
        let lines = segment.scan(end)?;
        segment.write_footer(end, &lines)?;
        Ok(lines)
    }

    fn apply(&self, state: &State, segment: &Segment, lines: &[Line<'_>], replay: &mut Replay) {
        for Line { offset, head, key } in lines.iter().rev() {
            let (place, expires) = (Place::new(segment.number, *offset), head.meta.expires);
            let expires_by = |time| expires.is_some_and(|at| at <= time);
            match head.kind {
                Kind::Tombstone if let Some(of) = expires => drop(replay.dead.insert(Place(of))),
                Kind::Tombstone => {
                    let time = (*key).try_into().map_or(0, u64::from_le_bytes);
                    replay.buried_until = replay.buried_until.max(time);
                }
                Kind::Flush => replay.flushed[head.db.index()] = true,
                Kind::Item if replay.dead.remove(&place) || replay.flushed[head.db.index()] => {}
                Kind::Item if expires_by(replay.buried_until) => {}
                Kind::Item if expires_by(replay.now) => replay.has_unburied = true,
                Kind::Item => {
                    segment.count_item(expires);
                    let print = Print::of(state.hash(key));
                    let slot = Slot::new(print, place, head.size(), expires.is_some());
                    replay.found[print.shard()][head.db.index()].push(slot);
                    replay.items += 1;
                }
            }
        }
    }
}
