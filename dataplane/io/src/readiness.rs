//! The portable driver: completions made from mio's readiness events.

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::os::fd::{AsRawFd, OwnedFd};
use std::rc::Rc;
use std::time::Duration;

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};

use crate::driver::{BULK, BULK_PER_POLL};
use crate::outgoing::{Outgoing, shutdown_after};
use crate::pool::Pool;
use crate::slots::Slots;
use crate::{Completion, Config, CreateError, Driver, SocketId, Waker};

const WAKER: Token = Token(usize::MAX);
/// Reads for one socket in one poll, so that a flood leaves buffers and time for the others.
const READS_PER_POLL: usize = 4;

/// A [`Driver`] over epoll or kqueue, for hosts where io_uring cannot be had.
pub struct MioDriver {
    poll: Poll,
    events: Events,
    waker: Waker,
    pool: Rc<Pool>,
    sockets: Slots<Socket>,
    /// Sockets that may have input, in the order of their turns.
    to_read: VecDeque<SocketId>,
    /// Empty between polls.
    served: Vec<SocketId>,
    /// Sends that finished at once, and wait to be reported.
    finished: Vec<(SocketId, io::Result<()>)>,
}

struct Socket {
    /// Any stream socket: this type is used for its plain calls, whose sends raise no SIGPIPE.
    stream: TcpStream,
    receiving: bool,
    /// Events come on edges only, so this stays set until a read shows that nothing is left.
    readable: bool,
    /// An end or an error waits behind the data, and no further event will tell of it.
    hung_up: bool,
    ended: bool,
    /// Whether it is in `to_read`.
    queued: bool,
    is_bulk: bool,
    outgoing: Option<Outgoing>,
}

impl Driver for MioDriver {
    const NAME: &'static str = "mio";

    fn new(config: &Config) -> Result<Self, CreateError> {
        config.check()?;
        let poll = Poll::new()?;
        let signal = mio::Waker::new(poll.registry(), WAKER)?;
        Ok(Self {
            poll,
            events: Events::with_capacity(config.queue_depth as usize),
            // This fails only once there is no driver left to wake.
            waker: Waker::new(move || drop(signal.wake())),
            pool: Pool::new(config)?,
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
        let stream = TcpStream::from(socket);
        // One blocking socket would stall the whole thread, so this is not left to trust.
        stream.set_nonblocking(true)?;
        let (token, interest) =
            (Token(self.sockets.next_index()), Interest::READABLE | Interest::WRITABLE);
        self.poll.registry().register(&mut SourceFd(&stream.as_raw_fd()), token, interest)?;
        Ok(self.sockets.insert(Socket {
            stream,
            receiving: false,
            readable: false,
            hung_up: false,
            ended: false,
            queued: false,
            is_bulk: false,
            outgoing: None,
        }))
    }

    fn start_receiving(&mut self, id: SocketId) {
        if let Some(socket) = self.sockets.get(id) {
            socket.receiving = true;
            socket.enqueue(id, &mut self.to_read);
        }
    }

    fn pause_receiving(&mut self, id: SocketId) {
        if let Some(socket) = self.sockets.get(id) {
            socket.receiving = false;
        }
    }

    fn send(&mut self, id: SocketId, buffer: Vec<u8>) -> Result<(), Vec<u8>> {
        let Some(socket) = self.sockets.get(id).filter(|socket| socket.outgoing.is_none()) else {
            return Err(buffer);
        };
        socket.outgoing = Some(Outgoing::new(buffer));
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
            // A failure costs no more than spurious events.
            let _ = self.poll.registry().deregister(&mut SourceFd(&socket.stream.as_raw_fd()));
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
        match self.poll.poll(&mut self.events, if busy { Some(Duration::ZERO) } else { timeout }) {
            Ok(()) => self.note_events(completions),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
        self.read_round(completions);
        Ok(())
    }
}

impl MioDriver {
    fn note_events(&mut self, completions: &mut Vec<Completion>) {
        for event in &self.events {
            if event.token() == WAKER {
                self.waker.acknowledge();
                completions.push(Completion::Woken);
            } else if let Some((id, socket)) = self.sockets.at(event.token().0) {
                socket.hung_up |= event.is_read_closed() || event.is_error();
                socket.readable |= event.is_readable() || socket.hung_up;
                socket.enqueue(id, &mut self.to_read);
                if event.is_writable() || event.is_write_closed() || event.is_error() {
                    completions
                        .extend(socket.write().and_then(|result| socket.finish_send(id, result)));
                }
            }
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

impl Socket {
    fn wants_read(&self) -> bool {
        self.receiving && self.readable && !self.ended
    }

    fn enqueue(&mut self, id: SocketId, to_read: &mut VecDeque<SocketId>) {
        if self.wants_read() && !self.queued {
            self.queued = true;
            to_read.push_back(id);
        }
    }

    /// Gives the number of bytes.
    fn read(&mut self, id: SocketId, pool: &Rc<Pool>, completions: &mut Vec<Completion>) -> usize {
        let mut bytes = 0;
        for _ in 0..READS_PER_POLL {
            if !self.wants_read() {
                break;
            }
            let Some(mut data) = pool.take() else { break };
            match self.stream.read(&mut data) {
                Ok(len @ 1..) => {
                    // A short read emptied the socket, and whatever comes later raises an event.
                    self.readable = len == data.len() || self.hung_up;
                    data.truncate(len);
                    bytes += len;
                    completions.push(Completion::Received { socket: id, data });
                }
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => self.readable = false,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                end => {
                    self.ended = true;
                    completions.push(Completion::Ended { socket: id, error: end.err() });
                }
            }
        }
        bytes
    }

    /// Writes until the send has an outcome, or the socket is full.
    fn write(&mut self) -> Option<io::Result<()>> {
        let outgoing = self.outgoing.as_mut()?;
        loop {
            match self.stream.write(outgoing.rest()) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return None,
                outcome => {
                    if let Some(result) = outgoing.advance(outcome) {
                        return Some(result);
                    }
                }
            }
        }
    }

    fn finish_send(&mut self, id: SocketId, result: io::Result<()>) -> Option<Completion> {
        Some(self.outgoing.take()?.finish(id, &self.stream, result))
    }
}
