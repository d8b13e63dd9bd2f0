//! Serves Redis's protocol.
//!
//! The [`RespSession`] parses a [`batch`] of commands ahead, and finds each in the [`table`]. It then
//! gives each handler in [`commands`] a [`Call`]. A handler ends with an [`Outcome`]: done, refused,
//! or suspended until a later turn, as [`step`] describes.
//!
//! To add a family of commands, write a file in `commands/` with its rows and handlers, and list
//! it in `FAMILIES`.

mod admit;
mod batch;
pub mod browse;
mod call;
mod collections;
mod commands;
mod copying;
mod discard;
mod error;
mod fetch;
mod found;
mod long_double;
mod parse;
mod pattern;
mod pushes;
mod runner;
mod score;
mod scripting;
mod session;
mod state;
mod step;
mod table;
mod transaction;

use crate::{replies, staging};
use call::Call;
pub use collections::SavedCollections;
use error::Error;
pub use scripting::Scripts;
pub use session::{RespSession, Scratch};
use step::{Halt, Outcome};
pub use table::command_name;
