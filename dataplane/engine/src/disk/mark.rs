//! Makes a log durable, and notes how far. Only what lies before the mark counts after a restart,
//! so the order in which threads and the drive wrote the rest does not matter.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::Instant;

use super::Shelf;
use super::format::{LABEL, Label};
use super::log::Position;
use super::tier::{self, Tier};
use crate::snapshot::sync_folder;

pub(super) fn run(tier: &Tier) {
    let mut began = Instant::now();
    while !tier.is_off() {
        match tier.options.sync_interval.checked_sub(began.elapsed()) {
            Some(left) => thread::park_timeout(left),
            None => {
                began = Instant::now();
                sync_all(tier, false);
            }
        }
    }
}

pub(super) fn drain_all(tier: &Tier, closes: bool) {
    tier.shelves().iter().for_each(|shelf| shelf.bury_expired(&mut shelf.log.lock()));
    sync_all(tier, closes);
}

fn sync_all(tier: &Tier, closes: bool) {
    let shelves = tier.shelves();
    let ends = Vec::from_iter(shelves.iter().map(|shelf| shelf.seal(closes)));
    shelves.iter().zip(ends).for_each(|(shelf, end)| shelf.drain_to(end));
    tier.wear.save(tier.core.now());
}

pub(super) fn read_label(path: &Path, label: Label) -> io::Result<[u64; 4]> {
    let mut bytes = Vec::new();
    File::open(path)?.take(LABEL as u64).read_to_end(&mut bytes)?;
    Ok(label.read(&bytes)?)
}

impl Shelf {
    /// Returns when all that came before is durable, or can never be read again.
    pub(crate) fn drain(&self) {
        self.bury_expired(&mut self.log.lock());
        self.drain_to(self.seal(false));
    }

    fn seal(&self, closes: bool) -> Position {
        let mut log = self.log.lock();
        match closes {
            _ if self.is_off() => {}
            true => self.close_segment(&mut log),
            false => self.seal_table(&mut log),
        }
        log.sealed()
    }

    fn drain_to(&self, end: Position) {
        self.flushed.wait_while(&mut self.log.lock(), |log| log.written() < end && !self.is_off());
        if let Err(error) = self.write_mark(false) {
            self.tier.fail(&self.mark_path(), &error);
        }
        self.tier.await_failure();
    }

    pub(super) fn mark_path(&self) -> PathBuf {
        self.folder.join("mark")
    }

    /// Unless `always`, it writes none that says the same as the last.
    pub(super) fn write_mark(&self, always: bool) -> io::Result<()> {
        let mut marked = self.marked.lock();
        let log = self.log.lock();
        let (position, id) = (log.written(), log.id);
        // A table that was given up counts as written, but only once the shelf is off.
        if self.is_off() || (position == *marked && !always) {
            return Ok(());
        }
        let segments = log.segments.iter().rev().take_while(|it| it.number >= marked.0);
        let segments = Vec::from_iter(segments.cloned());
        drop(log);

        let (mark, syncs) = (tier::open_small(&self.mark_path())?, self.tier.options.sync);
        if syncs {
            segments.iter().flat_map(|it| it.file()).try_for_each(File::sync_data)?;
            if position.0 != marked.0 || marked.1 == 0 {
                sync_folder(&self.folder)?;
            }
        }
        let run = self.tier.succession.as_ref().map_or(0, |it| it.run);
        mark.write_all_at(&Label::Mark.write([position.0, position.1, run, id]), 0)?;
        if syncs {
            mark.sync_data()?;
        }
        *marked = position;
        Ok(())
    }

    /// Makes the files worthless, as far as a failing disk allows. The shelf is off.
    pub(super) fn remove_mark(&self) {
        let _unused = self.marked.lock();
        let _ = fs::remove_file(self.mark_path()).and_then(|()| sync_folder(&self.folder));
    }
}
