//! The errors. Clients match on their words, so these are memcached's wherever it has some.

use super::MAX_LINE_LEN;
use crate::refusal::OVER_RATE;

/// Why a request was refused. The connection goes on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    UnknownCommand,
    UnknownStats,
    Format,
    DeleteUsage,
    Expiry,
    Delta,
    DataChunk,
    UnknownFlag,
    DuplicateFlag,
    /// What `md` and `ma` say of any bad flag.
    Flag,
    FlagToken,
    ModeLength,
    StoreMode,
    CountMode,
    Opaque,
    Base64,
    NotANumber,
    TooLarge,
    OutOfMemory,
    OverRate,
    ReadOnly,
    NotLoggedIn,
    Mechanism,
}

/// The statuses of the binary protocol.
pub(super) mod status {
    pub const OK: u16 = 0x00;
    pub const NOT_FOUND: u16 = 0x01;
    pub const EXISTS: u16 = 0x02;
    pub const TOO_LARGE: u16 = 0x03;
    pub const INVALID: u16 = 0x04;
    pub const NOT_STORED: u16 = 0x05;
    pub const NOT_A_NUMBER: u16 = 0x06;
    pub const AUTH: u16 = 0x20;
    pub const UNKNOWN: u16 = 0x81;
    pub const OUT_OF_MEMORY: u16 = 0x82;
    pub const TEMPORARY: u16 = 0x86;
}

impl Fault {
    pub(super) fn line(self) -> &'static str {
        match self {
            Self::UnknownCommand | Self::UnknownStats | Self::Mechanism => "ERROR",
            Self::Format => "CLIENT_ERROR bad command line format",
            Self::DeleteUsage => {
                "CLIENT_ERROR bad command line format.  Usage: delete <key> [noreply]"
            }
            Self::Expiry => "CLIENT_ERROR invalid exptime argument",
            Self::Delta => "CLIENT_ERROR invalid numeric delta argument",
            Self::DataChunk => "CLIENT_ERROR bad data chunk",
            Self::UnknownFlag => "CLIENT_ERROR invalid flag",
            Self::DuplicateFlag => "CLIENT_ERROR duplicate flag",
            Self::Flag => "CLIENT_ERROR invalid or duplicate flag",
            Self::FlagToken => "CLIENT_ERROR bad token in command line format",
            Self::ModeLength => "CLIENT_ERROR incorrect length for M token",
            Self::StoreMode => "CLIENT_ERROR invalid mode for ms M token",
            Self::CountMode => "CLIENT_ERROR invalid mode for ma M token",
            Self::Opaque => "CLIENT_ERROR opaque token too long",
            Self::Base64 => "CLIENT_ERROR error decoding key",
            Self::NotANumber => "CLIENT_ERROR cannot increment or decrement non-numeric value",
            Self::TooLarge => "SERVER_ERROR object too large for cache",
            Self::OutOfMemory => "SERVER_ERROR out of memory storing object",
            Self::OverRate => {
                "SERVER_ERROR the tenant is over its ops_per_second or bytes_per_second"
            }
            Self::ReadOnly => "CLIENT_ERROR this token is read-only",
            Self::NotLoggedIn => "CLIENT_ERROR unauthenticated",
        }
    }

    pub(super) fn status(self) -> (u16, &'static str) {
        match self {
            Self::UnknownCommand => (status::UNKNOWN, "Unknown command"),
            Self::UnknownStats => (status::NOT_FOUND, "Not found"),
            Self::NotANumber => {
                (status::NOT_A_NUMBER, "Non-numeric server-side value for incr or decr")
            }
            Self::TooLarge => (status::TOO_LARGE, "Too large."),
            Self::OutOfMemory => (status::OUT_OF_MEMORY, "Out of memory"),
            Self::OverRate => (status::TEMPORARY, OVER_RATE),
            Self::ReadOnly => (status::AUTH, "this token is read-only"),
            Self::NotLoggedIn => (status::AUTH, "unauthenticated: log in with SASL PLAIN"),
            Self::Mechanism => (status::AUTH, "log in with SASL PLAIN, as a user with a token"),
            _ => (status::INVALID, "Invalid arguments"),
        }
    }
}

/// Why a stream cannot go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Broken {
    #[error("line too long: the limit is {MAX_LINE_LEN} bytes")]
    LineTooLong,
    #[error("a binary request must start with the byte 0x80")]
    Magic,
    /// A web page can make a browser post to any port, with commands in the body.
    #[error("this port speaks memcached's protocols, not HTTP")]
    Http,
}
