//! Turns a rustls connection into the state that the dataplane's record layer starts from.
//!
//! rustls gives up its keys, but a TLS 1.3 KeyUpdate needs the traffic secrets behind them. Only
//! its key log shows those, and only the first pair.

use std::iter;

use aws_lc_rs::constant_time::verify_slices_are_equal;
use larder_link::handoff::{Secret, Suite, TlsState, TrafficKeys};
use parking_lot::Mutex;
use rustls::ConnectionTrafficSecrets::{self, Aes128Gcm, Aes256Gcm, Chacha20Poly1305};
use rustls::{KeyLog, ProtocolVersion, ServerConnection};

/// Bounds the work of catching up. Real clients make none before they log in.
const MAX_KEY_UPDATES: usize = 256;

/// A key log that keeps one connection's first traffic secrets in memory.
#[derive(Debug, Default)]
pub struct TrafficSecrets {
    client: Mutex<Secret>,
    server: Mutex<Secret>,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Rustls(#[from] rustls::Error),
    #[error("the dataplane does not know the connection's cipher suite")]
    UnknownSuite,
    #[error("the client updated its TLS keys more than {MAX_KEY_UPDATES} times before its login")]
    TooManyKeyUpdates,
}

impl TrafficSecrets {
    pub fn extract(&self, connection: ServerConnection) -> Result<TlsState, Error> {
        let tls13 = connection.protocol_version() == Some(ProtocolVersion::TLSv1_3);
        let extracted = connection.dangerous_extract_secrets()?;
        let (suite, receive) = keys(tls13, extracted.rx, &self.client.lock())?;
        let (_, send) = keys(tls13, extracted.tx, &self.server.lock())?;
        Ok(TlsState { suite, receive, send })
    }

    fn slot(&self, label: &str) -> Option<&Mutex<Secret>> {
        match label {
            "CLIENT_TRAFFIC_SECRET_0" => Some(&self.client),
            "SERVER_TRAFFIC_SECRET_0" => Some(&self.server),
            _ => None,
        }
    }
}

impl KeyLog for TrafficSecrets {
    fn will_log(&self, label: &str) -> bool {
        self.slot(label).is_some()
    }

    fn log(&self, label: &str, _client_random: &[u8], secret: &[u8]) {
        if let Some(slot) = self.slot(label) {
            *slot.lock() = secret.into();
        }
    }
}

fn keys(
    tls13: bool,
    (sequence, extracted): (u64, ConnectionTrafficSecrets),
    first_secret: &Secret,
) -> Result<(Suite, TrafficKeys), Error> {
    let (suite, key, iv) = match (tls13, extracted) {
        (true, Aes128Gcm { key, iv }) => (Suite::Tls13Aes128Gcm, key, iv),
        (true, Aes256Gcm { key, iv }) => (Suite::Tls13Aes256Gcm, key, iv),
        (true, Chacha20Poly1305 { key, iv }) => (Suite::Tls13Chacha20Poly1305, key, iv),
        (false, Aes128Gcm { key, iv }) => (Suite::Tls12Aes128Gcm, key, iv),
        (false, Aes256Gcm { key, iv }) => (Suite::Tls12Aes256Gcm, key, iv),
        (false, Chacha20Poly1305 { key, iv }) => (Suite::Tls12Chacha20Poly1305, key, iv),
        _ => return Err(Error::UnknownSuite),
    };
    let traffic_secret =
        if tls13 { catch_up(suite, first_secret, key.as_ref())? } else { Secret::default() };
    let keys =
        TrafficKeys { sequence, key: key.as_ref().into(), iv: iv.as_ref().into(), traffic_secret };
    Ok((suite, keys))
}

/// rustls does not say how often a key was updated, so this steps forward until it meets `key`.
fn catch_up(suite: Suite, first_secret: &Secret, key: &[u8]) -> Result<Secret, Error> {
    let first = TrafficKeys::derive(suite, first_secret.clone());
    let next = |keys: &TrafficKeys| Some(TrafficKeys::after_update(suite, &keys.traffic_secret));
    iter::successors(Some(first), next)
        .take(MAX_KEY_UPDATES + 1)
        .find(|keys| verify_slices_are_equal(&keys.key, key).is_ok())
        .map(|keys| keys.traffic_secret)
        .ok_or(Error::TooManyKeyUpdates)
}
