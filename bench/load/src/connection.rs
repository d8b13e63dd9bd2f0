//! One connection's bytes, with or without TLS.

use std::io::{BufRead, Write};
use std::mem;

use larder_io::{Driver, SocketId};
use rustls::ClientConnection;

use crate::replies::{Replies, Reply};
use crate::{Error, Protocol};

pub(crate) struct Connection {
    pub socket: SocketId,
    tls: Option<ClientConnection>,
    replies: Replies,
    /// What waits for the driver.
    outbox: Vec<u8>,
    /// The next outbox, unless the driver is still sending from it.
    spare: Option<Vec<u8>>,
}

impl Connection {
    pub fn new(socket: SocketId, mut tls: Option<ClientConnection>, protocol: Protocol) -> Self {
        if let Some(tls) = &mut tls {
            // The plan's check bounds what is written.
            tls.set_buffer_limit(None);
        }
        let replies = Replies::new(protocol);
        Self { socket, tls, replies, outbox: Vec::new(), spare: Some(Vec::new()) }
    }

    pub fn is_handshaking(&self) -> bool {
        self.tls.as_ref().is_some_and(|tls| tls.is_handshaking())
    }

    /// Queues what `write` appends to a buffer. `scratch` is empty before and after.
    pub fn write(
        &mut self,
        scratch: &mut Vec<u8>,
        write: impl FnOnce(&mut Vec<u8>),
    ) -> Result<(), Error> {
        match &mut self.tls {
            None => write(&mut self.outbox),
            Some(tls) => {
                write(scratch);
                tls.writer().write_all(scratch)?;
                scratch.clear();
            }
        }
        Ok(())
    }

    /// Hands what is queued to the driver, once that has finished the send before.
    pub fn flush(&mut self, driver: &mut impl Driver) -> Result<(), Error> {
        while let Some(tls) = self.tls.as_mut().filter(|tls| tls.wants_write()) {
            tls.write_tls(&mut self.outbox)?;
        }
        if let Some(spare) = self.spare.take_if(|_| !self.outbox.is_empty()) {
            let bytes = mem::replace(&mut self.outbox, spare);
            driver.send(self.socket, bytes).map_err(|_| Error::Closed)?;
        }
        Ok(())
    }

    pub fn sent(&mut self, mut buffer: Vec<u8>) {
        buffer.clear();
        self.spare = Some(buffer);
    }

    /// Calls `each` for the replies that `bytes` complete.
    pub fn receive(&mut self, mut bytes: &[u8], each: &mut impl FnMut(Reply)) -> Result<(), Error> {
        let Some(tls) = &mut self.tls else { return self.replies.read(bytes, each) };
        // It reads nothing once the server has ended the session.
        while !bytes.is_empty() && tls.read_tls(&mut bytes)? > 0 {
            tls.process_new_packets()?;
            let mut reader = tls.reader();
            while let Ok(text @ [_, ..]) = reader.fill_buf() {
                let len = text.len();
                self.replies.read(text, each)?;
                reader.consume(len);
            }
        }
        Ok(())
    }

    pub fn close(mut self, driver: &mut impl Driver) {
        if let Some(tls) = &mut self.tls {
            tls.send_close_notify();
        }
        // The farewell is a courtesy.
        let _ = self.flush(driver);
        driver.close(self.socket);
    }
}
