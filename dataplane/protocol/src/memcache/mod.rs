//! Memcached's protocols: text, meta and binary.
//!
//! The [`Parser`] turns all three into one kind of [`Request`], so that a server carries out each
//! operation once. The request then words the server's [`Answer`] in its own dialect.

mod answer;
mod binary;
mod binary_reply;
mod expiry;
mod fault;
mod meta;
mod parser;
mod request;
pub mod table;
mod text;
mod text_reply;
mod words;

pub use answer::{Answer, Item, Marks, Past};
pub use expiry::Expiry;
pub use fault::{Broken, Fault};
pub use parser::{Framing, Limits, MAX_KEY_LEN, MAX_LINE_LEN, Parsed, Parser};
pub use request::{Direction, Mode, Op, Request};
pub use words::parse_counter;

/// The release of memcached whose behaviour this follows. Clients choose features by it.
pub const VERSION: &str = "1.6.18";
