//! What each kind of job does. All of it blocks, so none of it runs on a worker.

use std::fs::File;
use std::io::{ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use larder_engine::internal::Db;
use larder_engine::internal::snapshot::{self, LoadOptions, Reader, SaveOptions};
use larder_link::snapshots::Name;
use larder_link::units::MIB;

use super::shelf::{Bounds, Incoming};
use super::{Error, Job, Order, Snapshots, Work};
use crate::flush;
use crate::resp::SavedCollections;
use crate::tenant::Tenant;

/// Unless `snapshot.max_size` is set, named snapshots may take so many times what their tenant
/// can hold, and at least [`LEAST_ROOM`].
const ROOM_FACTOR: u64 = 4;
const LEAST_ROOM: u64 = 256 * MIB;
/// How long a restore waits for the gate of the tenant that it is to empty.
const GATE_PATIENCE: Duration = Duration::from_secs(10);
/// How often a silent upload looks whether it has been cancelled.
const UPLOAD_POLL: Duration = Duration::from_millis(100);
const UPLOAD_BUFFER: usize = 256 << 10;

impl Snapshots {
    pub(super) fn perform(&self, order: &Order, job: &Job) -> Result<(), Error> {
        job.progress.check()?;
        let Order { owner, name, work } = order;
        match work {
            Work::Save { fast } if name.is_startup() => self.save_startup(owner, *fast, job),
            Work::Save { fast } => self.save(owner, name, *fast, job),
            Work::Load { into, flush, fast } => {
                let file = self.shelf(owner).open(name)?;
                let reader = open(&file, job)?;
                let mut local = self.engine.local();
                if *flush && !flush::blocking(&mut local, into, Db::all(), GATE_PATIENCE) {
                    return Err(Error::GateClosed);
                }
                Ok(snapshot::load(&into.cache, reader, self.load_options(*fast), &job.progress)?)
            }
            Work::WarmUp => self.warm_up(owner, job),
            Work::Verify => verify(&self.shelf(owner).open(name)?, job),
            Work::Upload(stream) => self.upload(owner, name, stream, job),
        }
    }

    /// Every save goes through here.
    fn save(&self, tenant: &Tenant, name: &Name, fast: bool, job: &Job) -> Result<(), Error> {
        let shelf = self.shelf(tenant);
        let mut file = shelf.begin(name, self.bounds(tenant))?;
        // The disk tier keeps its own items over a restart.
        let (memory_only, stats) = (name.is_startup(), tenant.cache.stats());
        job.total.store(stats.items - if memory_only { stats.disk_items } else { 0 }, Relaxed);
        let options = SaveOptions {
            threads: self.threads(fast),
            run: self.run,
            memory_only,
            flush_at: self.delayed_flushes.get(tenant.id).filter(|_| name.is_startup()),
            collections: Some(&SavedCollections),
        };
        snapshot::save(&tenant.cache, &mut file, options, &job.progress)?;
        // First, so that after a crash no item on disk is older than the snapshot's.
        tenant.cache.drain();
        self.commit(tenant, name, file)
    }

    /// A stop that has given up on the job may have marked the snapshot, and that mark must stay.
    fn commit(&self, tenant: &Tenant, name: &Name, file: Incoming) -> Result<(), Error> {
        let shelf = self.shelf(tenant);
        shelf.commit(file)?;
        let settled = self.settled.lock();
        if name.is_startup() && !settled.contains(&tenant.id) {
            shelf.unmark()?;
        }
        Ok(())
    }

    /// Keeps track of whether the file, the old one or the new, holds an outdated value.
    fn save_startup(&self, tenant: &Tenant, fast: bool, job: &Job) -> Result<(), Error> {
        let ledger = &tenant.snapshots;
        if !tenant.cache.mark_intact() {
            ledger.set_startup_current(false);
        }
        self.save(tenant, &Name::startup(), fast, job)?;
        ledger.set_startup_current(true);
        Ok(())
    }

    fn upload(
        &self,
        tenant: &Tenant,
        name: &Name,
        mut stream: &UnixStream,
        job: &Job,
    ) -> Result<(), Error> {
        let shelf = self.shelf(tenant);
        let mut file = shelf.begin(name, self.bounds(tenant))?;
        stream.set_read_timeout(Some(UPLOAD_POLL))?;
        let (mut buffer, mut heard) = (vec![0; UPLOAD_BUFFER], Instant::now());
        let patience = self.settings.limits.stall_timeout;
        loop {
            job.progress.check()?;
            match stream.read(&mut buffer) {
                Ok(0) => break,
                Ok(count) => {
                    file.write_all(&buffer[..count])?;
                    job.received.fetch_add(count as u64, Relaxed);
                    heard = Instant::now();
                }
                Err(_) if heard.elapsed() >= patience => {
                    return Err(Error::UploadStalled(patience));
                }
                Err(error)
                    if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
                Err(error) => return Err(error.into()),
            }
        }
        verify(file.file(), job)?;
        self.commit(tenant, name, file)
    }

    pub(super) fn load_options(&self, fast: bool) -> LoadOptions<'static> {
        LoadOptions {
            threads: self.threads(fast),
            only_absent: false,
            max_key: self.settings.limits.max_key,
            max_value: self.settings.limits.max_value,
            collections: Some(&SavedCollections),
        }
    }

    fn threads(&self, fast: bool) -> usize {
        if fast { self.cpus.max(2) } else { 1 }
    }

    fn bounds(&self, tenant: &Tenant) -> Bounds {
        let settings = &self.settings;
        let disk = settings.disk.size.unwrap_or(0);
        let on_disk = tenant.desired().disk_limit.map_or(disk, |limit| limit.min(disk));
        let holds = tenant.memory_limit(settings.cache.memory) + on_disk;
        let bytes = settings.snapshot.max_size.unwrap_or((ROOM_FACTOR * holds).max(LEAST_ROOM));
        Bounds { count: settings.snapshot.max_count, bytes }
    }
}

pub(super) fn open<'f>(file: &'f File, job: &Job) -> Result<Reader<'f>, Error> {
    let reader = Reader::open(file)?;
    job.total.store(reader.summary().bytes, Relaxed);
    Ok(reader)
}

fn verify(file: &File, job: &Job) -> Result<(), Error> {
    snapshot::verify(open(file, job)?, &job.progress)?;
    job.require_sound()
}
