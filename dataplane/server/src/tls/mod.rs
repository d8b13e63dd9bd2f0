//! The TLS record layer of a connection that the gateway has handed over.
//!
//! It owns no buffer, and only `kernel` touches a socket. The caller:
//!
//! 1. passes received bytes to [`RecordLayer::open`], a record at a time, and keeps what is left
//!    of a partial one (less than [`MAX_RECORD_LEN`] bytes);
//! 2. passes all the replies of a turn to one [`RecordLayer::seal`], and sends every byte that it
//!    appended, in order;
//! 3. ends with [`RecordLayer::close`], also after an error, and sends what that appended.
//!
//! After [`RecordLayer::offload`] the kernel does the sealing: see `kernel`.
//!
//! Opening never produces output. The answer to a client's KeyUpdate goes in front of the next
//! reply, as RFC 8446 allows, so a client that does not read cannot make answers pile up.

mod cipher;
mod error;
mod kernel;
#[cfg(test)]
pub mod tests;
mod wire;

use std::ops::Range;

use larder_link::handoff::TlsState;

use cipher::Cipher;
pub use error::Error;
use kernel::Kernel;
use wire::{Alert, HEADER_LEN, KeyUpdate, MAX_PLAINTEXT_LEN, content};

/// No record that [`RecordLayer::open`] waits for is longer, header included.
pub const MAX_RECORD_LEN: usize = HEADER_LEN + MAX_PLAINTEXT_LEN + 256;

/// Records in a row that may carry no data: empty ones, warnings and key updates.
const MAX_IDLE_RECORDS: u8 = 64;

/// Both directions of one connection. Its keys are zeroed when it is dropped.
pub struct RecordLayer {
    receive: Cipher,
    send: Cipher,
    kernel: Option<Kernel>,
    /// How many bytes of a KeyUpdate have come, while it is spread over records.
    key_update_seen: u8,
    idle_records: u8,
    /// The KeyUpdate that has to go before any more data.
    owed: Option<KeyUpdate>,
    /// Whether the client has been asked to replace its present key.
    asked: bool,
    failure: Option<Error>,
    closed_by_client: bool,
    closed_by_us: bool,
}

/// What lay at the start of the input.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Opened {
    /// A record of `consumed` bytes. Its data now lies at `plaintext` in the input; the range is
    /// empty when the record carried none.
    Record { consumed: usize, plaintext: Range<usize> },
    /// Part of a record, left untouched. Nothing changes until the input is `need` bytes long.
    Incomplete { need: usize },
    /// The client will send no more: ignore the rest. Replies may still be sealed.
    Closed,
}

impl RecordLayer {
    pub fn new(state: &TlsState) -> Result<Self, Error> {
        Ok(Self {
            receive: Cipher::new(state.suite, &state.receive)?,
            send: Cipher::new(state.suite, &state.send)?,
            kernel: None,
            key_update_seen: 0,
            idle_records: 0,
            owed: None,
            asked: false,
            failure: None,
            closed_by_client: false,
            closed_by_us: false,
        })
    }

    /// Decrypts in place the record that starts `input`.
    ///
    /// An error is final. Replies to earlier requests may still be sealed; then
    /// [`close`](Self::close) tells the client the cause.
    #[inline]
    pub fn open(&mut self, input: &mut [u8]) -> Result<Opened, Error> {
        self.open_to(input, None)
    }

    /// The length of the record that starts `input`, if all of it is there.
    #[inline]
    pub fn whole_record(&self, input: &[u8]) -> Option<usize> {
        self.receive.record_len(input.first_chunk()?).ok().filter(|&len| len <= input.len())
    }

    /// With `apart`, which is as long as the record, the data goes to the start of that instead.
    #[inline]
    pub fn open_to(&mut self, input: &mut [u8], apart: Option<&mut [u8]>) -> Result<Opened, Error> {
        if let Some(error) = self.failure {
            return Err(error);
        }
        if self.closed_by_client {
            return Ok(Opened::Closed);
        }
        self.open_record(input, apart).inspect_err(|&error| self.failure = Some(error))
    }

    /// Encrypts `plaintext` straight onto the end of `output`, in as few records as hold it.
    ///
    /// After an error, `output` still ends with a whole record: [`close`](Self::close) is next.
    #[inline]
    pub fn seal(&mut self, plaintext: &[u8], output: &mut Vec<u8>) -> Result<(), Error> {
        if self.closed_by_us {
            return Err(Error::AlreadyClosed);
        }
        let records = plaintext.len().div_ceil(MAX_PLAINTEXT_LEN);
        output.reserve(plaintext.len() + records * self.send.overhead());
        for fragment in plaintext.chunks(MAX_PLAINTEXT_LEN) {
            if self.owed.is_some() || self.send.is_worn() {
                self.refresh_send_key(output)?;
            }
            self.send.seal(content::DATA, fragment, output)?;
        }
        Ok(())
    }

    /// Appends the last record: close_notify, or the alert for the error that
    /// [`open`](Self::open) returned. A second call appends nothing.
    pub fn close(&mut self, output: &mut Vec<u8>) {
        if let Some(Alert(alert)) = self.last_alert() {
            // If even this cannot be sealed, the end of the stream has to say it.
            let _ = self.send.seal(content::ALERT, &alert, output);
        }
        self.closed_by_us = true;
    }

    fn last_alert(&self) -> Option<Alert> {
        self.failure.map_or(Some(Alert::CLOSE_NOTIFY), Error::alert).filter(|_| !self.closed_by_us)
    }

    /// Whether we can send a KeyUpdate.
    fn can_update(&self) -> bool {
        self.kernel.map_or(self.send.is_tls13(), |kernel| kernel.can_rekey)
    }

    #[inline]
    fn open_record(
        &mut self,
        input: &mut [u8],
        mut apart: Option<&mut [u8]>,
    ) -> Result<Opened, Error> {
        let Some(header) = input.first_chunk() else {
            return Ok(Opened::Incomplete { need: HEADER_LEN });
        };
        let len = self.receive.record_len(header)?;
        let Some(record) = input.get_mut(..len) else {
            return Ok(Opened::Incomplete { need: len });
        };
        if self.receive.is_worn() || self.send.is_worn() {
            self.notice_wear()?;
        }

        let (content_type, mut plaintext) = self.receive.open(record, apart.as_deref_mut())?;
        if content_type == content::DATA && !plaintext.is_empty() && self.key_update_seen == 0 {
            self.idle_records = 0;
        } else {
            self.handle_control(content_type, &apart.unwrap_or(record)[plaintext])?;
            if self.closed_by_client {
                return Ok(Opened::Closed);
            }
            plaintext = len..len;
        }
        Ok(Opened::Record { consumed: len, plaintext })
    }

    /// Deals with a record that has nothing for the caller.
    #[cold]
    fn handle_control(&mut self, content_type: u8, payload: &[u8]) -> Result<(), Error> {
        self.idle_records += 1;
        if self.idle_records > MAX_IDLE_RECORDS {
            return Err(Error::Flood);
        }
        match content_type {
            content::HANDSHAKE if self.receive.is_tls13() => self.read_key_update(payload),
            content::HANDSHAKE => Err(Error::Renegotiation),
            _ if self.key_update_seen > 0 => Err(Error::Unexpected),
            content::ALERT => self.read_alert(payload),
            content::DATA => Ok(()),
            _ => Err(Error::Unexpected),
        }
    }

    /// Reads a piece of a KeyUpdate, the only handshake message that a client may still send.
    fn read_key_update(&mut self, fragment: &[u8]) -> Result<(), Error> {
        let seen = usize::from(self.key_update_seen);
        let Some(update) = KeyUpdate::parse(seen, fragment)? else {
            self.key_update_seen += fragment.len() as u8;
            return Ok(());
        };
        if update == KeyUpdate::Requesting {
            self.owed.get_or_insert(KeyUpdate::Plain);
        }
        self.key_update_seen = 0;
        self.asked = false;
        self.receive.update().map(drop)
    }

    fn read_alert(&mut self, payload: &[u8]) -> Result<(), Error> {
        let alert = Alert(payload.try_into().map_err(|_| Error::Malformed)?);
        if alert.code() == Alert::CLOSE_NOTIFY.code() {
            self.closed_by_client = true;
        } else if alert.is_fatal(self.receive.is_tls13()) {
            return Err(Error::Alerted(alert.code()));
        }
        Ok(())
    }

    /// Where a key cannot be replaced, no more requests are taken while there is still room to
    /// answer those that were. Otherwise the client is asked, since few count for themselves.
    #[cold]
    fn notice_wear(&mut self) -> Result<(), Error> {
        if !self.can_update() {
            return Err(Error::WornOut);
        }
        if self.receive.is_worn() && !self.asked {
            self.asked = true;
            self.owed = Some(KeyUpdate::Requesting);
        }
        Ok(())
    }

    #[cold]
    fn refresh_send_key(&mut self, output: &mut Vec<u8>) -> Result<(), Error> {
        if self.send.is_tls13() {
            let update = self.owed.take().unwrap_or(KeyUpdate::Plain);
            self.send.seal(content::HANDSHAKE, &update.encode(), output)?;
            self.send.update().map(drop)
        } else if self.send.is_spent() {
            Err(Error::WornOut)
        } else {
            Ok(())
        }
    }
}
