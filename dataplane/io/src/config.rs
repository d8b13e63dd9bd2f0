//! What a driver is made with, and why that may fail.

use std::io;
use std::time::Duration;

/// A driver's sizes and options. The defaults suit a worker.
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
    /// How io_uring receives.
    pub receive: Receive,
    /// Whether a kernel thread takes io_uring's submissions, and does their work.
    pub sqpoll: bool,
    /// Whether io_uring hands a [`Loan`](crate::Loan)'s pages to the network device.
    pub zero_copy: ZeroCopy,
    /// How long the peer of such a socket may take no bytes, and so keep loans alive, before the
    /// kernel ends the connection.
    pub zero_copy_patience: Duration,
    /// Whether the drivers other than io_uring ask Linux when data came, for
    /// [`RecvBuf::arrived`](crate::RecvBuf::arrived).
    pub timestamps: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Receive {
    /// One operation for the life of a socket, into buffers that the kernel picks.
    Multishot,
    /// The same, with an operation for each receive.
    Single,
    /// A wait for input, and then a read into a buffer that is registered with the kernel.
    Registered,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ZeroCopy {
    Off,
    /// Until the kernel says that it had to copy for a socket, as it does on loopback.
    Auto,
    Always,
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
            receive: Receive::Multishot,
            sqpoll: false,
            zero_copy: ZeroCopy::Auto,
            zero_copy_patience: Duration::from_secs(60),
            timestamps: false,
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
        "io_uring cannot lock memory for its rings or buffers; raise the limit (ulimit -l, or LimitMEMLOCK)"
    )]
    LockedMemory,
    #[error("bad driver configuration: {0}")]
    Config(&'static str),
    #[error("cannot set up the I/O driver: {0}")]
    Other(#[from] io::Error),
}
