//! What the gateway and the dataplane say to each other.
//!
//! A handoff takes two steps, so that a refusal can still be put in words inside TLS:
//! `Offer`, answered by `Verdict`; then `Handoff`, which carries the socket and gets no answer.

use std::fmt;

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::ids::{ConnectionId, Revision, TenantId, TokenId, UnixMillis};
use crate::state::Scope;

#[derive(Debug, Serialize, Deserialize)]
pub enum ToDataplane {
    /// Asks whether a connection with this grant would be served.
    Offer { connection: ConnectionId, grant: Grant },
    /// Travels with the client's socket.
    Handoff(Box<Handoff>),
    /// Answers [`ToGateway::Login`]. An error is the text of the RESP error to send.
    LoginResult { connection: ConnectionId, result: Result<Grant, String> },
    /// Travels with the socket of a client that only measures I/O. It needs no offer.
    Probe(Port),
}

#[derive(Debug, Serialize, Deserialize)]
pub enum ToGateway {
    /// Answers [`ToDataplane::Offer`]. An error is the text of the RESP error to send.
    Verdict { connection: ConnectionId, result: Result<(), String> },
    /// A connection that the dataplane serves logs in again.
    Login { connection: ConnectionId, peer: String, user: Option<Vec<u8>>, secret: Secret },
}

/// What a login entitles a connection to.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Grant {
    pub tenant: TenantId,
    /// `None` for `listen.plain_tenant`.
    pub token: Option<TokenId>,
    pub scope: Scope,
    pub expires: Option<UnixMillis>,
    /// The state that the login was checked against.
    pub revision: Revision,
}

/// Everything about a connection but its socket.
#[derive(Debug, Serialize, Deserialize)]
pub struct Handoff {
    pub connection: ConnectionId,
    pub grant: Grant,
    /// The client's address and ours, as text.
    pub peer: String,
    pub local: String,
    pub greeting: Greeting,
    /// `None` on a plain listener.
    pub tls: Option<TlsState>,
    /// Requests behind the login, already decrypted.
    pub plaintext: Secret,
    /// Bytes read from the socket and not yet decrypted. They start at a record boundary.
    pub ciphertext: Vec<u8>,
}

/// The login that succeeded. The dataplane writes its reply, so a client that has the reply
/// is already being served.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Greeting {
    /// RESP `AUTH`.
    Auth,
    /// RESP `HELLO` with `AUTH`: the protocol version (2 or 3), and the name from `SETNAME`.
    Hello { version: u8, name: Option<Vec<u8>> },
    /// SASL PLAIN or the text login, with the reply that it is to get.
    Memcache { is_binary: bool, reply: Vec<u8> },
    /// The token of the HTTP request that starts the plaintext.
    Http { bearer: Secret },
    /// The connection has its tenant without a login, so its first bytes have yet to tell its protocol.
    None(Port),
}

/// What a listener speaks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Port {
    /// RESP and HTTP.
    Resp,
    /// Text, meta and binary.
    Memcache,
    Ping,
    Echo,
}

impl Port {
    /// Whether it is there to measure I/O alone, with no login and no tenant.
    pub fn is_probe(self) -> bool {
        matches!(self, Self::Ping | Self::Echo)
    }
}

/// The record layer's state in both directions.
#[derive(Debug, Serialize, Deserialize)]
pub struct TlsState {
    pub suite: Suite,
    pub receive: TrafficKeys,
    pub send: TrafficKeys,
}

/// The protocol version and the AEAD; for TLS 1.3 that also fixes the hash.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Suite {
    Tls13Aes128Gcm,
    Tls13Aes256Gcm,
    Tls13Chacha20Poly1305,
    Tls12Aes128Gcm,
    Tls12Aes256Gcm,
    Tls12Chacha20Poly1305,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct TrafficKeys {
    /// The number of the next record.
    pub sequence: u64,
    pub key: Secret,
    pub iv: Secret,
    /// The TLS 1.3 traffic secret that `key` and `iv` come from; empty for TLS 1.2.
    pub traffic_secret: Secret,
}

/// Bytes that are zeroed when dropped, and never printed.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Secret(pub Zeroizing<Vec<u8>>);

impl From<&[u8]> for Secret {
    fn from(bytes: &[u8]) -> Self {
        Self(Zeroizing::new(bytes.to_vec()))
    }
}

impl std::ops::Deref for Secret {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}
