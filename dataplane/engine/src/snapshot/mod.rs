//! Snapshots: a tenant's items in a file, written and read while the tenant is in use.
//!
//! `save` scans the index into `record`s, which `writer` packs into the blocks of `format`.
//! `reader` finds the sound blocks, `input` unpacks them, and `load` hands their records to
//! `store`. The format is specified in `docs/snapshots.md`.

mod collections;
mod draft;
mod format;
mod input;
mod load;
mod progress;
mod reader;
mod record;
mod save;
mod store;
mod visitor;
mod writer;

use std::{io, thread};

pub use collections::{Collections, Frozen, Growing};
pub use draft::{DRAFT_PREFIX, Draft, sync_folder};
pub use load::{LoadOptions, load, verify};
pub use progress::{Progress, SnapshotReport};
pub use reader::{Reader, Summary};
pub use record::{Element, Kind};
pub use save::{SaveOptions, save};

/// The most threads that one save or load uses. Each takes up to 2 MiB.
const MAX_THREADS: usize = 8;

/// Why a snapshot was not saved, or not loaded to its end.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SnapshotError {
    /// The file could not be written or read.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The file is something else, or is damaged at both ends.
    #[error("the file is not a Larder snapshot, or its header is damaged")]
    NotASnapshot,
    /// The file has this version of the format, which came after this version of the crate.
    #[error(
        "the snapshot has format {0}, and this version reads up to {newest}; run a newer Larder",
        newest = format::VERSION
    )]
    Newer(u32),
    /// No room came free in five seconds, because readers keep the memory that eviction needs.
    #[error("no room came free, because readers keep the cache's memory in use")]
    Stalled,
    /// It was called within [`Cache::batch`](crate::Cache::batch).
    #[error("a snapshot cannot be saved or loaded within a batch")]
    InBatch,
    /// A server gave the work up.
    #[doc(hidden)]
    #[error("it was cancelled")]
    Cancelled,
}

type Result<T, E = SnapshotError> = std::result::Result<T, E>;

/// Runs `work` on this thread and on up to `threads - 1` more, which inherit its CPUs and its
/// priority. The first to fail stops the others.
fn on_threads(
    threads: usize,
    progress: &Progress,
    work: impl Fn() -> Result<()> + Sync,
) -> Result<()> {
    let first_error = parking_lot::Mutex::new(None);
    let work = || {
        if let Err(error) = work() {
            first_error.lock().get_or_insert(error);
            progress.cancel();
        }
    };
    thread::scope(|scope| {
        for _ in 1..threads.min(MAX_THREADS) {
            // Without it, the others do its share.
            let _ = thread::Builder::new().name("snapshot".into()).spawn_scoped(scope, work);
        }
        work();
    });
    first_error.into_inner().map_or(Ok(()), Err)
}
