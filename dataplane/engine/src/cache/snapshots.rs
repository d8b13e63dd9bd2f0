//! Saves a cache to a file, and loads one.

use std::fs::File;
use std::path::Path;

use super::Cache;
use crate::snapshot::{
    self, Draft, LoadOptions, Progress, Reader, SaveOptions, SnapshotError, SnapshotReport,
};

/// How [`Cache::save_with`] and [`Cache::load_with`] go about it.
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct SnapshotOptions {
    threads: usize,
}

impl SnapshotOptions {
    /// All the work is done on the calling thread.
    pub fn new() -> Self {
        Self::default()
    }

    /// Shares the work among this many threads, the calling one included, but at most eight.
    pub fn threads(mut self, threads: usize) -> Self {
        self.threads = threads;
        self
    }
}

impl Cache {
    /// Writes the items to a file, with their TTLs and flags, and returns once that is durable.
    /// After an error, a file that was at `path` is still whole.
    ///
    /// Other threads go on using the cache. Each item is saved as it was at some moment of the call.
    ///
    /// ```
    /// # use larder_engine::Cache;
    /// # let folder = tempfile::tempdir()?;
    /// # let path = folder.path().join("cache.snap");
    /// let cache = Cache::builder(8 << 20).build()?;
    /// cache.set("colour", "red")?;
    /// cache.save(&path)?;
    ///
    /// let later = Cache::builder(8 << 20).build()?;
    /// assert_eq!(later.load(&path)?.items, 1);
    /// assert_eq!(later.get("colour").as_deref(), Some(&b"red"[..]));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn save(&self, path: impl AsRef<Path>) -> Result<SnapshotReport, SnapshotError> {
        self.save_with(path, SnapshotOptions::new())
    }

    /// Like [`Self::save`].
    pub fn save_with(
        &self,
        path: impl AsRef<Path>,
        SnapshotOptions { threads }: SnapshotOptions,
    ) -> Result<SnapshotReport, SnapshotError> {
        self.with_progress(|progress| {
            let mut draft = Draft::beside(path.as_ref())?;
            let options = SaveOptions { threads, ..SaveOptions::default() };
            snapshot::save(&self.0.tenant, &mut draft, options, progress)?;
            Ok(draft.commit(path.as_ref())?)
        })
    }

    /// Stores the items of a file, in the place of those with the same keys. Other keys stay,
    /// unless they are evicted to make room.
    ///
    /// TTLs have run on since the save. Damage is no error: it costs the items at the damaged
    /// places, and [`SnapshotReport::damaged`] counts those. After an error, what was stored stays.
    pub fn load(&self, path: impl AsRef<Path>) -> Result<SnapshotReport, SnapshotError> {
        self.load_with(path, SnapshotOptions::new())
    }

    /// Like [`Self::load`].
    pub fn load_with(
        &self,
        path: impl AsRef<Path>,
        SnapshotOptions { threads }: SnapshotOptions,
    ) -> Result<SnapshotReport, SnapshotError> {
        self.with_progress(|progress| {
            let options = LoadOptions { threads, ..LoadOptions::default() };
            snapshot::load(&self.0.tenant, Reader::open(File::open(path)?)?, options, progress)
        })
    }

    fn with_progress(
        &self,
        work: impl FnOnce(&Progress) -> Result<(), SnapshotError>,
    ) -> Result<SnapshotReport, SnapshotError> {
        if self.is_in_batch() {
            return Err(SnapshotError::InBatch);
        }
        let progress = Progress::default();
        work(&progress).map(|()| progress.report())
    }
}
