//! Turns received bytes into plaintext, and tells the driver how to receive more.

use std::mem;
use std::ops::Range;

use larder_io::Driver;

use super::Wire;
use crate::connection::inbox::Inbox;
use crate::connection::{Pool, wipe};
use crate::tls::{self, Opened, RecordLayer};

/// How input comes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Intake {
    Paused,
    /// In the driver's buffers.
    Buffered,
    /// The connection reads for itself: once the driver says that it can, and then until it cannot.
    Awaited,
    Readable,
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
            match open(tls, &mut self.partial, inbox)? {
                Opened::Incomplete { .. } if at == data.len() => return Ok(true),
                Opened::Incomplete { need } => {
                    let end = data.len().min(at + need - self.partial.len());
                    self.partial.extend_from_slice(&data[at..end]);
                    at = end;
                }
                Opened::Record { plaintext, .. } => {
                    unsealed.records += 1;
                    inbox.push(&self.partial[plaintext], pool);
                    wipe(&mut self.partial);
                    pool.reclaim(&mut self.partial);
                }
                Opened::Closed => return Ok(false),
            }
        }
        while at < data.len() {
            match open(tls, &mut data[at..], inbox)? {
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
        self.intake != Intake::Paused
    }

    #[inline]
    pub fn set_receiving(&mut self, wanted: bool, driver: &mut impl Driver) {
        let intake = if wanted { Intake::Buffered } else { Intake::Paused };
        match (mem::replace(&mut self.intake, intake) == intake, wanted) {
            (true, _) => {}
            (false, true) => driver.start_receiving(self.socket),
            (false, false) => driver.pause_receiving(self.socket),
        }
    }

    /// Leaves input in the socket, until the next [`set_receiving`](Self::set_receiving).
    pub fn leave_in_socket(&mut self, driver: &mut impl Driver) {
        if matches!(self.intake, Intake::Paused | Intake::Buffered) {
            self.await_input(driver);
        }
    }

    pub fn await_input(&mut self, driver: &mut impl Driver) {
        self.intake = Intake::Awaited;
        driver.await_input(self.socket);
    }

    pub fn note_readable(&mut self) {
        if self.intake == Intake::Awaited {
            self.intake = Intake::Readable;
        }
    }

    #[inline]
    pub fn is_readable(&self) -> bool {
        self.intake == Intake::Readable
    }
}

/// Opens the record that starts `input`: straight into a landing's value, if that has room for it.
#[inline]
fn open(tls: &mut RecordLayer, input: &mut [u8], inbox: &mut Inbox) -> Result<Opened, tls::Error> {
    let Some(value) = inbox.landing() else {
        return tls.open(input);
    };
    let Some(len) = tls.whole_record(input).filter(|&len| len <= value.remaining()) else {
        return tls.open(input);
    };
    let mut opened = Ok(Opened::Closed);
    value.extend_with(len, |room| {
        opened = tls.open_to(input, Some(room));
        match &mut opened {
            Ok(Opened::Record { plaintext, .. }) => mem::take(plaintext).len(),
            _ => 0,
        }
    });
    opened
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
