//! Internal to Larder: the sandbox that runs Redis's Lua scripts.
//!
//! A [`Script`] is compiled once and kept in its tenant's [`Cache`]. A [`Machine`] runs it on a
//! stack of its own, and comes back to its caller for every command and every few microseconds of
//! work. It knows no clock, no key and no tenant: its caller keeps the time and runs the commands.

#![forbid(unsafe_code)]

mod bytecode;
mod cache;
mod cjson;
mod cmsgpack;
mod digest;
mod from_resp;
mod interpreter;
mod link;
mod machine;
mod pace;
mod redis;
mod sandbox;
mod script;
mod search;
mod to_resp;
mod value;

pub use cache::{Cache, Keep};
pub use digest::{Digest, Hasher};
pub use machine::{Exchange, Machine, Step};
pub use script::{CompileError, Script};
