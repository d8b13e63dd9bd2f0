//! One message on the wire, moved a system call at a time so that both flavours can drive it.
//!
//! ```text
//! | version: u32 LE | length: u32 LE | body: postcard |
//! ```
//!
//! A descriptor rides on the frame's first byte. No read goes past the end of a frame, so a
//! descriptor cannot arrive with the wrong message.

use std::io::{self, IoSlice, IoSliceMut};
use std::mem::{self, MaybeUninit};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use rustix::io::retry_on_intr;
use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, recvmsg, sendmsg,
};
use serde::Serialize;
use serde::de::DeserializeOwned;
use zeroize::Zeroizing;

use super::{Error, MAX_MESSAGE, Received, VERSION};

const HEADER: usize = 8;
const CONTROL: usize = rustix::cmsg_space!(ScmRights(1));
#[cfg(target_os = "linux")]
const FLAGS: (SendFlags, RecvFlags) = (SendFlags::NOSIGNAL, RecvFlags::CMSG_CLOEXEC);
/// Rust programs ignore SIGPIPE, and close-on-exec is set after the receipt.
#[cfg(not(target_os = "linux"))]
const FLAGS: (SendFlags, RecvFlags) = (SendFlags::empty(), RecvFlags::empty());

/// A frame on its way out.
pub struct Outgoing<'fd> {
    bytes: Zeroizing<Vec<u8>>,
    sent: usize,
    descriptor: Option<BorrowedFd<'fd>>,
}

impl<'fd> Outgoing<'fd> {
    pub fn new(
        message: &impl Serialize,
        descriptor: Option<BorrowedFd<'fd>>,
    ) -> Result<Self, Error> {
        // Measured first: a buffer that grew would leave copies of secrets behind.
        let measure = postcard::ser_flavors::Size::default();
        let length = within_limit(postcard::serialize_with_flavor(message, measure)?)?;
        let mut bytes = Zeroizing::new(vec![0; HEADER + length]);
        bytes[..4].copy_from_slice(&VERSION.to_le_bytes());
        bytes[4..HEADER].copy_from_slice(&(length as u32).to_le_bytes());
        postcard::to_slice(message, &mut bytes[HEADER..])?;
        Ok(Self { bytes, sent: 0, descriptor })
    }

    pub fn is_sent(&self) -> bool {
        self.sent == self.bytes.len()
    }

    /// Sends as much of the rest as the socket takes.
    pub fn write_to(&mut self, socket: &impl AsFd) -> io::Result<()> {
        let mut space = [MaybeUninit::uninit(); CONTROL];
        let mut control = SendAncillaryBuffer::new(&mut space);
        if self.sent == 0 && self.descriptor.is_some() {
            control.push(SendAncillaryMessage::ScmRights(self.descriptor.as_slice()));
        }
        let rest = [IoSlice::new(&self.bytes[self.sent..])];
        self.sent += retry_on_intr(|| sendmsg(socket, &rest, &mut control, FLAGS.0))?;
        Ok(())
    }
}

/// A frame on its way in.
#[derive(Default)]
pub struct Incoming {
    header: [u8; HEADER],
    /// `None` until the header is whole.
    body: Option<Zeroizing<Vec<u8>>>,
    /// Bytes received of the part that is being filled.
    filled: usize,
    descriptor: Option<OwnedFd>,
}

impl Incoming {
    /// Gives up the message if it is whole, and starts on the next.
    pub fn take<T: DeserializeOwned>(&mut self) -> Result<Option<Received<T>>, Error> {
        if self.body.is_none() && self.filled == HEADER {
            self.body = Some(Zeroizing::new(vec![0; body_length(self.header)?]));
            self.filled = 0;
        }
        let Some(body) = self.body.take_if(|body| body.len() == self.filled) else {
            return Ok(None);
        };
        let descriptor = mem::take(self).descriptor;
        Ok(Some(Received { message: postcard::from_bytes(&body)?, descriptor }))
    }

    /// Receives more of the frame. Call it only after [`Self::take`] gave `None`.
    pub fn read_from(&mut self, socket: &impl AsFd) -> io::Result<()> {
        let part = match &mut self.body {
            Some(body) => &mut body[..],
            None => &mut self.header[..],
        };
        let mut rest = [IoSliceMut::new(&mut part[self.filled..])];
        let mut space = [MaybeUninit::uninit(); CONTROL];
        let mut control = RecvAncillaryBuffer::new(&mut space);
        let count = retry_on_intr(|| recvmsg(socket, &mut rest, &mut control, FLAGS.1))?.bytes;
        for message in control.drain() {
            if let RecvAncillaryMessage::ScmRights(descriptors) = message {
                // Any but the last are closed as they are dropped.
                self.descriptor = descriptors.last();
                #[cfg(not(target_os = "linux"))]
                if let Some(descriptor) = &self.descriptor {
                    rustix::io::fcntl_setfd(descriptor, rustix::io::FdFlags::CLOEXEC)?;
                }
            }
        }
        if count == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        self.filled += count;
        Ok(())
    }
}

fn body_length([a, b, c, d, length @ ..]: [u8; HEADER]) -> Result<usize, Error> {
    match u32::from_le_bytes([a, b, c, d]) {
        VERSION => within_limit(u32::from_le_bytes(length) as usize),
        other => Err(Error::Version(other)),
    }
}

fn within_limit(length: usize) -> Result<usize, Error> {
    if length > MAX_MESSAGE {
        return Err(Error::TooLong(length));
    }
    Ok(length)
}
