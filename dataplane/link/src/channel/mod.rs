//! Typed messages over a Unix stream socket, each with at most one file descriptor.
//!
//! [`blocking`] serves plain threads and [`asynchronous`] serves Tokio; either can talk to the
//! other. After any error the stream's position is unknown: drop both halves and connect again.

pub mod asynchronous;
pub mod blocking;
mod frame;
mod peers;
#[cfg(test)]
mod tests;

use std::io;
use std::os::fd::OwnedFd;

pub use peers::Peers;

/// Raised whenever the layout of any message changes, since messages do not describe themselves.
const VERSION: u32 = 3;

/// The longest message, in bytes: room for the state of about a million tokens.
const MAX_MESSAGE: usize = 64 << 20;

/// A message, and the descriptor that travelled with it.
#[derive(Debug)]
pub struct Received<T> {
    pub message: T,
    /// Close-on-exec. `None` also when one was sent but this process is at its limit of open
    /// files: the kernel then closes that descriptor, and the channel stays usable.
    pub descriptor: Option<OwnedFd>,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the other process closed the link")]
    Closed,
    #[error("the other process runs as user {0}, which may not use this link")]
    Stranger(u32),
    #[error(
        "the other process speaks version {0} of the link, and this one {VERSION}: \
         restart all of Larder's processes from one binary"
    )]
    Version(u32),
    #[error("a message of {0} bytes is over the link's limit of {MAX_MESSAGE}")]
    TooLong(usize),
    #[error("a message on the link is malformed: {0}")]
    Malformed(#[from] postcard::Error),
    #[error(transparent)]
    Io(io::Error),
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        use io::ErrorKind::{BrokenPipe, ConnectionReset, UnexpectedEof};
        match error.kind() {
            BrokenPipe | ConnectionReset | UnexpectedEof => Self::Closed,
            _ => Self::Io(error),
        }
    }
}
