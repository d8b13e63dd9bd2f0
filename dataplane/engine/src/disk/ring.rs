//! Reads through io_uring, many at once on one thread.

use std::io;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::Duration;

use io_uring::types::Fd;
use io_uring::{IoUring, Probe, opcode, squeue};
use nix::sys::eventfd::{EfdFlags, EventFd};

use super::raw::Read;
use super::reader::Job;
use super::tier::Tier;

/// The reads that are under way at once.
const DEPTH: usize = 128;
const BELL: u64 = u64::MAX;

pub(super) struct Ring {
    ring: IoUring,
    bell: Bell,
    /// By the number that their entries carry. One leaves only when the kernel is done with it.
    reads: Vec<Option<(Job, Read)>>,
    free: Vec<usize>,
}

/// Wakes the ring's thread.
#[derive(Clone)]
pub(super) struct Bell(Arc<EventFd>);

impl Bell {
    pub(super) fn ring(&self) {
        // It fails only when it has been rung very often, and not heard.
        let _ = self.0.write(1);
    }
}

impl Ring {
    pub(super) fn new() -> io::Result<(Self, Bell)> {
        let (ring, mut probe) = (IoUring::new(2 * DEPTH as u32)?, Probe::new());
        ring.submitter().register_probe(&mut probe)?;
        if !probe.is_supported(opcode::Read::CODE) {
            return Err(io::ErrorKind::Unsupported.into());
        }
        ring.submit()?;
        let bell =
            Bell(Arc::new(EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?));
        let (reads, free) = ((0..DEPTH).map(|_| None).collect(), (0..DEPTH).collect());
        Ok((Self { ring, bell: bell.clone(), reads, free }, bell))
    }

    pub(super) fn run(self, tier: &Tier) {
        // Should the thread unwind, the kernel may still write to the buffers.
        let mut this = std::mem::ManuallyDrop::new(self);
        this.serve(tier);
        drop(std::mem::ManuallyDrop::into_inner(this));
    }

    /// Returns when the tier is closed, and no read is under way.
    fn serve(&mut self, tier: &Tier) {
        let (mut new, mut ended, mut completions) = (Vec::new(), Vec::new(), Vec::new());
        self.listen();
        loop {
            let mut jobs = tier.reader.jobs.lock();
            ended.drain(..).for_each(|shelf| jobs.end(shelf));
            new.extend(std::iter::from_fn(|| jobs.begin(DEPTH)).take(self.free.len()));
            if jobs.is_closed && new.is_empty() && self.free.len() == DEPTH {
                return;
            }
            jobs.is_asleep = true;
            drop(jobs);
            new.drain(..).for_each(|job| self.begin(job, tier.sector, &mut ended));

            match self.ring.submit_and_wait(ended.is_empty().into()) {
                // The kernel is short of memory, and the entries stay queued.
                Err(error) if error.kind() != io::ErrorKind::Interrupted => {
                    std::thread::sleep(Duration::from_millis(1));
                }
                _ => {}
            }
            tier.reader.jobs.lock().is_asleep = false;
            completions.extend(self.ring.completion().map(|it| (it.user_data(), it.result())));
            for (number, result) in completions.drain(..) {
                if number == BELL {
                    let _ = self.bell.0.read();
                    self.listen();
                } else {
                    self.complete(number as usize, result, &mut ended);
                }
            }
        }
    }

    fn begin(&mut self, job: Job, sector: u64, ended: &mut Vec<u64>) {
        match job.segment.file().and_then(|_| Read::new(job.offset, job.len, sector)) {
            Ok(read) => {
                let number = self.free.pop().expect("no more are taken than there are places");
                self.reads[number] = Some((job, read));
                self.read_piece(number);
            }
            Err(error) => {
                ended.push(job.shelf.id);
                job.finish(Err(error));
            }
        }
    }

    fn complete(&mut self, number: usize, result: i32, ended: &mut Vec<u64>) {
        let (_, read) = self.reads[number].as_mut().expect("the read is under way");
        let outcome = match usize::try_from(result) {
            // SAFETY: the kernel has written so many bytes of the piece.
            Ok(count) => Ok(unsafe { read.advance(count) }),
            Err(_) if -result == libc::EINTR => Ok(true),
            Err(_) => Err(io::Error::from_raw_os_error(-result)),
        };
        if matches!(outcome, Ok(true)) {
            return self.read_piece(number);
        }
        let (job, read) = self.reads[number].take().expect("the read is under way");
        self.free.push(number);
        ended.push(job.shelf.id);
        job.finish(outcome.map(|_| read.finish()));
    }

    fn read_piece(&mut self, number: usize) {
        let (job, read) = self.reads[number].as_mut().expect("the read is under way");
        let file = Fd(job.segment.file().map_or(-1, AsRawFd::as_raw_fd));
        let (target, len, offset) = read.piece();
        let entry = opcode::Read::new(file, target, len as u32).offset(offset).build();
        // SAFETY: `reads` keeps the buffer and the file until the entry has completed.
        unsafe { self.push(&entry.user_data(number as u64)) };
    }

    fn listen(&mut self) {
        let entry = opcode::PollAdd::new(Fd(self.bell.0.as_raw_fd()), libc::POLLIN as u32).build();
        // SAFETY: it refers to no memory.
        unsafe { self.push(&entry.user_data(BELL)) };
    }

    /// # Safety
    ///
    /// What the entry refers to stays valid until it has completed.
    unsafe fn push(&mut self, entry: &squeue::Entry) {
        // SAFETY: as the caller promises.
        let pushed = unsafe { self.ring.submission().push(entry) };
        pushed.expect("the queue has a place for each read, and for the bell");
    }
}
