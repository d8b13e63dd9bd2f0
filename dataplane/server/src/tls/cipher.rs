//! One direction's key, and how it protects a record.
//!
//! ```text
//! TLS 1.3           | header |           content, type, zeros | tag |
//! TLS 1.2 AES-GCM   | header | nonce: 8 | content             | tag |
//! TLS 1.2 ChaCha20  | header |            content             | tag |
//! ```

use std::ops::Range;

use aws_lc_rs::aead::{self, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use larder_link::handoff::{Secret, Suite, TrafficKeys};
use zeroize::Zeroizing;

use super::wire::{self, HEADER_LEN, MAX_PLAINTEXT_LEN, content};
use super::{Error, MAX_RECORD_LEN};

const TAG_LEN: usize = 16;

/// AES-GCM's limit is on blocks: RFC 8446 (section 5.5) allows 2^24.5 records of 2^10 each.
/// Counting records instead would end a busy TLS 1.2 connection every few minutes.
const GCM_WEAR_LIMIT: u64 = 1 << 34;
/// ChaCha20-Poly1305 only has to stop before the sequence number wraps.
const CHACHA_WEAR_LIMIT: u64 = 1 << 62;

pub struct Cipher {
    /// AWS-LC zeroes the key's memory as it frees it.
    key: LessSafeKey,
    iv: Zeroizing<[u8; NONCE_LEN]>,
    sequence: u64,
    /// At least as many blocks as this key has processed.
    wear: u64,
    wear_limit: u64,
    suite: Suite,
    traffic_secret: Secret,
}

impl Cipher {
    pub fn new(suite: Suite, keys: &TrafficKeys) -> Result<Self, Error> {
        let key = UnboundKey::new(suite.aead(), &keys.key).map_err(|_| Error::BadKeys)?;
        let iv = keys.iv[..].try_into().map_err(|_| Error::BadKeys)?;
        if suite.is_tls13() && !matches!(keys.traffic_secret.len(), 32 | 48) {
            return Err(Error::BadKeys);
        }
        let chacha = suite.aead() == &aead::CHACHA20_POLY1305;
        Ok(Self {
            key: LessSafeKey::new(key),
            iv: Zeroizing::new(iv),
            sequence: keys.sequence,
            wear: keys.sequence.saturating_mul(blocks(MAX_PLAINTEXT_LEN)),
            wear_limit: if chacha { CHACHA_WEAR_LIMIT } else { GCM_WEAR_LIMIT },
            suite,
            traffic_secret: keys.traffic_secret.clone(),
        })
    }

    /// Moves to the next TLS 1.3 key, and gives it.
    pub fn update(&mut self) -> Result<TrafficKeys, Error> {
        let keys = TrafficKeys::after_update(self.suite, &self.traffic_secret);
        *self = Self::new(self.suite, &keys)?;
        Ok(keys)
    }

    pub fn suite(&self) -> Suite {
        self.suite
    }

    /// Ages the key by `len` bytes that the kernel seals with it.
    pub fn wear_by(&mut self, len: usize) {
        let records = len.div_ceil(MAX_PLAINTEXT_LEN) as u64;
        self.wear = self.wear.saturating_add(blocks(len) + records * blocks(0));
    }

    #[inline]
    pub fn is_tls13(&self) -> bool {
        self.suite.is_tls13()
    }

    /// Whether it is time to replace the key.
    #[inline]
    pub fn is_worn(&self) -> bool {
        self.wear >= self.wear_limit
    }

    /// Whether the margin beyond [`Self::is_worn`] is used up as well.
    pub fn is_spent(&self) -> bool {
        self.wear >= self.wear_limit + self.wear_limit / 4
    }

    /// How much longer a sealed record is than its content.
    #[inline]
    pub fn overhead(&self) -> usize {
        HEADER_LEN + self.explicit_nonce_len() + usize::from(self.is_tls13()) + TAG_LEN
    }

    /// The length of the whole record that starts with `header`. Bytes that cannot be a record
    /// are refused here, rather than after a wait for the rest.
    #[inline]
    pub fn record_len(&self, header: &[u8; HEADER_LEN]) -> Result<usize, Error> {
        let len = HEADER_LEN + usize::from(u16::from_be_bytes([header[3], header[4]]));
        match header[0] {
            content::DATA => {}
            content::ALERT | content::HANDSHAKE if !self.is_tls13() => {}
            _ => return Err(Error::Unexpected),
        }
        if len > MAX_RECORD_LEN {
            return Err(Error::Overflow);
        }
        if header[1..3] != [3, 3] || len < HEADER_LEN + self.explicit_nonce_len() + TAG_LEN {
            return Err(Error::Corrupt);
        }
        Ok(len)
    }

    /// Decrypts a record of [`Self::record_len`] bytes, in place or to the start of `apart`, which
    /// is as long. Returns its type, and where in either its content lies.
    #[inline]
    pub fn open(
        &mut self,
        record: &mut [u8],
        apart: Option<&mut [u8]>,
    ) -> Result<(u8, Range<usize>), Error> {
        let start = HEADER_LEN + self.explicit_nonce_len();
        let (head, rest) = record.split_at_mut(start);
        let (body, tag) = rest.split_at_mut(rest.len() - TAG_LEN);
        let (header, explicit_nonce) = head.split_at(HEADER_LEN);
        if body.len() > MAX_PLAINTEXT_LEN + usize::from(self.is_tls13()) {
            return Err(Error::Overflow);
        }

        let len = body.len();
        let (sequence, mut nonce) = self.advance(len)?;
        nonce[NONCE_LEN - explicit_nonce.len()..].copy_from_slice(explicit_nonce);
        let (nonce, aad12) =
            (Nonce::assume_unique_for_key(nonce), tls12_aad(sequence, header[0], len));
        let aad = Aad::from(if self.is_tls13() { header } else { &aad12 });
        let (opened, content, start) = match apart.map(|apart| &mut apart[..len]) {
            None => {
                (self.key.open_in_place_separate_tag(nonce, aad, tag, body).map(drop), body, start)
            }
            Some(apart) => (self.key.open_separate_gather(nonce, aad, body, tag, apart), apart, 0),
        };
        opened.map_err(|_| Error::Corrupt)?;
        if !self.is_tls13() {
            return Ok((header[0], start..start + len));
        }
        let len = content.iter().rposition(|&byte| byte != 0).ok_or(Error::Unexpected)?;
        Ok((content[len], start..start + len))
    }

    /// Appends one record. The AEAD reads `content` and writes `output`: nothing else copies it.
    #[inline]
    pub fn seal(
        &mut self,
        content_type: u8,
        content: &[u8],
        output: &mut Vec<u8>,
    ) -> Result<(), Error> {
        let (sequence, nonce) = self.advance(content.len())?;
        let len = content.len() + self.overhead() - HEADER_LEN;
        let start = output.len();
        let seal = |aad: &[u8], trailer: &[u8], output: &mut Vec<u8>| {
            let nonce = Nonce::assume_unique_for_key(nonce);
            self.key.seal_out_of_place_append(nonce, Aad::from(aad), content, trailer, output)
        };
        let sealed = if self.is_tls13() {
            let header = wire::header(content::DATA, len);
            output.extend_from_slice(&header);
            seal(&header, &[content_type], output)
        } else {
            let aad = tls12_aad(sequence, content_type, content.len());
            output.extend_from_slice(&wire::header(content_type, len));
            output.extend_from_slice(&nonce[NONCE_LEN - self.explicit_nonce_len()..]);
            seal(&aad, &[], output)
        };
        sealed.map_err(|_| {
            output.truncate(start);
            Error::BadKeys
        })
    }

    /// Takes the next sequence number, for a record of `len` bytes, and gives its nonce.
    ///
    /// TLS 1.2 leaves AES-GCM's explicit nonce to the sender. This is how rustls forms it, so
    /// none that the gateway used comes again.
    #[inline]
    fn advance(&mut self, len: usize) -> Result<(u64, [u8; NONCE_LEN]), Error> {
        let sequence = self.sequence;
        self.sequence = sequence.checked_add(1).ok_or(Error::WornOut)?;
        self.wear = self.wear.saturating_add(blocks(len));
        let mut nonce = *self.iv;
        for (byte, count) in nonce[4..].iter_mut().zip(sequence.to_be_bytes()) {
            *byte ^= count;
        }
        Ok((sequence, nonce))
    }

    #[inline]
    fn explicit_nonce_len(&self) -> usize {
        match self.suite {
            Suite::Tls12Aes128Gcm | Suite::Tls12Aes256Gcm => 8,
            _ => 0,
        }
    }

    /// Ages the key until `blocks` are left before it is worn.
    #[cfg(test)]
    pub fn leave(&mut self, blocks: u64) {
        self.wear = self.wear_limit - blocks;
    }
}

/// The cipher blocks that a record takes: its whole ones, a partial one, and one for the tag.
const fn blocks(len: usize) -> u64 {
    len as u64 / 16 + 2
}

#[inline]
fn tls12_aad(sequence: u64, content_type: u8, len: usize) -> [u8; 8 + HEADER_LEN] {
    let mut aad = [0; 8 + HEADER_LEN];
    aad[..8].copy_from_slice(&sequence.to_be_bytes());
    aad[8..].copy_from_slice(&wire::header(content_type, len));
    aad
}
