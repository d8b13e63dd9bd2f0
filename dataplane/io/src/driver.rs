//! The interface that every driver offers.

use std::{io, os::fd::OwnedFd, time::Duration};

use crate::{RecvBuf, SocketId, Waker};

/// A socket that last gave more than this at once is sending in bulk.
pub(crate) const BULK: usize = 2 << 10;

/// About the most that one poll takes in from sockets that send in bulk. The caller has to get
/// through it all before it hears from any other.
pub(crate) const BULK_PER_POLL: usize = 128 << 10;

/// Moves bytes for the stream sockets of one thread.
///
/// Methods queue work and never block; [`Driver::poll`] carries it out and reports what happened.
/// A driver stays on the thread that made it, and dropping it closes its sockets.
///
/// Every method ignores the id of a closed socket, and `poll` never reports one. Completions that
/// were collected before the close are the caller's to skip: their id differs from that of any
/// later socket in the same slot.
pub trait Driver: Sized {
    /// The name that settings and logs use.
    const NAME: &'static str;

    /// Makes a driver for the calling thread.
    fn new(config: &Config) -> Result<Self, CreateError>;

    /// A handle by which other threads end this driver's wait.
    fn waker(&self) -> Waker;

    /// Takes over a connected, non-blocking stream socket, with receiving paused. On an error the
    /// socket is closed.
    fn adopt(&mut self, socket: OwnedFd) -> io::Result<SocketId>;

    /// Starts or resumes receiving, at any moment. Does nothing if the socket is receiving
    /// already, or after [`Completion::Ended`].
    fn start_receiving(&mut self, socket: SocketId);

    /// Stops taking buffers for this socket, so that its peer feels backpressure. What was already
    /// received is still delivered, in order. A paused socket may not notice that its peer has gone.
    fn pause_receiving(&mut self, socket: SocketId);

    /// Sends all of `buffer`, which comes back unchanged in [`Completion::Sent`].
    ///
    /// A socket has one send at a time. The buffer is returned at once, unsent, if `poll` has not
    /// yet reported the previous send, or if the socket is closed.
    fn send(&mut self, socket: SocketId, buffer: Vec<u8>) -> Result<(), Vec<u8>>;

    /// Ends the stream to the peer, after the send in flight if there is one. Receiving goes on.
    fn shutdown_write(&mut self, socket: SocketId);

    /// Closes the socket, whatever is in flight; the next polls finish the job. A send in flight
    /// gets as far as it can without waiting, and its buffer is freed.
    ///
    /// Closing with input unread makes TCP reset the connection, which can cost the peer our last
    /// bytes. To part cleanly: send, shut down, receive until the end or a deadline, then close.
    fn close(&mut self, socket: SocketId);

    /// Starts what is queued, waits up to `timeout` (`None`: for ever) for something to happen,
    /// and appends that to `completions`. It may return early with nothing.
    ///
    /// An error means that the driver itself is broken. Sockets' errors come as completions.
    fn poll(
        &mut self,
        timeout: Option<Duration>,
        completions: &mut Vec<Completion>,
    ) -> io::Result<()>;
}

/// Something that happened. A socket's data and its end are reported in order.
#[derive(Debug)]
pub enum Completion {
    /// At least one byte arrived. Dropping `data` gives its buffer back.
    Received { socket: SocketId, data: RecvBuf },
    /// Nothing more will arrive: the peer ended its stream, or the connection failed with `error`.
    /// The socket stays open until [`Driver::close`].
    Ended { socket: SocketId, error: Option<io::Error> },
    /// The kernel took all of `buffer`, or the connection failed.
    Sent { socket: SocketId, buffer: Vec<u8>, result: io::Result<()> },
    /// A [`Waker`] was used, once or more.
    Woken,
}

/// A driver's sizes. The defaults suit a worker.
#[derive(Clone, Debug)]
pub struct Config {
    /// Receive buffers shared by all sockets: a power of two, at most 32,768. Their memory is
    /// committed as it is used. When all are lent, receiving waits for one to come back.
    pub buffers: u16,
    /// Bytes in each receive buffer, at most 1 MiB.
    pub buffer_len: usize,
    /// Operations that one system call starts, or readiness events that it reports: 1 to 4,096.
    pub queue_depth: u32,
    /// How many sockets io_uring may register, which spares a look-up in each operation. Sockets
    /// beyond this, or beyond the limit on open files, use plain descriptors.
    pub registered_sockets: u32,
    /// Whether io_uring may wait up to 100 µs for more to arrive, while many sockets are busy.
    pub coalesce: bool,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            buffers: 256,
            // Holds the largest TLS 1.3 record. An odd number of cache lines, so that the first
            // bytes of different buffers do not compete for the same cache sets.
            buffer_len: 263 * 64,
            queue_depth: 512,
            registered_sockets: 32_768,
            coalesce: true,
        }
    }
}

impl Config {
    pub(crate) fn check(&self) -> Result<(), CreateError> {
        let fault = if !self.buffers.is_power_of_two() {
            "the number of buffers must be a power of two"
        } else if !(1..=1 << 20).contains(&self.buffer_len) {
            "a buffer must hold between 1 byte and 1 MiB"
        } else if !(1..=4096).contains(&self.queue_depth) {
            "the queue depth must be between 1 and 4096"
        } else {
            return Ok(());
        };
        Err(CreateError::Config(fault))
    }
}

/// Why a driver could not be made. Each text is one line, fit for a log.
#[derive(Debug, thiserror::Error)]
pub enum CreateError {
    #[error("io_uring is turned off by the sysctl kernel.io_uring_disabled; set it to 0")]
    DisabledBySysctl,
    #[error(
        "io_uring is denied by a seccomp filter or a security module, as in most containers: {0}"
    )]
    Denied(io::Error),
    #[error("io_uring is not built into this kernel, or a seccomp filter hides it")]
    Missing,
    #[error("this kernel's io_uring is too old; Linux 6.1 or later is needed")]
    TooOld,
    #[error(
        "io_uring cannot lock memory for its rings; raise the limit (ulimit -l, or LimitMEMLOCK)"
    )]
    LockedMemory,
    #[error("bad driver configuration: {0}")]
    Config(&'static str),
    #[error("cannot set up the I/O driver: {0}")]
    Other(#[from] io::Error),
}
