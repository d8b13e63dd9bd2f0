//! One socket's reads and writes, and what is known of its readiness.

use std::collections::VecDeque;
use std::io::{self, IoSlice, Read, Write};
use std::net::TcpStream;
use std::rc::Rc;

use socket2::SockRef;

use super::timestamps;
use crate::driver::Want;
use crate::outgoing::{Outgoing, Rest};
use crate::pool::Pool;
use crate::{Completion, SocketId};

/// Reads for one socket in one poll, so that a flood leaves buffers and time for the others.
const READS_PER_POLL: usize = 4;

pub(super) struct Socket {
    /// Any stream socket: this type is used for its plain calls, whose sends raise no SIGPIPE.
    pub stream: Rc<TcpStream>,
    pub want: Want,
    /// Events come on edges only, so this stays set until a read shows that nothing is left.
    pub readable: bool,
    /// An end or an error waits behind the data, and no further event will tell of it.
    pub hung_up: bool,
    ended: bool,
    /// Whether it is in the driver's `to_read`.
    pub queued: bool,
    pub is_bulk: bool,
    is_stamped: bool,
    pub outgoing: Option<Outgoing>,
}

impl Socket {
    pub fn new(stream: Rc<TcpStream>, is_stamped: bool) -> Self {
        Self {
            stream,
            want: Want::Nothing,
            readable: false,
            hung_up: false,
            ended: false,
            queued: false,
            is_bulk: false,
            is_stamped,
            outgoing: None,
        }
    }

    #[inline]
    pub fn wants_read(&self) -> bool {
        self.want != Want::Nothing && self.readable && !self.ended
    }

    #[inline]
    pub fn enqueue(&mut self, id: SocketId, to_read: &mut VecDeque<SocketId>) {
        if self.wants_read() && !self.queued {
            self.queued = true;
            to_read.push_back(id);
        }
    }

    /// Gives the number of bytes.
    pub fn read(
        &mut self,
        id: SocketId,
        pool: &Rc<Pool>,
        completions: &mut Vec<Completion>,
    ) -> usize {
        if self.want == Want::Notice && self.wants_read() {
            self.want = Want::Nothing;
            completions.push(Completion::Readable { socket: id });
        }
        let mut bytes = 0;
        for _ in 0..READS_PER_POLL {
            if !self.wants_read() {
                break;
            }
            let Some(mut data) = pool.take() else { break };
            let outcome = match self.is_stamped {
                true => timestamps::read(&self.stream, &mut data),
                false => (&*self.stream).read(&mut data),
            };
            match outcome {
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
    pub fn write(&mut self) -> Option<io::Result<()>> {
        let outgoing = self.outgoing.as_mut()?;
        loop {
            let outcome = match outgoing.rest() {
                Rest::Whole(bytes) => (&*self.stream).write(bytes),
                Rest::Parts(parts, _) => SockRef::from(&self.stream)
                    .send_vectored_with_flags(&parts.map(IoSlice::new), libc::MSG_NOSIGNAL),
            };
            if outcome.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock) {
                return None;
            }
            if let Some(result) = outgoing.advance(outcome) {
                return Some(result);
            }
        }
    }

    pub fn finish_send(&mut self, id: SocketId, result: io::Result<()>) -> Option<Completion> {
        Some(self.outgoing.take()?.finish(id, &self.stream, result))
    }
}
