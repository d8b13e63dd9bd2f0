//! The interface that every driver offers.

use std::io;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::time::Duration;

use crate::{Config, CreateError, Loan, RecvBuf, SocketId, Waker};

/// A socket that last gave more than this at once is sending in bulk.
pub(crate) const BULK: usize = 2 << 10;

/// About the most that one poll takes in from sockets that send in bulk. The caller has to get
/// through it all before it hears from any other.
pub(crate) const BULK_PER_POLL: usize = 128 << 10;

/// What the caller last asked of a socket's input.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Want {
    Nothing,
    Data,
    /// One [`Completion::Readable`].
    Notice,
}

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

    /// Takes over a connected stream socket, with receiving paused. On an error it is closed.
    fn adopt(&mut self, socket: OwnedFd) -> io::Result<SocketId>;

    /// Starts or resumes receiving, at any moment. Does nothing if the socket is receiving
    /// already, or after [`Completion::Ended`].
    fn start_receiving(&mut self, socket: SocketId);

    /// Stops taking buffers for this socket, so that its peer feels backpressure. What was already
    /// received is still delivered, in order. A paused socket may not notice that its peer has gone.
    fn pause_receiving(&mut self, socket: SocketId);

    /// Pauses receiving, and asks for one [`Completion::Readable`], so that the caller can read into
    /// memory of its own. Starting or pausing takes the question back.
    fn await_input(&mut self, socket: SocketId);

    /// Lets `read` make one read that does not block. It keeps the stream's order only from a
    /// [`Completion::Readable`] until receiving is started again.
    fn read_now(
        &mut self,
        socket: SocketId,
        read: impl FnOnce(BorrowedFd<'_>) -> io::Result<usize>,
    ) -> io::Result<usize>;

    /// For a socket's options, and for writing while no send is in flight.
    fn descriptor(&mut self, socket: SocketId) -> Option<BorrowedFd<'_>>;

    /// Sends all of `buffer`, which comes back unchanged in [`Completion::Sent`].
    ///
    /// A socket has one send at a time. The buffer is returned at once, unsent, if `poll` has not
    /// yet reported the previous send, or if the socket is closed.
    #[inline]
    fn send(&mut self, socket: SocketId, buffer: Vec<u8>) -> Result<(), Vec<u8>> {
        self.send_with(socket, buffer, None)
    }

    /// The same, with a loan's bytes at their place in `buffer`. The driver keeps the loan for as
    /// long as the kernel reads it, which for a zero-copy send is until the peer has it all.
    fn send_with(
        &mut self,
        socket: SocketId,
        buffer: Vec<u8>,
        loan: Option<Box<Loan>>,
    ) -> Result<(), Vec<u8>>;

    /// Whether the kernel holds the pages of a loan. That may outlast the send's completion, until
    /// the peer has them, and no completion tells when it ends.
    fn is_lending(&mut self, _: SocketId) -> bool {
        false
    }

    /// Ends the stream to the peer, after the send in flight if there is one. Receiving goes on.
    fn shutdown_write(&mut self, socket: SocketId);

    /// Closes the socket, whatever is in flight; the next polls finish the job. A send in flight
    /// gets as far as it can without waiting, and its buffer is freed.
    ///
    /// Closing with input unread, or while it [is lending](Self::is_lending), resets the connection,
    /// which can cost the peer our last bytes. To part cleanly: send, shut down, receive until the
    /// end and wait for the loans, both up to a deadline, then close.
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
    /// Answers [`Driver::await_input`]: there is data or an end to read. All that the driver itself
    /// received came before this.
    Readable { socket: SocketId },
    /// Nothing more will arrive: the peer ended its stream, or the connection failed with `error`.
    /// The socket stays open until [`Driver::close`].
    Ended { socket: SocketId, error: Option<io::Error> },
    /// The kernel took all of `buffer`, or the connection failed.
    Sent { socket: SocketId, buffer: Vec<u8>, result: io::Result<()> },
    /// A [`Waker`] was used, once or more.
    Woken,
}
