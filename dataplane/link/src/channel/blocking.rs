//! A channel for plain threads. Its halves may live on different ones.

use std::marker::PhantomData;
use std::net::Shutdown;
use std::os::fd::BorrowedFd;
use std::os::unix::net::UnixStream;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::frame::{Incoming, Outgoing};
use super::{Error, Peers, Received};

/// Checks the peer, and makes a channel that sends `S` and receives `R`.
///
/// Timeouts set on `socket` bound the waits. The socket closes when both halves are dropped.
pub fn open<S, R>(socket: UnixStream, peers: &Peers) -> Result<(Sender<S>, Receiver<R>), Error> {
    peers.check(&socket)?;
    socket.set_nonblocking(false)?;
    let socket = Arc::new(socket);
    let sender = Sender { socket: Arc::clone(&socket), message: PhantomData };
    let receiver = Receiver { socket, incoming: Incoming::default(), message: PhantomData };
    Ok((sender, receiver))
}

pub struct Sender<T> {
    socket: Arc<UnixStream>,
    message: PhantomData<fn(T)>,
}

impl<T: Serialize> Sender<T> {
    pub fn send(&mut self, message: &T) -> Result<(), Error> {
        self.send_with(message, None)
    }

    /// Sends a message, and with it a copy of `descriptor`.
    pub fn send_with(&mut self, message: &T, descriptor: Option<BorrowedFd>) -> Result<(), Error> {
        let mut frame = Outgoing::new(message, descriptor)?;
        while !frame.is_sent() {
            frame.write_to(&self.socket)?;
        }
        Ok(())
    }

    /// Ends the channel both ways, which wakes a thread that waits on the [`Receiver`].
    pub fn close(&self) {
        // This fails only when the channel has ended already.
        let _ = self.socket.shutdown(Shutdown::Both);
    }
}

pub struct Receiver<T> {
    socket: Arc<UnixStream>,
    incoming: Incoming,
    message: PhantomData<fn() -> T>,
}

impl<T: DeserializeOwned> Receiver<T> {
    /// Waits for the next message, and closes any descriptor that came with it.
    pub fn receive(&mut self) -> Result<T, Error> {
        Ok(self.receive_with_descriptor()?.message)
    }

    pub fn receive_with_descriptor(&mut self) -> Result<Received<T>, Error> {
        loop {
            if let Some(received) = self.incoming.take()? {
                return Ok(received);
            }
            self.incoming.read_from(&self.socket)?;
        }
    }
}
