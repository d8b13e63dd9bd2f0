//! What Larder's three processes say to each other, and the settings they share.
//!
//! Internal to Larder: nothing here is a stable interface.

#![forbid(unsafe_code)]

pub mod channel;
pub mod control;
pub mod folder;
pub mod handoff;
pub mod ids;
pub mod insight;
mod key_schedule;
pub mod logging;
pub mod metrics;
pub mod password;
pub mod policies;
pub mod settings;
pub mod snapshots;
pub mod source;
pub mod state;
pub mod stored;
pub mod systemd;
pub mod text;
pub mod token;
pub mod units;
