//! What all tenants' shelves share, and what becomes of them when the disk fails.

use std::fs::{self, DirBuilder, File, OpenOptions, TryLockError};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt};
use std::path::Path;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, OnceLock};
use std::thread::Thread;

use parking_lot::RwLock;

use super::flush::Backlog;
use super::format::BLOCK;
use super::reader::Reader;
use super::space::Space;
use super::wear::Wear;
use super::{DiskIo, DiskOptions, Shelf, Succession, raw};
use crate::engine::Core;
use crate::memory::heap::Bytes;

const LOCK: &str = "lock";
const SMALL_SECTOR: u64 = 512;
/// Damage is logged at most once in so many milliseconds.
const LOG_PERIOD: u64 = 10_000;

pub(super) struct Tier {
    pub(super) options: DiskOptions,
    pub(super) core: Arc<Core>,
    pub(super) succession: Option<Succession>,
    pub(super) is_direct: bool,
    /// Reads start and end at multiples of this.
    pub(super) sector: u64,
    pub(super) shelves: RwLock<Vec<Arc<Shelf>>>,
    pub(super) backlog: Backlog,
    pub(super) reader: Reader,
    pub(super) space: Space,
    pub(super) wear: Wear,
    pub(super) upkeep: OnceLock<Thread>,
    pub(super) errors: AtomicU64,
    next_log: AtomicU64,
    /// Nothing more is appended to any log.
    is_off: AtomicBool,
    is_closed: AtomicBool,
    /// Set once no later start can take the files for current.
    failure: OnceLock<String>,
}

impl Tier {
    pub(super) fn new(
        core: Arc<Core>,
        options: DiskOptions,
        succession: Option<Succession>,
    ) -> Self {
        let sector = direct_sector(&options.path).filter(|_| options.io == DiskIo::Direct);
        if sector.is_none() && options.io == DiskIo::Direct {
            tracing::info!("the disk tier's file system has no direct I/O; using the page cache");
        }
        Self {
            wear: Wear::open(&options.path, core.now()),
            space: Space::new(options.size),
            options,
            core,
            succession,
            is_direct: sector.is_some(),
            sector: sector.unwrap_or(1),
            shelves: RwLock::default(),
            backlog: Backlog::new(),
            reader: Reader::default(),
            upkeep: OnceLock::new(),
            errors: AtomicU64::new(0),
            next_log: AtomicU64::new(0),
            is_off: AtomicBool::new(false),
            is_closed: AtomicBool::new(false),
            failure: OnceLock::new(),
        }
    }

    pub(super) fn shelves(&self) -> Vec<Arc<Shelf>> {
        self.shelves.read().clone()
    }

    #[inline]
    pub(super) fn is_off(&self) -> bool {
        self.is_off.load(SeqCst)
    }

    pub(super) fn is_closed(&self) -> bool {
        self.is_closed.load(SeqCst)
    }

    pub(super) fn failure(&self) -> Option<&str> {
        self.failure.get().map(String::as_str)
    }

    /// For a caller who has found it off, and must be sure that nothing stale can come back.
    pub(super) fn await_failure(&self) {
        if self.is_off() && !self.is_closed() {
            self.failure.wait();
        }
    }

    /// Turns the tier off for good, since a tombstone may have been lost. No lock is held.
    pub(super) fn fail(&self, path: &Path, error: &io::Error) {
        self.errors.fetch_add(1, Relaxed);
        self.failure.get_or_init(|| {
            self.is_off.store(true, SeqCst);
            tracing::error!(path = %path.display(), %error, "the disk tier is off; memory keeps serving");
            self.succession.iter().for_each(|succession| (succession.interrupt)());
            self.shelves().iter().for_each(|shelf| shelf.remove_mark());
            format!("{}: {error}", path.display())
        });
        self.wake_upkeep();
    }

    /// Counts an error that costs only the items concerned.
    pub(super) fn note_damage(&self, path: &Path, error: &io::Error) {
        let (errors, now) = (self.errors.fetch_add(1, Relaxed) + 1, self.core.now());
        let later = |next| (now >= next).then_some(now + LOG_PERIOD);
        if self.next_log.fetch_update(Relaxed, Relaxed, later).is_ok() {
            tracing::error!(path = %path.display(), %error, errors, "cannot read from the disk tier");
        }
    }

    pub(super) fn remove_folder(&self, path: &Path) {
        if let Err(error) = unless_gone(fs::remove_dir_all(path)) {
            self.errors.fetch_add(1, Relaxed);
            tracing::error!(path = %path.display(), %error, "cannot delete files of the disk tier");
        }
    }

    pub(super) fn wake_upkeep(&self) {
        self.upkeep.get().map(Thread::unpark);
    }

    /// Tells the threads to end.
    pub(super) fn close(&self) {
        self.is_closed.store(true, SeqCst);
        self.is_off.store(true, SeqCst);
        self.backlog.close();
        self.reader.close();
    }
}

/// Makes the folder, and keeps other processes from it while the file is open.
pub(super) fn lock(folder: &Path) -> io::Result<File> {
    make_folder(folder)?;
    let file = open_small(&folder.join(LOCK))?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => {
            Err(io::Error::new(ErrorKind::ResourceBusy, "another cache is using this folder"))
        }
        Err(TryLockError::Error(error)) => Err(error),
    }
}

pub(super) fn make_folder(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path)
}

/// Opens or makes a file that is overwritten in place.
pub(super) fn open_small(path: &Path) -> io::Result<File> {
    OpenOptions::new().write(true).create(true).truncate(false).mode(0o600).open(path)
}

/// The outcome of a removal, for which it is enough that the file is gone.
pub(super) fn unless_gone(outcome: io::Result<()>) -> io::Result<()> {
    outcome.or_else(|error| if error.kind() == ErrorKind::NotFound { Ok(()) } else { Err(error) })
}

/// The least size that direct I/O takes in this folder, if it takes any.
fn direct_sector(folder: &Path) -> Option<u64> {
    let mut options = OpenOptions::new();
    let file = options.write(true).custom_flags(raw::DIRECT).open(folder.join(LOCK)).ok()?;
    let mut zeros = Bytes::aligned(BLOCK as usize)?;
    zeros.extend_zeros(BLOCK as usize);
    let works = |&size: &u64| file.write_all_at(&zeros.as_slice()[..size as usize], size).is_ok();
    [SMALL_SECTOR, BLOCK].into_iter().find(works)
}
