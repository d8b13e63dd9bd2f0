//! Leaves the sealing of records to Linux, so that replies are sent as on a plain connection.
//!
//! Requests are still opened here. A kernel before 6.14 cannot take a second key, and would end
//! the connection of every client that updates its own.

use std::io::{self, ErrorKind};
use std::os::fd::BorrowedFd;

use larder_io::kernel_tls::{self, Aead, SendKey};
use larder_link::handoff::{Suite, TrafficKeys};
use zeroize::Zeroizing;

use super::wire::{Alert, KeyUpdate, content};
use super::{Error, RecordLayer};

#[derive(Clone, Copy)]
pub struct Kernel {
    pub can_rekey: bool,
}

impl RecordLayer {
    /// Gives the kernel `keys`, with which nothing has been sealed here. After an error the
    /// socket still sends what it is given.
    pub fn offload(&mut self, socket: BorrowedFd<'_>, keys: &TrafficKeys) -> io::Result<()> {
        kernel_tls::attach(socket)?;
        set_key(socket, self.send.suite(), keys)?;
        // The same key again changes nothing, and shows whether another would be taken.
        let can_rekey = self.send.is_tls13() && set_key(socket, self.send.suite(), keys).is_ok();
        self.kernel = Some(Kernel { can_rekey });
        Ok(())
    }

    /// If so, the calls below take the place of `seal` and `close`.
    #[inline]
    pub fn is_offloaded(&self) -> bool {
        self.kernel.is_some()
    }

    /// Allows `len` more bytes to be sent, unless the key has had too many.
    pub fn count_sent(&mut self, len: usize) -> Result<(), Error> {
        if self.send.is_spent() {
            return Err(Error::WornOut);
        }
        self.send.wear_by(len);
        Ok(())
    }

    /// Updates the key if that is due. No send is in flight, and none may follow an error.
    pub fn before_send(&mut self, socket: BorrowedFd<'_>) -> io::Result<()> {
        if !self.can_update() || (self.owed.is_none() && !self.send.is_worn()) {
            return Ok(());
        }
        let update = self.owed.unwrap_or(KeyUpdate::Plain);
        match kernel_tls::send_record(socket, content::HANDSHAKE, &update.encode()) {
            // It stays due.
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(()),
            outcome => outcome?,
        }
        self.owed = None;
        let keys = self.send.update().map_err(io::Error::other)?;
        set_key(socket, self.send.suite(), &keys)
    }

    /// Sends the last record. No send is in flight. False if the socket is full for now.
    pub fn send_last(&mut self, socket: BorrowedFd<'_>) -> bool {
        self.last_alert().is_none_or(|Alert(alert)| {
            !kernel_tls::send_record(socket, content::ALERT, &alert)
                .is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
        })
    }
}

fn set_key(socket: BorrowedFd<'_>, suite: Suite, keys: &TrafficKeys) -> io::Result<()> {
    let aead = match suite {
        Suite::Tls13Aes128Gcm | Suite::Tls12Aes128Gcm => Aead::Aes128Gcm,
        Suite::Tls13Aes256Gcm | Suite::Tls12Aes256Gcm => Aead::Aes256Gcm,
        Suite::Tls13Chacha20Poly1305 | Suite::Tls12Chacha20Poly1305 => Aead::Chacha20Poly1305,
    };
    let mut iv = Zeroizing::new(<[u8; 12]>::try_from(&keys.iv[..]).map_err(io::Error::other)?);
    if !suite.is_tls13() && aead != Aead::Chacha20Poly1305 {
        // The gateway's nonces were this XOR a small number, and the kernel counts up from it.
        // Half way round from them, it meets none.
        iv[4] ^= 0x80;
    }
    let (is_tls13, sequence) = (suite.is_tls13(), keys.sequence);
    kernel_tls::set_key(socket, &SendKey { is_tls13, aead, key: &keys.key, iv: &iv, sequence })
}
