//! Opens the disk tier as the settings say, and gives tenants their parts of it.

use std::sync::{Arc, Once};

use larder_engine::internal::{Db, Disk, Engine, Succession};
use larder_engine::{DiskIo, DiskOptions};
use larder_link::folder::StateFolder;
use larder_link::settings::{self, Settings};

use crate::runs::Run;
use crate::shared::Shared;
use crate::tenant::Tenant;

pub struct Tier {
    /// The error says why it could not be opened.
    disk: Result<Disk, String>,
    pruned: Once,
}

impl Tier {
    /// `None` if there is to be none. One that cannot be opened does not keep the cache from starting.
    pub fn open(
        engine: &Engine,
        settings: &Settings,
        folder: &StateFolder,
        run: &Arc<Run>,
    ) -> Option<Self> {
        let disk = &settings.disk;
        let path = disk.path.clone().unwrap_or_else(|| folder.disk());
        let options = DiskOptions::new(&path, disk.size?)
            .io(match disk.io {
                settings::DiskIo::Direct => DiskIo::Direct,
                settings::DiskIo::Mmap => DiskIo::Mmap,
            })
            .checksums(disk.checksums)
            .sync(disk.sync)
            .sync_interval(disk.sync_interval)
            .segment_size(disk.segment_size)
            .blob_size(disk.blob_size)
            .memtables(disk.memtables, disk.memtable_size)
            .flush_threads(disk.flush_threads)
            .daily_writes(disk.daily_writes.unwrap_or(u64::MAX))
            .promote_after(disk.promote_after);
        let (number, run) = (run.number, Arc::clone(run));
        let succession = Succession { run: number, interrupt: Box::new(move || run.leave_gap()) };
        let disk = Disk::open(engine, options, Some(succession)).map_err(|error| {
            tracing::error!(path = %path.display(), %error, "the disk tier is off; memory keeps serving");
            format!("{}: {error}", path.display())
        });
        Some(Self { disk, pruned: Once::new() })
    }

    /// For a new tenant, before any client sees it.
    pub fn attach(&self, tenant: &Tenant) {
        if let Ok(disk) = &self.disk {
            disk.attach(&tenant.cache, &tenant.folder_name());
        }
    }

    /// The first call deletes the files of tenants that were deleted while the tier was not open.
    pub fn prune(&self) {
        self.pruned.call_once(|| self.disk.iter().for_each(Disk::prune));
    }

    /// For when no client is left.
    pub fn finish(&self, shared: &Shared) {
        for tenant in shared.directory.tenants() {
            // The next start will not know of the flush.
            if shared.server.delayed_flushes.get(tenant.id).is_some() {
                tenant.cache.flush_disk(Db::default());
            }
        }
        self.disk.iter().for_each(Disk::finish);
    }

    pub fn problem(&self) -> Option<String> {
        self.disk
            .as_ref()
            .map_or_else(|error| Some(error.clone()), |disk| disk.failure().map(Into::into))
    }

    pub fn errors(&self) -> u64 {
        self.disk.as_ref().map_or(1, Disk::errors)
    }
}
