//! The disk tier. docs/disk.md describes its behaviour and its files.
//!
//! A string is in memory or on disk, never both. Each tenant has a [`Shelf`]: an index of `slots`
//! behind a `filter`, and a `log` of `segment` files that are written from memtables (`table`) by
//! the threads of `flush`. `mark` makes the log durable, `recovery` reads it at the start, and
//! `space` and `upkeep` shorten it. Callers `fetch` records through the `reader`, or stream a `far`
//! value. `access/disk.rs` joins all this to memory.
//!
//! Locks are taken in this order: the store or a lane, a shard of the index, the log.

mod far;
mod fetch;
mod filter;
mod flush;
mod format;
mod log;
mod mark;
mod options;
mod queue;
#[allow(unsafe_code)]
mod raw;
mod reader;
mod recovery;
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
mod ring;
mod segment;
mod shard;
mod shelf;
mod slots;
mod space;
mod table;
mod ticket;
mod tier;
mod upkeep;
mod wear;

use std::fs::{self, File};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::{self, JoinHandle};
use std::{fmt, io};

pub use far::{Far, Flow, Stream};
pub use fetch::{Need, Reads};
pub(crate) use fetch::{Order, Urgency};
pub(crate) use format::Place;
pub use options::{DiskIo, DiskOptions};
pub(crate) use shard::{Cause, Shard, Spot};
pub use shelf::DiskStats;
pub(crate) use shelf::Shelf;
pub(crate) use slots::Print;
pub use space::most_files;

use crate::engine::Engine;
use crate::tenant::Tenant;
use tier::Tier;

/// A tenant's folder has this before its name.
const PREFIX: &str = "tenant-";

/// An open tier. Dropping it writes what waits, and ends its threads.
pub struct Disk {
    tier: Arc<Tier>,
    threads: Vec<JoinHandle<()>>,
    _lock: File,
}

/// Ties the files to the starts of a server. Without the tier, a start may change keys that the
/// files have, so they count only in the very next one.
pub struct Succession {
    pub run: u64,
    /// Called when the tier fails. It makes sure that no start is this one's successor.
    pub interrupt: Box<dyn Fn() + Send + Sync>,
}

impl Disk {
    /// Its threads inherit the caller's CPUs.
    pub fn open(
        engine: &Engine,
        options: DiskOptions,
        succession: Option<Succession>,
    ) -> io::Result<Self> {
        let lock = tier::lock(&options.path)?;
        let tier = Arc::new(Tier::new(engine.core().clone(), options, succession));
        let mut disk = Self { tier: tier.clone(), threads: Vec::new(), _lock: lock };
        let mut spawn = |name: &str, work: Box<dyn FnOnce(&Tier) + Send>| {
            let (tier, thread) = (tier.clone(), thread::Builder::new().name(name.into()));
            thread.spawn(move || work(&tier)).map(|thread| disk.threads.push(thread))
        };
        for _ in 0..tier.options.flush_threads {
            spawn("disk-write", Box::new(flush::run))?;
        }
        for work in tier.reader.threads() {
            spawn("disk-read", work)?;
        }
        spawn("disk-sync", Box::new(mark::run))?;
        spawn("disk-upkeep", Box::new(upkeep::run))?;
        Ok(disk)
    }

    /// Gives a tenant that is still empty its part of the tier, with what is there from before.
    /// `name` is fit for a file.
    pub fn attach(&self, tenant: &Tenant, name: &str) {
        let folder = self.tier.options.path.join(format!("{PREFIX}{name}"));
        let shelf = Shelf::new(self.tier.clone(), &tenant.0, folder);
        let recovered = if self.tier.is_off() { Ok(()) } else { shelf.recover(&tenant.0) };
        self.tier.shelves.write().push(shelf.clone());
        if let Err(error) = recovered {
            self.tier.fail(&shelf.folder, &error);
        }
        tenant.0.shelf.get_or_init(|| shelf);
    }

    /// Deletes the folders of tenants that are not attached.
    pub fn prune(&self) {
        let shelves = self.tier.shelves();
        for entry in fs::read_dir(&self.tier.options.path).into_iter().flatten().flatten() {
            let is_ours = entry.file_name().to_str().is_some_and(|name| name.starts_with(PREFIX));
            if is_ours && !shelves.iter().any(|shelf| shelf.folder == entry.path()) {
                self.tier.remove_folder(&entry.path());
            }
        }
    }

    /// Returns when all that came before is durable, or at once if the tier is off.
    pub fn drain(&self) {
        mark::drain_all(&self.tier, false);
    }

    /// The same, but it also ends the open files, so that the next start need not scan them.
    pub fn finish(&self) {
        mark::drain_all(&self.tier, true);
    }

    /// What turned the tier off.
    pub fn failure(&self) -> Option<&str> {
        self.tier.failure()
    }

    /// Reads and writes that failed, and damage that was found.
    pub fn errors(&self) -> u64 {
        self.tier.errors.load(Relaxed)
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        self.finish();
        self.tier.close();
        for thread in self.threads.drain(..) {
            thread.thread().unpark();
            let _ = thread.join();
        }
        // They refer to the tier.
        self.tier.shelves.write().clear();
    }
}

impl fmt::Debug for Disk {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Disk").field(&self.tier.options.path).finish()
    }
}
