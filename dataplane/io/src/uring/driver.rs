//! Ties sockets, buffers and the ring together.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::mem::ManuallyDrop;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{io, iter, mem};

use io_uring::{cqueue, opcode, types::Fd};
use nix::sys::eventfd::{EfdFlags, EventFd};
use nix::sys::resource::{Resource, getrlimit};
use socket2::SockRef;

use super::buffers::Supply;
use super::diagnose::explain;
use super::gather::{Gathers, Report};
use super::op::Op;
use super::pace::{LINGER, Pace};
use super::receiver::Stop;
use super::ring::Ring;
use super::socket::Socket;
use crate::driver::{BULK, BULK_PER_POLL, Want};
use crate::outgoing::Outgoing;
use crate::slots::Slots;
use crate::{Completion, Config, CreateError, Driver, Loan, Receive, SocketId, Waker};

/// How long a drop waits for cancellations, which normally take one system call.
const DROP_PATIENCE: Duration = Duration::from_secs(2);

/// When buffers are short, a socket that sends in bulk counts as fed this many polls later than it
/// was. A short request then goes first, and yet none waits for ever.
const BULK_HANDICAP: u64 = 1024;

/// A [`Driver`] over io_uring, with one system call for each poll. It needs Linux 6.1.
pub struct UringDriver {
    ring: Ring,
    /// Freed only once the kernel is known to be done with it.
    buffers: ManuallyDrop<Supply>,
    sockets: Slots<Socket>,
    gathers: Gathers,
    /// Sockets whose receive stopped for want of a buffer. The one fed longest ago goes first:
    /// a restarted receive takes all that it can, so any fixed order would starve the last.
    starved: BinaryHeap<Reverse<(u64, SocketId)>>,
    /// Sockets that the last poll gave a registered buffer.
    reading: Vec<SocketId>,
    polls: u64,
    pace: Pace,
    config: Config,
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
        let mut config = config.clone();
        if config.sqpoll && config.receive == Receive::Multishot {
            // One that runs while buffers come back could take them all, ahead of those who wait.
            config.receive = Receive::Single;
        }
        let wakes = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK);
        let wakes = Arc::new(wakes.map_err(io::Error::from)?);
        let signal = Arc::clone(&wakes);
        let ring = Ring::new(&config).map_err(explain)?;
        // SAFETY: `drop` frees the buffers only after every receive has stopped.
        let buffers = unsafe { Supply::register(&ring, &config) }.map_err(explain)?;
        let mut driver = Self {
            file_slots: register_file_table(&ring, config.registered_sockets),
            ring,
            buffers: ManuallyDrop::new(buffers),
            sockets: Slots::new(),
            gathers: Gathers::new(),
            starved: BinaryHeap::new(),
            reading: Vec::new(),
            polls: 0,
            pace: Pace::new(Instant::now()),
            config,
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
        // The caller's own reads go past the ring.
        SockRef::from(&socket).set_nonblocking(true)?;
        let id = self.sockets.next_id();
        let register = || {
            self.ring.submitter().register_files_update(id.index() as u32, &[socket.as_raw_fd()])
        };
        let registered = id.index() < self.file_slots && register().is_ok();
        Ok(self.sockets.insert(Socket::new(socket, id, registered, &self.config)))
    }

    #[inline]
    fn start_receiving(&mut self, id: SocketId) {
        self.want(id, Want::Data);
    }

    #[inline]
    fn pause_receiving(&mut self, id: SocketId) {
        self.want(id, Want::Nothing);
    }

    fn await_input(&mut self, id: SocketId) {
        self.want(id, Want::Notice);
    }

    /// With a polling thread, an answer to an earlier question can come after receiving has begun again.
    fn read_now(
        &mut self,
        id: SocketId,
        read: impl FnOnce(BorrowedFd<'_>) -> io::Result<usize>,
    ) -> io::Result<usize> {
        let (socket, _) = self.open(id).ok_or(io::ErrorKind::NotConnected)?;
        match socket.receiver.is_busy() {
            true => Err(io::ErrorKind::WouldBlock.into()),
            false => read(socket.stream.as_fd()),
        }
    }

    fn descriptor(&mut self, id: SocketId) -> Option<BorrowedFd<'_>> {
        let socket: &Socket = self.open(id)?.0;
        Some(socket.stream.as_fd())
    }

    #[inline]
    fn send_with(
        &mut self,
        id: SocketId,
        buffer: Vec<u8>,
        loan: Option<Box<Loan>>,
    ) -> Result<(), Vec<u8>> {
        let is_free = |socket: &&mut Socket| !socket.closed && !socket.is_sending();
        let Some(socket) = self.sockets.get(id).filter(is_free) else {
            return Err(buffer);
        };
        socket.send(Outgoing::new(buffer, loan), &mut self.ring, &mut self.gathers);
        Ok(())
    }

    fn is_lending(&mut self, id: SocketId) -> bool {
        self.open(id).is_some_and(|(socket, _)| socket.is_lending())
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
        let may_linger = self.config.coalesce && timeout.is_none_or(|it| it > LINGER);
        let batch = if may_linger { self.pace.batch() } else { 0 };
        self.ring.enter(if batch > 0 { Some(LINGER) } else { timeout }, batch)?;
        let (before, mut bytes) = (completions.len(), 0);
        // A polling thread goes on meanwhile, and must not keep this loop going.
        for _ in 0..self.ring.completed() {
            let Some(entry) = self.ring.next_completion() else { break };
            match Op::unpack(entry.user_data()) {
                Op::Receive(slot) => {
                    bytes += usize::try_from(entry.result()).unwrap_or(0);
                    self.received(slot, &entry, completions);
                }
                Op::Watch(slot) => {
                    if let Some((id, socket)) = self.sockets.at(slot) {
                        let stop = socket.receiver.watch_stopped(outcome(&entry), &mut self.ring);
                        self.follow(id, stop, completions);
                    }
                }
                Op::Send(slot) => self.wrote(slot, outcome(&entry), completions),
                Op::Gather(slot) => self.gathered(slot, &entry, completions),
                Op::Wake => self.woken(&entry, completions)?,
                // The operation completed first, and reports for itself.
                Op::Cancel => {}
            }
        }
        if let Supply::Ring(buffers) = &mut *self.buffers {
            buffers.adjust(bytes, self.starved.len());
        }
        self.pace.end_poll(self.polls, batch > 0 && completions.len() == before, Instant::now);
        Ok(())
    }
}

impl UringDriver {
    #[inline]
    fn open(&mut self, id: SocketId) -> Option<(&mut Socket, &mut Ring)> {
        Some((self.sockets.get(id).filter(|socket| !socket.closed)?, &mut self.ring))
    }

    #[inline]
    fn want(&mut self, id: SocketId, want: Want) {
        if let Some((socket, ring)) = self.open(id) {
            socket.receiver.want(want, ring);
        }
    }

    /// Offers the free buffers, and restarts a starved socket for each. Returns whether the next
    /// poll has more of this to do.
    fn feed_starved(&mut self) -> bool {
        let mut starved = iter::from_fn(|| self.starved.pop()).map(|Reverse((_, id))| id);
        let has_buffers = match &mut *self.buffers {
            Supply::Ring(buffers) => {
                let on_offer = buffers.refill();
                for id in starved.take(on_offer) {
                    if let Some(socket) = self.sockets.get(id) {
                        socket.receiver.restart(&mut self.ring);
                    }
                }
                on_offer > 0
            }
            Supply::Registered(pool) => {
                for id in self.reading.drain(..) {
                    if let Some(socket) = self.sockets.get(id) {
                        socket.receiver.give_up_read(&mut self.ring);
                    }
                }
                let mut bulk = 0;
                while bulk < BULK_PER_POLL
                    && let Some(buffer) = pool.take()
                    && let Some(id) = starved.next()
                {
                    if let Some(socket) = self.sockets.get(id) {
                        bulk += if socket.receiver.is_bulk { buffer.len() } else { 0 };
                        socket.receiver.read_into(buffer, &mut self.ring);
                        self.reading.push(id);
                    }
                }
                !pool.is_empty()
            }
        };
        (has_buffers && !self.starved.is_empty()) || !self.reading.is_empty()
    }

    #[inline]
    fn received(&mut self, slot: usize, entry: &cqueue::Entry, completions: &mut Vec<Completion>) {
        let picked = match (cqueue::buffer_select(entry.flags()), &mut *self.buffers) {
            (Some(id), Supply::Ring(buffers)) => buffers.claim(id),
            _ => None,
        };
        let Some((id, socket)) = self.sockets.at(slot) else {
            return;
        };
        let (receiver, outcome) = (&mut socket.receiver, outcome(entry));
        let buffer = picked.or_else(|| receiver.filling.take());
        if let (Some(mut data), &Ok(len @ 1..), false) = (buffer, &outcome, socket.closed) {
            data.truncate(len);
            receiver.is_bulk = len > BULK;
            self.pace.count(mem::replace(&mut receiver.last_fed, self.polls));
            completions.push(Completion::Received { socket: id, data });
        }
        if !cqueue::more(entry.flags()) {
            let stop = receiver.receive_stopped(outcome, &mut self.ring);
            self.follow(id, stop, completions);
        }
    }

    fn follow(&mut self, id: SocketId, stop: Stop, completions: &mut Vec<Completion>) {
        let Some(socket) = self.sockets.get(id) else {
            return;
        };
        match stop {
            _ if socket.is_finished() => self.release(id),
            _ if socket.closed => {}
            Stop::Handled => {}
            Stop::Readable => completions.push(Completion::Readable { socket: id }),
            Stop::Ended(error) => completions.push(Completion::Ended { socket: id, error }),
            Stop::Starved => {
                let handicap = if socket.receiver.is_bulk { BULK_HANDICAP } else { 0 };
                self.starved.push(Reverse((socket.receiver.last_fed + handicap, id)));
            }
        }
    }

    #[inline]
    fn wrote(
        &mut self,
        slot: usize,
        outcome: io::Result<usize>,
        completions: &mut Vec<Completion>,
    ) {
        let Some((id, socket)) = self.sockets.at(slot) else {
            return;
        };
        match socket.wrote(outcome, &mut self.ring, &mut self.gathers) {
            Some(sent) => completions.push(sent),
            None if socket.is_finished() => self.release(id),
            None => {}
        }
    }

    fn gathered(&mut self, slot: usize, entry: &cqueue::Entry, completions: &mut Vec<Completion>) {
        let Some((id, report)) = self.gathers.complete(slot, entry) else {
            return;
        };
        let Some(socket) = self.sockets.get(id) else {
            return;
        };
        match report {
            Report::Wrote { was_zero_copy } => {
                let outcome = match outcome(entry) {
                    Err(error) if was_zero_copy => Err(socket.forgive_zero_copy(error)),
                    outcome => outcome,
                };
                if was_zero_copy && !cqueue::more(entry.flags()) {
                    socket.released(false);
                }
                self.wrote(id.index(), outcome, completions);
            }
            Report::Released { was_copied } => socket.released(was_copied),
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
        if self.sockets.remove(id).is_some_and(|socket| socket.is_registered()) {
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
