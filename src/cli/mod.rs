//! The commands that people run beside a server. Most are clients of the REST API.

mod certificate;
mod client;
mod credentials;
mod output;
mod password;
mod replay;
mod reset_password;
mod target;
mod tenant;
mod tenant_options;
mod token;

use std::io;
use std::path::PathBuf;

use larder_link::text::TextError;

pub use certificate::CertificateAction;
use client::Client;
use output::Output;
pub use password::PasswordAction;
pub use replay::Replay;
pub use reset_password::ResetPassword;
use target::TargetOptions;
pub use tenant::TenantAction;
pub use token::TokenAction;

/// A family of actions, with the options that all families take.
#[derive(clap::Args)]
pub struct Command<A: Action> {
    #[command(subcommand)]
    action: A,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    target: TargetOptions,
}

pub trait Action: clap::Subcommand {
    fn run(self, api: &Client, output: &Output) -> Result<(), Error>;
}

impl<A: Action> Command<A> {
    pub fn run(self) -> Result<(), Error> {
        self.action.run(&Client::new(self.target.resolve()?), &self.output)
    }
}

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
    #[error("cannot write {}: {cause}; choose another name with --out", path.display())]
    Write { path: PathBuf, cause: io::Error },
    #[error("cannot read the password: {0}")]
    Password(TextError),
    #[error("the password must be on one line, with nothing else")]
    PasswordLines,
    #[error("cannot use the terminal or the output: {0}")]
    Io(#[from] io::Error),
}
