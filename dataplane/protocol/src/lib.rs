//! Internal to Larder: parsers and encoders. Bytes go in and values come out; nothing here does I/O.

#![forbid(unsafe_code)]

pub mod glob;
pub mod http;
pub mod memcache;
pub mod refusal;
pub mod resp;
mod sniff;

pub use sniff::Protocol;
