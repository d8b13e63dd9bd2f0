//! The last step of TLS 1.3's key schedule (RFC 8446, sections 7.2 and 7.3).
//!
//! The gateway uses it to catch up with the key updates made before a login, and the dataplane
//! for those made after.

use aws_lc_rs::{aead, hkdf};
use zeroize::Zeroizing;

use crate::handoff::{Secret, Suite, TrafficKeys};

impl Suite {
    pub fn aead(self) -> &'static aead::Algorithm {
        match self {
            Self::Tls13Aes128Gcm | Self::Tls12Aes128Gcm => &aead::AES_128_GCM,
            Self::Tls13Aes256Gcm | Self::Tls12Aes256Gcm => &aead::AES_256_GCM,
            Self::Tls13Chacha20Poly1305 | Self::Tls12Chacha20Poly1305 => &aead::CHACHA20_POLY1305,
        }
    }

    pub fn is_tls13(self) -> bool {
        matches!(self, Self::Tls13Aes128Gcm | Self::Tls13Aes256Gcm | Self::Tls13Chacha20Poly1305)
    }

    fn hkdf(self) -> hkdf::Algorithm {
        match self {
            Self::Tls13Aes256Gcm | Self::Tls12Aes256Gcm => hkdf::HKDF_SHA384,
            _ => hkdf::HKDF_SHA256,
        }
    }
}

impl TrafficKeys {
    /// The keys of a traffic secret, before their first record.
    pub fn derive(suite: Suite, traffic_secret: Secret) -> Self {
        Self {
            sequence: 0,
            key: expand_label(suite, &traffic_secret, b"key", suite.aead().key_len()),
            iv: expand_label(suite, &traffic_secret, b"iv", aead::NONCE_LEN),
            traffic_secret,
        }
    }

    /// The keys that a KeyUpdate puts in the place of those of `traffic_secret`.
    pub fn after_update(suite: Suite, traffic_secret: &[u8]) -> Self {
        let len = hkdf::KeyType::len(&suite.hkdf());
        let next = expand_label(suite, traffic_secret, b"traffic upd", len);
        Self::derive(suite, next)
    }
}

/// `HKDF-Expand-Label`, with an empty context.
fn expand_label(suite: Suite, secret: &[u8], label: &[u8], len: usize) -> Secret {
    const PREFIX: &[u8] = b"tls13 ";
    let lengths = [0, len as u8, (PREFIX.len() + label.len()) as u8];
    let mut output = Zeroizing::new(vec![0; len]);
    hkdf::Prk::new_less_safe(suite.hkdf(), secret)
        .expand(&[&lengths, PREFIX, label, &[0]], Length(len))
        .and_then(|material| material.fill(&mut output))
        .expect("HKDF can expand to the length of one hash");
    Secret(output)
}

struct Length(usize);

impl hkdf::KeyType for Length {
    fn len(&self) -> usize {
        self.0
    }
}
