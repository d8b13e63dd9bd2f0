//! Ties sockets, buffers and the ring together.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::mem::ManuallyDrop;
use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{io, iter, mem};

use io_uring::{cqueue, opcode, types::Fd};
use nix::sys::eventfd::{EfdFlags, EventFd};
use nix::sys::resource::{Resource, getrlimit};

use super::buffers::BufferRing;
use super::diagnose::explain;
use super::op::Op;
use super::pace::{GATHER, LINGER, Pace};
use super::ring::Ring;
use super::socket::{Socket, Stop};
use crate::driver::BULK;
use crate::slots::Slots;
use crate::{Completion, Config, CreateError, Driver, SocketId, Waker};

/// How long a drop waits for cancellations, which normally take one system call.
const DROP_PATIENCE: Duration = Duration::from_secs(2);

/// When buffers are short, a socket that sends in bulk counts as fed this many polls later than it
/// was. A short request then goes first, and yet none waits for ever.
const BULK_HANDICAP: u64 = 1024;

/// A [`Driver`] over io_uring, with one system call for each poll. It needs Linux 6.1.
pub struct UringDriver {
    ring: Ring,
    /// Freed only once the kernel is known to be done with it.
    buffers: ManuallyDrop<BufferRing>,
    sockets: Slots<Socket>,
    /// Sockets whose receive stopped for want of a buffer. The one fed longest ago goes first:
    /// a restarted receive takes all that it can, so any fixed order would starve the last.
    starved: BinaryHeap<Reverse<(u64, SocketId)>>,
    polls: u64,
    pace: Pace,
    coalesce: bool,
    /// The size of the ring's file table.
    file_slots: usize,
    /// Never read: each write raises an event, and 64 bits do not fill.
    wakes: Arc<EventFd>,
    waker: Waker,
}

impl Driver for UringDriver {
    const NAME: &'static str = "uring";

    fn new(config: &Config) -> Result<Self, CreateError> {
        config.check()?;
        let wakes = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK);
        let wakes = Arc::new(wakes.map_err(io::Error::from)?);
        let signal = Arc::clone(&wakes);
        let ring = Ring::new(config.queue_depth).map_err(explain)?;
        // SAFETY: `drop` frees the buffers only after every receive has stopped.
        let buffers = unsafe { BufferRing::register(&ring, config) }.map_err(explain)?;
        let mut driver = Self {
            file_slots: register_file_table(&ring, config.registered_sockets),
            ring,
            buffers: ManuallyDrop::new(buffers),
            sockets: Slots::new(),
            starved: BinaryHeap::new(),
            polls: 0,
            pace: Pace::new(Instant::now()),
            coalesce: config.coalesce,
            wakes,
            waker: Waker::new(move || {
                // This could fail only on a full counter.
                let _ = signal.write(1);
            }),
        };
        driver.watch_wakes();
        // A filter may allow the set-up and deny the rest. Learn that while a fallback is possible.
        driver.ring.enter(Some(Duration::ZERO), 0).map_err(explain)?;
        Ok(driver)
    }

    fn waker(&self) -> Waker {
        self.waker.clone()
    }

    fn adopt(&mut self, socket: OwnedFd) -> io::Result<SocketId> {
        let slot = self.sockets.next_index();
        let register =
            || self.ring.submitter().register_files_update(slot as u32, &[socket.as_raw_fd()]);
        let registered = slot < self.file_slots && register().is_ok();
        Ok(self.sockets.insert(Socket::new(socket, slot, registered)))
    }

    #[inline]
    fn start_receiving(&mut self, id: SocketId) {
        if let Some((socket, ring)) = self.open(id) {
            socket.set_receiving(true, ring);
        }
    }

    #[inline]
    fn pause_receiving(&mut self, id: SocketId) {
        if let Some((socket, ring)) = self.open(id) {
            socket.set_receiving(false, ring);
        }
    }

    #[inline]
    fn send(&mut self, id: SocketId, buffer: Vec<u8>) -> Result<(), Vec<u8>> {
        match self.open(id) {
            Some((socket, ring)) => socket.send(buffer, ring),
            None => Err(buffer),
        }
    }

    fn shutdown_write(&mut self, id: SocketId) {
        if let Some((socket, _)) = self.open(id) {
            socket.shutdown_write();
        }
    }

    fn close(&mut self, id: SocketId) {
        if let Some((socket, ring)) = self.open(id) {
            socket.close(ring);
            if socket.is_finished() {
                self.release(id);
            }
        }
    }

    fn poll(
        &mut self,
        timeout: Option<Duration>,
        completions: &mut Vec<Completion>,
    ) -> io::Result<()> {
        self.polls += 1;
        let busy = self.feed_starved();
        let timeout = if busy { Some(Duration::ZERO) } else { timeout };
        let gathers = self.coalesce && self.pace.gathers() && timeout.is_none_or(|it| it > LINGER);
        match gathers {
            true => self.ring.enter(Some(LINGER), GATHER)?,
            false => self.ring.enter(timeout, 0)?,
        }
        let (before, mut bytes) = (completions.len(), 0);
        while let Some(entry) = self.ring.next_completion() {
            match Op::unpack(entry.user_data()) {
                Op::Receive(slot) => {
                    bytes += usize::try_from(entry.result()).unwrap_or(0);
                    self.received(slot, &entry, completions);
                }
                Op::Send(slot) => self.wrote(slot, &entry, completions),
                Op::Wake => self.woken(&entry, completions)?,
                // The operation completed first, and reports for itself.
                Op::Cancel => {}
            }
        }
        self.buffers.adjust(bytes, self.starved.len());
        self.pace.end_poll(self.polls, gathers && completions.len() == before, Instant::now);
        Ok(())
    }
}

impl UringDriver {
    #[inline]
    fn open(&mut self, id: SocketId) -> Option<(&mut Socket, &mut Ring)> {
        Some((self.sockets.get(id).filter(|socket| !socket.closed)?, &mut self.ring))
    }

    /// Offers the free buffers, and restarts a starved socket for each. Returns whether more wait
    /// that the next poll could restart.
    fn feed_starved(&mut self) -> bool {
        let on_offer = self.buffers.refill();
        for Reverse((_, id)) in iter::from_fn(|| self.starved.pop()).take(on_offer) {
            if let Some(socket) = self.sockets.get(id) {
                socket.restart(&mut self.ring);
            }
        }
        on_offer > 0 && !self.starved.is_empty()
    }

    #[inline]
    fn received(&mut self, slot: usize, entry: &cqueue::Entry, completions: &mut Vec<Completion>) {
        let buffer = cqueue::buffer_select(entry.flags()).and_then(|id| self.buffers.claim(id));
        let Some((id, socket)) = self.sockets.at(slot) else {
            return;
        };
        let outcome = outcome(entry);
        if let (Some(mut data), &Ok(len @ 1..), false) = (buffer, &outcome, socket.closed) {
            data.truncate(len);
            socket.is_bulk = len > BULK;
            self.pace.count(mem::replace(&mut socket.last_fed, self.polls));
            completions.push(Completion::Received { socket: id, data });
        }
        if cqueue::more(entry.flags()) {
            return;
        }
        match socket.receive_stopped(outcome, &mut self.ring) {
            _ if socket.is_finished() => self.release(id),
            _ if socket.closed => {}
            Stop::Handled => {}
            Stop::Ended(error) => completions.push(Completion::Ended { socket: id, error }),
            Stop::Starved => {
                let handicap = if socket.is_bulk { BULK_HANDICAP } else { 0 };
                self.starved.push(Reverse((socket.last_fed + handicap, id)));
            }
        }
    }

    #[inline]
    fn wrote(&mut self, slot: usize, entry: &cqueue::Entry, completions: &mut Vec<Completion>) {
        let Some((id, socket)) = self.sockets.at(slot) else {
            return;
        };
        match socket.wrote(id, outcome(entry), &mut self.ring) {
            Some(sent) => completions.push(sent),
            None if socket.is_finished() => self.release(id),
            None => {}
        }
    }

    fn woken(
        &mut self,
        entry: &cqueue::Entry,
        completions: &mut Vec<Completion>,
    ) -> io::Result<()> {
        outcome(entry)?;
        if !cqueue::more(entry.flags()) {
            self.watch_wakes();
        }
        self.waker.acknowledge();
        completions.push(Completion::Woken);
        Ok(())
    }

    fn watch_wakes(&mut self) {
        let watch =
            opcode::PollAdd::new(Fd(self.wakes.as_raw_fd()), libc::POLLIN as u32).multi(true);
        // SAFETY: it names no memory, and the descriptor outlives the ring.
        unsafe { self.ring.push(watch.build().user_data(Op::Wake.pack())) };
    }

    /// Closes the descriptor of a finished socket, and frees its slot.
    fn release(&mut self, id: SocketId) {
        if self.sockets.remove(id).is_some_and(|socket| socket.registered) {
            // Clearing a slot allocates nothing. Were it to fail, the slot's next socket would
            // replace this one.
            let _ = self.ring.submitter().register_files_update(id.index() as u32, &[-1]);
        }
    }
}

impl Drop for UringDriver {
    fn drop(&mut self) {
        for slot in 0..self.sockets.end() {
            if let Some((id, _)) = self.sockets.at(slot) {
                self.close(id);
            }
        }
        let (deadline, mut ignored) = (Instant::now() + DROP_PATIENCE, Vec::new());
        while !self.sockets.is_empty() {
            let left = deadline.saturating_duration_since(Instant::now());
            if left.is_zero() || self.poll(Some(left), &mut ignored).is_err() {
                // The kernel may still use the buffers, so a leak is the only sound way out.
                return mem::forget(mem::replace(&mut self.sockets, Slots::new()));
            }
        }
        // SAFETY: no socket is left, so no receive is; and nothing uses the field after this.
        unsafe { ManuallyDrop::drop(&mut self.buffers) };
    }
}

/// Makes an empty file table and returns its size, which is zero where it cannot be had.
fn register_file_table(ring: &Ring, wanted: u32) -> usize {
    let open_files = getrlimit(Resource::RLIMIT_NOFILE).map_or(0, |(soft, _)| soft);
    let size = wanted.min(u32::try_from(open_files).unwrap_or(u32::MAX));
    let usable =
        ring.releases_files_promptly() && ring.submitter().register_files_sparse(size).is_ok();
    if usable { size as usize } else { 0 }
}

#[inline]
fn outcome(entry: &cqueue::Entry) -> io::Result<usize> {
    usize::try_from(entry.result()).map_err(|_| io::Error::from_raw_os_error(-entry.result()))
}
