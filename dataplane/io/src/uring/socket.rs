//! One socket's operations in flight.
//!
//! The kernel uses the descriptor and the outgoing buffer until those complete, so the driver
//! drops a socket only when [`Socket::is_finished`].

use std::io;
use std::net::TcpStream;
use std::os::fd::{AsRawFd, OwnedFd};

use io_uring::squeue::Flags;
use io_uring::{opcode, types::Fd};

use super::buffers::GROUP;
use super::op::Op;
use super::ring::Ring;
use crate::outgoing::{Outgoing, is_transient, shutdown_after};
use crate::{Completion, SocketId};

/// A completion's result is an `i32`, so a larger buffer goes in parts.
const MAX_SEND_LEN: usize = 1 << 30;

pub(super) struct Socket {
    /// Any stream socket. It is kept beside its registration, since io_uring's own shutdown
    /// would start a kernel thread.
    stream: TcpStream,
    slot: usize,
    /// Whether the ring's file table has it, at `slot`.
    pub registered: bool,
    /// Whether the caller wants input. `receive` follows as completions allow.
    wanted: bool,
    receive: Receive,
    /// The poll in which data last came.
    pub last_fed: u64,
    pub is_bulk: bool,
    /// Present exactly while a send is queued or in flight.
    outgoing: Option<Outgoing>,
    pub closed: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Receive {
    Idle,
    Armed,
    /// Armed, with a cancellation behind it. Another may start only after its last completion,
    /// or the two could deliver out of order.
    Cancelling,
    /// In the driver's queue for buffers.
    Starved,
    Ended,
}

/// What became of a multishot receive after its last completion.
pub(super) enum Stop {
    /// It was started again, or is not wanted.
    Handled,
    Starved,
    Ended(Option<io::Error>),
}

impl Socket {
    pub fn new(socket: OwnedFd, slot: usize, registered: bool) -> Self {
        Self {
            stream: socket.into(),
            slot,
            registered,
            wanted: false,
            receive: Receive::Idle,
            last_fed: 0,
            is_bulk: false,
            outgoing: None,
            closed: false,
        }
    }

    pub fn set_receiving(&mut self, wanted: bool, ring: &mut Ring) {
        self.wanted = wanted;
        match self.receive {
            Receive::Idle if wanted => self.arm(ring),
            Receive::Armed if !wanted => {
                self.receive = Receive::Cancelling;
                cancel(Op::Receive(self.slot), ring);
            }
            _ => {}
        }
    }

    /// Starts receiving again if that is still wanted. No receive is in flight.
    pub fn restart(&mut self, ring: &mut Ring) {
        self.receive = Receive::Idle;
        self.set_receiving(self.wanted, ring);
    }

    pub fn receive_stopped(&mut self, outcome: io::Result<usize>, ring: &mut Ring) -> Stop {
        match outcome {
            Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => {
                self.receive = Receive::Starved;
                return Stop::Starved;
            }
            Err(error) if error.raw_os_error() == Some(libc::ECANCELED) || is_transient(&error) => {
            }
            // The kernel ends a multishot operation when the completion queue is full.
            Ok(1..) => {}
            end => {
                self.receive = Receive::Ended;
                return Stop::Ended(end.err());
            }
        }
        self.restart(ring);
        Stop::Handled
    }

    #[inline]
    pub fn send(&mut self, buffer: Vec<u8>, ring: &mut Ring) -> Result<(), Vec<u8>> {
        if self.outgoing.is_some() {
            return Err(buffer);
        }
        self.send_rest(Outgoing::new(buffer), ring);
        Ok(())
    }

    #[inline]
    pub fn wrote(
        &mut self,
        id: SocketId,
        outcome: io::Result<usize>,
        ring: &mut Ring,
    ) -> Option<Completion> {
        let mut outgoing = self.outgoing.take().filter(|_| !self.closed)?;
        match outgoing.advance(outcome) {
            Some(result) => Some(outgoing.finish(id, &self.stream, result)),
            None => {
                self.send_rest(outgoing, ring);
                None
            }
        }
    }

    pub fn shutdown_write(&mut self) {
        shutdown_after(self.outgoing.as_mut(), &self.stream);
    }

    pub fn close(&mut self, ring: &mut Ring) {
        self.closed = true;
        self.set_receiving(false, ring);
        if self.outgoing.is_some() {
            cancel(Op::Send(self.slot), ring);
        }
    }

    /// Whether it is closed and the kernel is done with it.
    #[inline]
    pub fn is_finished(&self) -> bool {
        self.closed
            && self.outgoing.is_none()
            && !matches!(self.receive, Receive::Armed | Receive::Cancelling)
    }

    fn arm(&mut self, ring: &mut Ring) {
        self.receive = Receive::Armed;
        let (fd, flags) = self.target();
        let entry = opcode::RecvMulti::new(fd, GROUP).build().flags(flags);
        // SAFETY: the socket is not finished, so not dropped, until the receive stops. The buffers
        // outlive every socket.
        unsafe { ring.push(entry.user_data(Op::Receive(self.slot).pack())) };
    }

    #[inline]
    fn send_rest(&mut self, outgoing: Outgoing, ring: &mut Ring) {
        let (fd, flags) = self.target();
        let rest = self.outgoing.insert(outgoing).rest();
        let send = opcode::Send::new(fd, rest.as_ptr(), rest.len().min(MAX_SEND_LEN) as u32);
        let entry = send.flags(libc::MSG_NOSIGNAL).build().flags(flags);
        // SAFETY: the bytes are on the heap, and stay untouched in `outgoing` until `wrote` is
        // told of the completion. Until then the socket is not finished, so not dropped.
        unsafe { ring.push(entry.user_data(Op::Send(self.slot).pack())) };
    }

    #[inline]
    fn target(&self) -> (Fd, Flags) {
        if self.registered {
            (Fd(self.slot as i32), Flags::FIXED_FILE)
        } else {
            (Fd(self.stream.as_raw_fd()), Flags::empty())
        }
    }
}

/// Entries are submitted in order, so this cannot reach a later operation of the same slot.
fn cancel(op: Op, ring: &mut Ring) {
    let entry = opcode::AsyncCancel::new(op.pack()).build().flags(Flags::SKIP_SUCCESS);
    // SAFETY: a cancellation names no memory and no descriptor.
    unsafe { ring.push(entry.user_data(Op::Cancel.pack())) };
}
