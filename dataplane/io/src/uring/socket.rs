//! One socket, and its send in flight.
//!
//! The kernel uses the descriptor and the outgoing buffer until its operations complete, so the
//! driver drops a socket only when [`Socket::is_finished`].

use std::io;
use std::net::TcpStream;
use std::os::fd::{AsRawFd, OwnedFd};
use std::time::Duration;

use io_uring::squeue::Flags;
use io_uring::{opcode, types::Fd};
use socket2::SockRef;

use super::gather::{Gathers, MAX_SEND_LEN};
use super::op::Op;
use super::receiver::Receiver;
use super::ring::{Ring, Target};
use crate::driver::Want;
use crate::outgoing::{Outgoing, Rest, shutdown_after};
use crate::{Completion, Config, SocketId, ZeroCopy};

/// A shorter loan costs less to copy than to pin.
const MIN_ZERO_COPY: usize = 32 << 10;
/// The most that `TCP_USER_TIMEOUT` takes.
const LONGEST_PATIENCE: Duration = Duration::from_millis(i32::MAX as u64);

pub(super) struct Socket {
    /// Any stream socket. It is kept beside its registration, since io_uring's own shutdown
    /// would start a kernel thread.
    pub stream: TcpStream,
    id: SocketId,
    target: Target,
    pub receiver: Receiver,
    /// Present exactly while a send is queued or in flight, as the operation `sending`.
    outgoing: Option<Outgoing>,
    sending: Op,
    zero_copy: ZeroCopy,
    /// Zero-copy sends whose pages the kernel has.
    lent: u32,
    /// Until the first zero-copy send has given it to the kernel.
    patience: Option<Duration>,
    pub closed: bool,
}

impl Socket {
    /// It is `registered` if the ring's file table has it, in its slot.
    pub fn new(socket: OwnedFd, id: SocketId, registered: bool, config: &Config) -> Self {
        let target = match registered {
            true => Target { fd: Fd(id.index() as i32), flags: Flags::FIXED_FILE },
            false => Target { fd: Fd(socket.as_raw_fd()), flags: Flags::empty() },
        };
        Self {
            stream: socket.into(),
            id,
            target,
            receiver: Receiver::new(target, id.index(), config.receive),
            outgoing: None,
            sending: Op::Send(id.index()),
            zero_copy: config.zero_copy,
            lent: 0,
            patience: Some(config.zero_copy_patience),
            closed: false,
        }
    }

    pub fn is_registered(&self) -> bool {
        self.target.flags.contains(Flags::FIXED_FILE)
    }

    #[inline]
    pub fn is_sending(&self) -> bool {
        self.outgoing.is_some()
    }

    /// Sends what is left of `outgoing`. No other send is in flight.
    #[inline]
    pub fn send(&mut self, outgoing: Outgoing, ring: &mut Ring, gathers: &mut Gathers) {
        // The bytes are on the heap, and stay untouched in `outgoing` until `wrote` is told of the
        // completion. Until then the socket is not finished, so not dropped.
        match self.outgoing.insert(outgoing).rest() {
            Rest::Whole(rest) => {
                self.sending = Op::Send(self.id.index());
                let len = rest.len().min(MAX_SEND_LEN) as u32;
                let send = opcode::Send::new(self.target.fd, rest.as_ptr(), len);
                let entry = send.flags(libc::MSG_NOSIGNAL).build().flags(self.target.flags);
                // SAFETY: as said above.
                unsafe { ring.push(entry.user_data(self.sending.pack())) };
            }
            Rest::Parts(parts, loan) => {
                let zero_copy = self.zero_copy != ZeroCopy::Off && parts[1].len() >= MIN_ZERO_COPY;
                if let Some(patience) = self.patience.take_if(|_| zero_copy) {
                    // A socket that lacks the option is not TCP, and refuses the pages too.
                    let patience = Some(patience.min(LONGEST_PATIENCE));
                    let _ = SockRef::from(&self.stream).set_tcp_user_timeout(patience);
                }
                self.lent += u32::from(zero_copy);
                let to = (self.id, self.target);
                // SAFETY: as said above.
                self.sending = unsafe { gathers.send(to, (parts, loan), zero_copy, ring) };
            }
        }
    }

    #[inline]
    pub fn wrote(
        &mut self,
        outcome: io::Result<usize>,
        ring: &mut Ring,
        gathers: &mut Gathers,
    ) -> Option<Completion> {
        let mut outgoing = self.outgoing.take().filter(|_| !self.closed)?;
        match outgoing.advance(outcome) {
            Some(result) => Some(outgoing.finish(self.id, &self.stream, result)),
            None => {
                self.send(outgoing, ring, gathers);
                None
            }
        }
    }

    /// Turns a refusal of zero copy into a reason to send again, and from now on with a copy: the
    /// socket is not plain TCP, the kernel is too old, or no more memory may be locked.
    pub fn forgive_zero_copy(&mut self, error: io::Error) -> io::Error {
        match error.raw_os_error() {
            Some(libc::EOPNOTSUPP | libc::EINVAL | libc::ENOMEM | libc::ENOBUFS) => {
                self.zero_copy = ZeroCopy::Off;
                io::ErrorKind::Interrupted.into()
            }
            _ => error,
        }
    }

    /// The kernel is done with the pages of one zero-copy send.
    pub fn released(&mut self, was_copied: bool) {
        self.lent -= 1;
        if was_copied && self.zero_copy == ZeroCopy::Auto {
            self.zero_copy = ZeroCopy::Off;
        }
        if self.zero_copy == ZeroCopy::Off && !self.is_lending() {
            // From now on a peer that does not read holds only the kernel's own memory.
            let _ = SockRef::from(&self.stream).set_tcp_user_timeout(None);
        }
    }

    pub fn is_lending(&self) -> bool {
        self.lent > 0
    }

    pub fn shutdown_write(&mut self) {
        shutdown_after(self.outgoing.as_mut(), &self.stream);
    }

    pub fn close(&mut self, ring: &mut Ring) {
        self.closed = true;
        if self.is_lending() {
            // Only a reset gives the pages back. A peer that read a byte now and then would keep
            // them, and nothing could be done about it without the descriptor.
            let _ = SockRef::from(&self.stream).set_linger(Some(Duration::ZERO));
        }
        self.receiver.want(Want::Nothing, ring);
        if self.outgoing.is_some() {
            ring.cancel(self.sending);
        }
    }

    /// Whether it is closed and the kernel is done with it.
    #[inline]
    pub fn is_finished(&self) -> bool {
        self.closed && self.outgoing.is_none() && !self.receiver.is_busy()
    }
}
