//! Turns received bytes into plaintext, and replies into sends.

use std::mem;
use std::ops::Range;

use larder_io::{Driver, SocketId};
use larder_link::handoff::TlsState;

use super::Pool;
use super::inbox::Inbox;
use crate::output::Output;
use crate::tls::{self, Opened, RecordLayer};

pub struct Wire {
    pub socket: SocketId,
    /// `None` on a plain listener.
    tls: Option<RecordLayer>,
    /// The start of a record whose end has not come.
    partial: Vec<u8>,
    /// Sealed replies that wait for the send in flight.
    unsent: Vec<u8>,
    /// The length of the send in flight.
    sending: usize,
    receiving: bool,
    /// The client's stream has ended.
    pub ended: bool,
    /// A send failed, and nothing more is sent.
    pub broken: bool,
}

/// What became of some received bytes.
#[derive(Default)]
pub struct Unsealed {
    /// Plaintext that is still in the received bytes. There is none unless the inbox is empty.
    pub fresh: Range<usize>,
    pub records: usize,
    /// No more requests can come: after close_notify, or because of an error.
    pub last: Option<Result<(), tls::Error>>,
}

impl Wire {
    pub fn new(socket: SocketId, tls: Option<&TlsState>) -> Result<Self, tls::Error> {
        Ok(Self {
            socket,
            tls: tls.map(RecordLayer::new).transpose()?,
            partial: Vec::new(),
            unsent: Vec::new(),
            sending: 0,
            receiving: false,
            ended: false,
            broken: false,
        })
    }

    /// Decrypts `data` in place. What has to follow earlier input is added to `inbox`.
    #[inline]
    pub fn unseal(&mut self, data: &mut [u8], inbox: &mut Inbox, pool: &mut Pool) -> Unsealed {
        let mut unsealed = Unsealed::default();
        match self.open_records(data, inbox, pool, &mut unsealed) {
            Ok(true) => {}
            last => unsealed.last = Some(last.map(drop)),
        }
        unsealed
    }

    /// Returns whether the stream goes on.
    #[inline]
    fn open_records(
        &mut self,
        data: &mut [u8],
        inbox: &mut Inbox,
        pool: &mut Pool,
        unsealed: &mut Unsealed,
    ) -> Result<bool, tls::Error> {
        let Some(tls) = &mut self.tls else {
            unsealed.add(data, 0..data.len(), inbox, pool);
            return Ok(true);
        };
        let mut at = 0;
        while !self.partial.is_empty() {
            match tls.open(&mut self.partial)? {
                Opened::Incomplete { .. } if at == data.len() => return Ok(true),
                Opened::Incomplete { need } => {
                    let end = data.len().min(at + need - self.partial.len());
                    self.partial.extend_from_slice(&data[at..end]);
                    at = end;
                }
                Opened::Record { plaintext, .. } => {
                    unsealed.records += 1;
                    inbox.push(&self.partial[plaintext], pool);
                    super::wipe(&mut self.partial);
                    pool.reclaim(&mut self.partial);
                }
                Opened::Closed => return Ok(false),
            }
        }
        while at < data.len() {
            match tls.open(&mut data[at..])? {
                Opened::Record { consumed, plaintext } => {
                    unsealed.add(data, at + plaintext.start..at + plaintext.end, inbox, pool);
                    at += consumed;
                }
                Opened::Incomplete { .. } => {
                    pool.furnish(&mut self.partial).extend_from_slice(&data[at..]);
                    break;
                }
                Opened::Closed => return Ok(false),
            }
        }
        Ok(true)
    }

    #[inline]
    pub fn has_partial_record(&self) -> bool {
        !self.partial.is_empty()
    }

    #[inline]
    pub fn is_receiving(&self) -> bool {
        self.receiving
    }

    #[inline]
    pub fn set_receiving(&mut self, wanted: bool, driver: &mut impl Driver) {
        match (mem::replace(&mut self.receiving, wanted), wanted) {
            (false, true) => driver.start_receiving(self.socket),
            (true, false) => driver.pause_receiving(self.socket),
            _ => {}
        }
    }

    /// Whether a turn may add replies. A client that does not read holds little more than one turn's.
    #[inline]
    pub fn has_room(&self) -> bool {
        self.sending + self.unsent.len() < Output::TURN / 2
    }

    /// Queues replies for [`flush`](Self::flush).
    #[inline]
    pub fn seal(&mut self, plaintext: &[u8], pool: &mut Pool) -> Result<(), tls::Error> {
        if plaintext.is_empty() || self.broken {
            return Ok(());
        }
        let unsent = pool.furnish(&mut self.unsent);
        match &mut self.tls {
            Some(tls) => tls.seal(plaintext, unsent)?,
            None => unsent.extend_from_slice(plaintext),
        }
        Ok(())
    }

    /// Queues the last words, and close_notify or the alert that is due.
    pub fn seal_last(&mut self, plaintext: &[u8], pool: &mut Pool) {
        // With a key that is worn out, the alert is all that can be said.
        let _ = self.seal(plaintext, pool);
        pool.reclaim(&mut self.partial);
        if let Some(mut tls) = self.tls.take().filter(|_| !self.broken) {
            tls.close(pool.furnish(&mut self.unsent));
        }
    }

    /// Sends what is queued, unless a send is in flight.
    #[inline]
    pub fn flush(&mut self, driver: &mut impl Driver) {
        let len = self.unsent.len();
        if self.sending == 0 && len > 0 {
            self.broken = driver.send(self.socket, mem::take(&mut self.unsent)).is_err();
            self.sending = if self.broken { 0 } else { len };
        }
    }

    #[inline]
    pub fn sent(&mut self, succeeded: bool) {
        self.sending = 0;
        if !succeeded {
            (self.broken, self.unsent) = (true, Vec::new());
        }
    }

    pub fn is_flushed(&self) -> bool {
        self.sending == 0 && self.unsent.is_empty()
    }
}

impl Unsealed {
    /// Takes one record's plaintext. It stays in `data`, moved up to that of the record before.
    #[inline]
    fn add(
        &mut self,
        data: &mut [u8],
        plaintext: Range<usize>,
        inbox: &mut Inbox,
        pool: &mut Pool,
    ) {
        self.records += 1;
        if !inbox.is_empty() {
            inbox.push(&data[plaintext], pool);
        } else if self.fresh.is_empty() {
            self.fresh = plaintext;
        } else {
            let end = self.fresh.end;
            self.fresh.end += plaintext.len();
            data.copy_within(plaintext, end);
        }
    }
}
