//! What a process takes from systemd, and what it tells it. Without systemd, nothing.

mod inherited;
pub mod notify;

pub use inherited::{InheritError, Inherited};
