//! The receiving half of a socket: at most one operation at a time, which follows what is wanted.

use std::io;
use std::ptr::null_mut;

use io_uring::opcode;
use io_uring::squeue::{Entry, Flags};

use super::buffers::GROUP;
use super::op::Op;
use super::ring::{Ring, Target};
use crate::driver::Want;
use crate::outgoing::is_transient;
use crate::{Receive, RecvBuf};

/// Waits for input before the first try to read, which after a reply would find none.
const POLL_FIRST: u16 = 1;

/// It must not be dropped while it [is busy](Self::is_busy), nor its descriptor closed.
pub(super) struct Receiver {
    target: Target,
    slot: usize,
    mode: Receive,
    want: Want,
    state: State,
    /// The registered buffer that is being read into.
    pub filling: Option<RecvBuf>,
    /// The poll in which data last came.
    pub last_fed: u64,
    pub is_bulk: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Idle,
    Receiving,
    Watching,
    /// One of those, with a cancellation behind it. Another may start only after its last
    /// completion, or the two could deliver out of order.
    Cancelling,
    /// In the driver's queue for buffers.
    Starved,
    Ended,
}

/// What is left to the driver after an operation's last completion.
pub(super) enum Stop {
    Handled,
    Starved,
    Readable,
    Ended(Option<io::Error>),
}

impl Receiver {
    pub fn new(target: Target, slot: usize, mode: Receive) -> Self {
        let (want, state) = (Want::Nothing, State::Idle);
        Self { target, slot, mode, want, state, filling: None, last_fed: 0, is_bulk: false }
    }

    #[inline]
    pub fn want(&mut self, want: Want, ring: &mut Ring) {
        self.want = want;
        let (fd, slot) = (self.target.fd, self.slot);
        match (self.state, want, self.mode) {
            (State::Idle, Want::Data, Receive::Multishot) => {
                self.start(opcode::RecvMulti::new(fd, GROUP).build(), Op::Receive(slot), ring);
            }
            (State::Idle, Want::Data, Receive::Single) => {
                let receive = opcode::Recv::new(fd, null_mut(), 0).buf_group(GROUP);
                let entry = receive.ioprio(POLL_FIRST).build().flags(Flags::BUFFER_SELECT);
                self.start(entry, Op::Receive(slot), ring);
            }
            (State::Idle, Want::Data | Want::Notice, _) => {
                let watch = opcode::PollAdd::new(fd, libc::POLLIN as u32);
                self.start(watch.build(), Op::Watch(slot), ring);
            }
            (State::Receiving, Want::Nothing | Want::Notice, _) => {
                self.cancel(Op::Receive(slot), ring);
            }
            (State::Watching, Want::Nothing, _) => self.cancel(Op::Watch(slot), ring),
            _ => {}
        }
    }

    /// Starts what is wanted now. Nothing is in flight.
    pub fn restart(&mut self, ring: &mut Ring) {
        self.state = State::Idle;
        self.want(self.want, ring);
    }

    /// Gives a starved socket a buffer of the one area that is registered.
    pub fn read_into(&mut self, buffer: RecvBuf, ring: &mut Ring) {
        if self.want != Want::Data {
            return self.restart(ring);
        }
        let read = opcode::ReadFixed::new(self.target.fd, buffer.address(), buffer.len() as u32, 0);
        self.filling = Some(buffer);
        self.start(read.build(), Op::Receive(self.slot), ring);
    }

    /// Cancels a read that has found nothing after all, as after an urgent byte. It would wait
    /// with its buffer for as long as the peer likes.
    pub fn give_up_read(&mut self, ring: &mut Ring) {
        if self.state == State::Receiving {
            self.cancel(Op::Receive(self.slot), ring);
        }
    }

    pub fn receive_stopped(&mut self, outcome: io::Result<usize>, ring: &mut Ring) -> Stop {
        match outcome {
            Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => return self.starve(),
            Err(error) if was_in_vain(&error) => {}
            // Starting again at once would take the buffers of those who wait for one.
            Ok(1..) if self.mode == Receive::Single => return self.starve(),
            // The kernel ends even a multishot operation when the completion queue is full.
            Ok(1..) => {}
            end => return self.end(end.err()),
        }
        self.restart(ring);
        Stop::Handled
    }

    pub fn watch_stopped(&mut self, outcome: io::Result<usize>, ring: &mut Ring) -> Stop {
        match (outcome, self.want) {
            (Err(error), _) if !was_in_vain(&error) => return self.end(Some(error)),
            (Ok(_), Want::Data) if self.mode == Receive::Registered => return self.starve(),
            (Ok(_), Want::Notice) => {
                (self.state, self.want) = (State::Idle, Want::Nothing);
                return Stop::Readable;
            }
            _ => {}
        }
        self.restart(ring);
        Stop::Handled
    }

    /// Whether the kernel has an operation of it.
    #[inline]
    pub fn is_busy(&self) -> bool {
        matches!(self.state, State::Receiving | State::Watching | State::Cancelling)
    }

    #[inline]
    fn start(&mut self, entry: Entry, op: Op, ring: &mut Ring) {
        self.state = if matches!(op, Op::Watch(_)) { State::Watching } else { State::Receiving };
        // SAFETY: the receiver is now busy, so it, its descriptor and `filling` stay until the
        // operation stops. The buffers that the kernel picks outlive every socket.
        unsafe { ring.push(entry.flags(self.target.flags).user_data(op.pack())) };
    }

    fn cancel(&mut self, op: Op, ring: &mut Ring) {
        self.state = State::Cancelling;
        ring.cancel(op);
    }

    fn starve(&mut self) -> Stop {
        self.state = State::Starved;
        Stop::Starved
    }

    fn end(&mut self, error: Option<io::Error>) -> Stop {
        self.state = State::Ended;
        Stop::Ended(error)
    }
}

fn was_in_vain(error: &io::Error) -> bool {
    error.raw_os_error() == Some(libc::ECANCELED) || is_transient(error)
}
