//! The submission and completion queues, and the one system call that works them.

use std::collections::VecDeque;
use std::io;
use std::rc::Rc;
use std::sync::atomic::{Ordering, fence};
use std::time::Duration;

use io_uring::types::{Fd, SubmitArgs, Timespec};
use io_uring::{EnterFlags, IoUring, Submitter, cqueue, opcode, squeue};

use super::op::Op;
use crate::Config;

/// Multishot receives complete many times for one submission. The kernel keeps what overflows.
const COMPLETIONS_PER_SUBMISSION: u32 = 8;
/// Far beyond any real wait, and small enough for the kernel's signed time.
const LONGEST_WAIT: Duration = Duration::from_secs(u32::MAX as u64);
/// How long the kernel's polling thread looks for more work before it sleeps.
const POLLING_MILLIS: u32 = 1;

/// How an operation names a socket: by its descriptor, or by its slot in the ring's file table.
#[derive(Clone, Copy)]
pub(super) struct Target {
    pub fd: Fd,
    pub flags: squeue::Flags,
}

pub(super) struct Ring {
    /// Kept because it remembers the ring's registered descriptor. It borrows from `ring`.
    submitter: Submitter<'static>,
    /// An `Rc` for an address that stays put, and to tie the ring to its thread. Never cloned.
    ring: Rc<IoUring>,
    /// Entries that found the submission queue full, in order. A few for each socket at most.
    backlog: VecDeque<squeue::Entry>,
    wait_flags: EnterFlags,
    /// A kernel thread takes the submissions as they come.
    is_polled: bool,
}

impl Ring {
    pub fn new(config: &Config) -> io::Result<Self> {
        if config.sqpoll {
            // Only the flag of an ordinary ring tells whether the kernel is new enough.
            Self::new(&Config { sqpoll: false, queue_depth: 1, ..config.clone() })?;
        }
        let (mut builder, depth) = (IoUring::builder(), config.queue_depth);
        match config.sqpoll {
            true => builder.setup_sqpoll(POLLING_MILLIS),
            false => builder.setup_single_issuer().setup_defer_taskrun(),
        };
        let ring = builder
            .setup_submit_all()
            .setup_cqsize(depth * COMPLETIONS_PER_SUBMISSION)
            .dontfork()
            .build(depth)
            .map(Rc::new)?;
        // SAFETY: the ring does not move, is never borrowed mutably, and is dropped after the
        // submitter, which is lent out only for the lifetime of `self`.
        let mut submitter = unsafe { &*Rc::as_ptr(&ring) }.submitter();
        // A thread can register only a few rings. Without it each call costs one more look-up.
        let _ = submitter.register_ring_fd();

        let mut wait_flags = EnterFlags::GETEVENTS | EnterFlags::EXT_ARG;
        // Otherwise an idle worker shows as a core that waits for the disk.
        wait_flags.set(EnterFlags::NO_IOWAIT, ring.params().is_feature_no_iowait());
        Ok(Self { submitter, ring, backlog: VecDeque::new(), wait_flags, is_polled: config.sqpoll })
    }

    pub fn submitter(&self) -> &Submitter<'_> {
        &self.submitter
    }

    /// Whether unregistering a file releases it whatever other files are doing. Before Linux 6.13
    /// it waits for all older requests, and a multishot receive on another socket may never end.
    /// No feature flag marks that release, so this takes the next one, from 6.15.
    pub fn releases_files_promptly(&self) -> bool {
        self.ring.params().is_feature_no_iowait()
    }

    /// Queues an operation for the next [`Ring::enter`].
    ///
    /// # Safety
    /// The memory and descriptor that it names must stay valid until its last completion.
    #[inline]
    pub unsafe fn push(&mut self, entry: squeue::Entry) {
        // SAFETY: the caller vouches for the entry.
        if !self.backlog.is_empty() || unsafe { self.submissions().push(&entry) }.is_err() {
            self.backlog.push_back(entry);
        }
    }

    /// Entries are submitted in order, so this cannot reach a later operation of the same slot.
    pub fn cancel(&mut self, op: Op) {
        let entry = opcode::AsyncCancel::new(op.pack()).build().flags(squeue::Flags::SKIP_SUCCESS);
        // SAFETY: a cancellation names no memory and no descriptor.
        unsafe { self.push(entry.user_data(Op::Cancel.pack())) };
    }

    /// Submits what is queued, runs deferred work, and waits up to `timeout` for a completion.
    /// If it is to `gather` some, it waits for so many beside those of what it submits.
    pub fn enter(&mut self, timeout: Option<Duration>, gather: u32) -> io::Result<()> {
        let outcome = self.submit_backlog().and_then(|()| self.submit_and_wait(timeout, gather));
        match outcome.as_ref().map_err(io::Error::raw_os_error) {
            // Time is up, a signal came, or the kernel wants completions taken first. Whatever
            // was not submitted stays queued.
            Err(Some(libc::ETIME | libc::EINTR | libc::EBUSY | libc::EAGAIN)) => Ok(()),
            _ => outcome,
        }
    }

    /// How many completions wait to be taken.
    #[inline]
    pub fn completed(&mut self) -> usize {
        // SAFETY: `&mut self` shows that no other view of the queue exists.
        unsafe { self.ring.completion_shared() }.len()
    }

    #[inline]
    pub fn next_completion(&mut self) -> Option<cqueue::Entry> {
        // SAFETY: `&mut self` shows that no other view of the queue exists.
        unsafe { self.ring.completion_shared() }.next()
    }

    #[inline]
    fn submissions(&mut self) -> squeue::SubmissionQueue<'_> {
        // SAFETY: the view borrows `self` mutably, so there is no other.
        unsafe { self.ring.submission_shared() }
    }

    fn submit_backlog(&mut self) -> io::Result<()> {
        while let Some(entry) = self.backlog.front().cloned() {
            // SAFETY: whoever pushed the entry vouched for it.
            match unsafe { self.submissions().push(&entry) } {
                Ok(()) => drop(self.backlog.pop_front()),
                Err(_) if self.is_polled => {
                    self.submitter.submit()?;
                    self.submitter.squeue_wait()?;
                }
                Err(_) => drop(self.submitter.submit()?),
            }
        }
        Ok(())
    }

    fn submit_and_wait(&mut self, timeout: Option<Duration>, gather: u32) -> io::Result<()> {
        let queued = self.submissions().len() as u32;
        let wanted = match (timeout, gather) {
            (Some(Duration::ZERO), _) => 0,
            (_, 0) => 1,
            _ => queued + gather,
        };
        let mut flags = self.wait_flags;
        if self.is_polled {
            // The thread sets its flag and then looks at the queue; this does the reverse.
            fence(Ordering::SeqCst);
            let queue = self.submissions();
            flags.set(EnterFlags::SQ_WAKEUP, queued > 0 && queue.need_wakeup());
            let needs_call = flags.contains(EnterFlags::SQ_WAKEUP) || queue.cq_overflow();
            drop(queue);
            if !needs_call && self.completed() >= wanted as usize {
                return Ok(());
            }
        }
        let limit = timeout.map(|timeout| Timespec::from(timeout.min(LONGEST_WAIT)));
        let args = match &limit {
            Some(limit) => SubmitArgs::new().timespec(limit),
            None => SubmitArgs::new(),
        };
        // The crate's safe calls leave out GETEVENTS when no completion is wanted, and deferred
        // work runs only under that flag.
        // SAFETY: `args` is the structure that EXT_ARG announces, and it outlives the call.
        unsafe { self.submitter.enter(queued, wanted, flags.bits(), Some(&args)) }.map(drop)
    }
}

impl Drop for Ring {
    fn drop(&mut self) {
        // A registration would keep the ring alive until the thread ends. There may be none.
        let _ = self.submitter.unregister_ring_fd();
    }
}
