//! What Larder's three processes say to each other, and the settings they share.
//!
//! Internal to Larder: nothing here is a stable interface.

pub mod control;
pub mod handoff;
pub mod ids;
pub mod state;
