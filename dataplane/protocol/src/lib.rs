//! Internal to Larder: parsers and encoders. Bytes go in and values come out; nothing here does I/O.

#![forbid(unsafe_code)]

pub mod glob;
pub mod resp;
