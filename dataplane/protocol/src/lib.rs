//! Internal to Larder: parsers and encoders. Bytes go in and values come out; nothing here does I/O.

#![forbid(unsafe_code)]

pub mod glob;
pub mod http;
mod long_value;
pub mod memcache;
pub mod probe;
pub mod refusal;
pub mod resp;
mod sniff;

pub use long_value::LongValue;
pub use sniff::Protocol;
