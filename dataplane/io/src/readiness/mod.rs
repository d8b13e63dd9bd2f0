//! The portable drivers: completions made from a reactor's readiness events.

mod on_mio;
#[allow(unsafe_code)]
mod on_tokio;
mod socket;
mod timestamps;

use std::collections::VecDeque;
use std::io;
use std::net::TcpStream;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::rc::Rc;
use std::time::Duration;

use crate::driver::{BULK, BULK_PER_POLL, Want};
use crate::outgoing::{Outgoing, shutdown_after};
use crate::pool::Pool;
use crate::slots::Slots;
use crate::{Completion, Config, CreateError, Driver, Loan, SocketId, Waker};
use socket::Socket;

/// A [`Driver`] over epoll or kqueue, for hosts where io_uring cannot be had.
pub type MioDriver = Readiness<on_mio::Mio>;
/// A [`Driver`] over a Tokio runtime of its own, on the calling thread.
pub type TokioDriver = Readiness<on_tokio::Tokio>;

/// The token of a wake. A socket's is its slot.
const WAKER: usize = usize::MAX;

/// Tells when a socket's state has changed: on edges only.
pub trait Reactor: Sized {
    const NAME: &'static str;

    /// With what makes [`wait`](Self::wait) report the token [`WAKER`].
    fn new(config: &Config) -> io::Result<(Self, Waker)>;

    fn register(&mut self, stream: &Rc<TcpStream>, token: usize) -> io::Result<()>;

    fn deregister(&mut self, stream: &TcpStream, token: usize);

    fn wait(&mut self, timeout: Option<Duration>, note: impl FnMut(Edge)) -> io::Result<()>;
}

#[derive(Default)]
pub struct Edge {
    token: usize,
    readable: bool,
    /// Input has ended or failed.
    hung_up: bool,
    /// A write would go on, or fail.
    writable: bool,
}

pub struct Readiness<R> {
    reactor: R,
    waker: Waker,
    pool: Rc<Pool>,
    timestamps: bool,
    sockets: Slots<Socket>,
    /// Sockets that may have input, in the order of their turns.
    to_read: VecDeque<SocketId>,
    /// Empty between polls.
    served: Vec<SocketId>,
    /// Sends that finished at once, and wait to be reported.
    finished: Vec<(SocketId, io::Result<()>)>,
}

impl<R: Reactor> Driver for Readiness<R> {
    const NAME: &'static str = R::NAME;

    fn new(config: &Config) -> Result<Self, CreateError> {
        config.check()?;
        let (reactor, waker) = R::new(config)?;
        Ok(Self {
            reactor,
            waker,
            pool: Pool::new(config)?,
            timestamps: config.timestamps,
            sockets: Slots::new(),
            to_read: VecDeque::new(),
            served: Vec::new(),
            finished: Vec::new(),
        })
    }

    fn waker(&self) -> Waker {
        self.waker.clone()
    }

    fn adopt(&mut self, socket: OwnedFd) -> io::Result<SocketId> {
        let stream = Rc::new(TcpStream::from(socket));
        // One blocking socket would stall the whole thread, so this is not left to trust.
        stream.set_nonblocking(true)?;
        if self.timestamps {
            timestamps::turn_on(&stream)?;
        }
        self.reactor.register(&stream, self.sockets.next_id().index())?;
        Ok(self.sockets.insert(Socket::new(stream, self.timestamps)))
    }

    fn start_receiving(&mut self, id: SocketId) {
        self.want(id, Want::Data);
    }

    fn pause_receiving(&mut self, id: SocketId) {
        self.want(id, Want::Nothing);
    }

    fn await_input(&mut self, id: SocketId) {
        self.want(id, Want::Notice);
    }

    fn read_now(
        &mut self,
        id: SocketId,
        read: impl FnOnce(BorrowedFd<'_>) -> io::Result<usize>,
    ) -> io::Result<usize> {
        let socket = self.sockets.get(id).ok_or(io::ErrorKind::NotConnected)?;
        read(socket.stream.as_fd())
            .inspect_err(|error| socket.readable &= error.kind() != io::ErrorKind::WouldBlock)
    }

    fn descriptor(&mut self, id: SocketId) -> Option<BorrowedFd<'_>> {
        let socket: &Socket = self.sockets.get(id)?;
        Some(socket.stream.as_fd())
    }

    fn send_with(
        &mut self,
        id: SocketId,
        buffer: Vec<u8>,
        loan: Option<Box<Loan>>,
    ) -> Result<(), Vec<u8>> {
        let Some(socket) = self.sockets.get(id).filter(|socket| socket.outgoing.is_none()) else {
            return Err(buffer);
        };
        socket.outgoing = Some(Outgoing::new(buffer, loan));
        self.finished.extend(socket.write().map(|result| (id, result)));
        Ok(())
    }

    fn shutdown_write(&mut self, id: SocketId) {
        if let Some(socket) = self.sockets.get(id) {
            shutdown_after(socket.outgoing.as_mut(), &socket.stream);
        }
    }

    fn close(&mut self, id: SocketId) {
        if let Some(socket) = self.sockets.remove(id) {
            // Closing alone would leave it registered while another process has the socket open.
            self.reactor.deregister(&socket.stream, id.index());
        }
    }

    fn poll(
        &mut self,
        timeout: Option<Duration>,
        completions: &mut Vec<Completion>,
    ) -> io::Result<()> {
        let busy = !self.finished.is_empty() || (!self.to_read.is_empty() && !self.pool.is_empty());
        // Before the events, so that none of them finds a finished send and writes it again.
        for (id, result) in self.finished.drain(..) {
            completions
                .extend(self.sockets.get(id).and_then(|socket| socket.finish_send(id, result)));
        }
        self.reactor.wait(if busy { Some(Duration::ZERO) } else { timeout }, |edge| {
            if edge.token == WAKER {
                self.waker.acknowledge();
                completions.push(Completion::Woken);
            } else if let Some((id, socket)) = self.sockets.at(edge.token) {
                socket.hung_up |= edge.hung_up;
                socket.readable |= edge.readable || socket.hung_up;
                socket.enqueue(id, &mut self.to_read);
                if edge.writable {
                    completions
                        .extend(socket.write().and_then(|result| socket.finish_send(id, result)));
                }
            }
        })?;
        self.read_round(completions);
        Ok(())
    }
}

impl<R> Readiness<R> {
    fn want(&mut self, id: SocketId, want: Want) {
        if let Some(socket) = self.sockets.get(id) {
            socket.want = want;
            socket.enqueue(id, &mut self.to_read);
        }
    }

    /// Gives each waiting socket one turn. Those that find no buffer keep their place, and so do
    /// those that send in bulk once the poll has had enough.
    fn read_round(&mut self, completions: &mut Vec<Completion>) {
        let mut bytes = 0;
        self.to_read.retain(|&id| {
            let Some(socket) = self.sockets.get(id) else { return false };
            if self.pool.is_empty() || (socket.is_bulk && bytes >= BULK_PER_POLL) {
                return true;
            }
            let len = socket.read(id, &self.pool, completions);
            bytes += len;
            (socket.is_bulk, socket.queued) = (len > BULK, socket.wants_read());
            if socket.queued {
                self.served.push(id);
            }
            false
        });
        self.to_read.extend(self.served.drain(..));
    }
}
