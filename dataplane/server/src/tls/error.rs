//! Why a connection's TLS cannot go on, and the alert that tells the client.

use super::wire::Alert;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("a TLS record from the client is corrupt")]
    Corrupt,
    #[error("a TLS record from the client is longer than the protocol allows")]
    Overflow,
    #[error("the client sent a TLS message that has no place here")]
    Unexpected,
    #[error("a TLS message from the client is malformed")]
    Malformed,
    #[error("the client's KeyUpdate holds an unknown request")]
    UnknownRequest,
    #[error("the client sent too many TLS records without data")]
    Flood,
    #[error("the client tried to renegotiate TLS, which is not supported")]
    Renegotiation,
    #[error("the client ended the connection with TLS alert {0}")]
    Alerted(u8),
    #[error("the connection's TLS key has protected all that it safely can")]
    WornOut,
    #[error("the connection's TLS is closed already")]
    AlreadyClosed,
    #[error("the connection's TLS keys cannot be used")]
    BadKeys,
}

impl Error {
    /// The last thing to tell the client. A client's own fatal alert gets no answer.
    pub(super) fn alert(self) -> Option<Alert> {
        Some(match self {
            Self::Corrupt => Alert::BAD_RECORD_MAC,
            Self::Overflow => Alert::RECORD_OVERFLOW,
            Self::Unexpected | Self::Flood => Alert::UNEXPECTED_MESSAGE,
            Self::Malformed => Alert::DECODE_ERROR,
            Self::UnknownRequest => Alert::ILLEGAL_PARAMETER,
            Self::Renegotiation => Alert::NO_RENEGOTIATION,
            Self::WornOut => Alert::CLOSE_NOTIFY,
            Self::BadKeys => Alert::INTERNAL_ERROR,
            Self::Alerted(_) | Self::AlreadyClosed => return None,
        })
    }
}
