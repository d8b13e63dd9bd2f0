//! A socket that shows rustls one whole record at a time.
//!
//! rustls cannot give back input that it has read. This keeps whatever lies behind the login's
//! record out of its reach, for the dataplane.

use std::future::poll_fn;
use std::io::{self, ErrorKind, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;

const HEADER_LEN: usize = 5;
/// rustls refuses a longer record, in either version, on seeing its header.
const MAX_BODY_LEN: usize = (1 << 14) + 2047;
const HANDSHAKE: u8 = 22;
const READ_SIZE: usize = 4096;

pub struct Records {
    socket: TcpStream,
    /// At most one record and one read.
    received: Vec<u8>,
    /// The bytes at the start of `received` that finish the record which rustls is reading.
    released: usize,
}

impl Records {
    pub fn new(socket: TcpStream) -> Self {
        Self { socket, received: Vec::new(), released: 0 }
    }

    /// Waits for the client's first bytes, and says whether they could start a TLS handshake.
    pub async fn starts_with_handshake(&mut self) -> io::Result<bool> {
        poll_fn(|context| self.poll_receive(context)).await?;
        let first = self.received.first().ok_or(ErrorKind::UnexpectedEof)?;
        Ok(*first == HANDSHAKE)
    }

    /// The socket, and what has been read from it but not passed on.
    pub fn into_parts(self) -> (TcpStream, Vec<u8>) {
        (self.socket, self.received)
    }

    /// The length of the next record, once all of it is here. A header that cannot be a record's
    /// is passed on alone, so that rustls refuses it without a wait for the body.
    fn whole_record(&self) -> Option<usize> {
        let &[content_type, major, _, high, low] = self.received.first_chunk()?;
        let body = usize::from(u16::from_be_bytes([high, low]));
        let plausible = (20..=23).contains(&content_type) && major == 3 && body <= MAX_BODY_LEN;
        let len = HEADER_LEN + if plausible { body } else { 0 };
        (self.received.len() >= len).then_some(len)
    }

    fn poll_receive(&mut self, context: &mut Context<'_>) -> Poll<io::Result<usize>> {
        let mut space = [0; READ_SIZE];
        let mut space = ReadBuf::new(&mut space);
        ready!(Pin::new(&mut self.socket).poll_read(context, &mut space))?;
        self.received.extend_from_slice(space.filled());
        Poll::Ready(Ok(space.filled().len()))
    }
}

impl AsyncRead for Records {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        output: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        while self.released == 0 {
            if let Some(len) = self.whole_record() {
                self.released = len;
            } else if ready!(self.poll_receive(context))? == 0 {
                return Poll::Ready(Ok(()));
            }
        }
        let len = self.released.min(output.remaining());
        output.put_slice(self.received.drain(..len).as_slice());
        self.released -= len;
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Records {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.socket).poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.socket).poll_write_vectored(context, parts)
    }

    fn is_write_vectored(&self) -> bool {
        self.socket.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(context)
    }
}
