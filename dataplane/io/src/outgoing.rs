//! A send in progress.

use std::io;
use std::net::{Shutdown, TcpStream};

use crate::{Completion, SocketId};

pub(crate) struct Outgoing {
    buffer: Vec<u8>,
    written: usize,
    /// The stream is to end once this send does.
    last: bool,
}

impl Outgoing {
    #[inline]
    pub fn new(buffer: Vec<u8>) -> Self {
        Self { buffer, written: 0, last: false }
    }

    #[inline]
    pub fn rest(&self) -> &[u8] {
        &self.buffer[self.written..]
    }

    /// Takes the outcome of one write. Returns that of the whole send, once it has one.
    #[inline]
    pub fn advance(&mut self, outcome: io::Result<usize>) -> Option<io::Result<()>> {
        match outcome {
            Ok(len) if len == self.rest().len() => Some(Ok(())),
            Ok(0) => Some(Err(io::ErrorKind::WriteZero.into())),
            Ok(len) => {
                self.written += len;
                None
            }
            Err(error) if is_transient(&error) => None,
            Err(error) => Some(Err(error)),
        }
    }

    #[inline]
    pub fn finish(
        self,
        socket: SocketId,
        stream: &TcpStream,
        result: io::Result<()>,
    ) -> Completion {
        if self.last {
            shutdown_after(None, stream);
        }
        Completion::Sent { socket, buffer: self.buffer, result }
    }
}

/// Ends the write side of `stream` now, or when the send in progress finishes.
pub(crate) fn shutdown_after(outgoing: Option<&mut Outgoing>, stream: &TcpStream) {
    match outgoing {
        Some(outgoing) => outgoing.last = true,
        // This fails only on a connection that has ended already, which receiving reports.
        None => drop(stream.shutdown(Shutdown::Write)),
    }
}

/// Whether an operation that failed so should be tried again.
pub(crate) fn is_transient(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted)
}
