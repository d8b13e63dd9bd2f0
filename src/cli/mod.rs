//! The commands that are clients of the REST API.

mod client;
mod output;
mod target;
mod tenant;
mod tenant_options;
mod token;

use std::io;

pub use tenant::TenantCommand;
pub use token::TokenCommand;

/// Why a command failed, and what to do about it.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Target(#[from] target::Error),
    #[error(transparent)]
    Request(#[from] client::Error),
    #[error("nothing to change; --help lists what can be set")]
    NothingToChange,
    #[error("changing the backend empties the tenant; add --yes to go ahead")]
    BackendUnconfirmed,
    #[error("not confirmed; nothing was changed")]
    Declined,
    #[error("cannot use the terminal or the output: {0}")]
    Io(#[from] io::Error),
}
