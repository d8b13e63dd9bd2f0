//! A send in progress.

use std::io;
use std::net::{Shutdown, TcpStream};
use std::ops::Range;
use std::sync::Arc;

use crate::{Completion, SocketId};

pub(crate) type Owner = Arc<dyn AsRef<[u8]> + Send + Sync>;

/// Bytes that are sent from where they lie.
pub struct Loan {
    pub owner: Owner,
    /// Which of the owner's bytes.
    pub range: Range<usize>,
    /// How many bytes of the send's buffer go before them.
    pub at: usize,
}

impl Loan {
    /// `buffer` with the loan in its place.
    #[inline]
    pub fn within<'a>(&'a self, buffer: &'a [u8]) -> [&'a [u8]; 3] {
        let (before, after) = buffer.split_at(self.at);
        [before, &(*self.owner).as_ref()[self.range.clone()], after]
    }
}

pub(crate) struct Outgoing {
    buffer: Vec<u8>,
    loan: Option<Box<Loan>>,
    written: usize,
    /// The stream is to end once this send does.
    last: bool,
}

/// What is still to be written.
pub(crate) enum Rest<'a> {
    Whole(&'a [u8]),
    /// The middle one is the loan's, and is not empty.
    Parts([&'a [u8]; 3], #[cfg_attr(not(target_os = "linux"), expect(dead_code))] &'a Loan),
}

impl Outgoing {
    #[inline]
    pub fn new(buffer: Vec<u8>, loan: Option<Box<Loan>>) -> Self {
        Self { buffer, loan, written: 0, last: false }
    }

    #[inline]
    pub fn rest(&self) -> Rest<'_> {
        let Some(loan) = &self.loan else {
            return Rest::Whole(&self.buffer[self.written..]);
        };
        let mut skip = self.written;
        let parts = loan.within(&self.buffer).map(|part| {
            let skipped = skip.min(part.len());
            skip -= skipped;
            &part[skipped..]
        });
        match parts[1] {
            [] => Rest::Whole(&self.buffer[self.written.saturating_sub(loan.range.len())..]),
            _ => Rest::Parts(parts, loan),
        }
    }

    #[inline]
    fn left(&self) -> usize {
        self.buffer.len() + self.loan.as_ref().map_or(0, |loan| loan.range.len()) - self.written
    }

    /// Takes the outcome of one write. Returns that of the whole send, once it has one.
    #[inline]
    pub fn advance(&mut self, outcome: io::Result<usize>) -> Option<io::Result<()>> {
        match outcome {
            Ok(len) if len == self.left() => Some(Ok(())),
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
