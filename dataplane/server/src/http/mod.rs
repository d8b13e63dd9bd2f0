//! Serves HTTP.
//!
//! The [`HttpSession`] reads a request's head, checks its token, and waits for its whole [`body`].
//! Only then does it enter the engine, for one of the [`actions`].

mod actions;
mod body;
mod session;
mod snapshots;

pub use session::HttpSession;
