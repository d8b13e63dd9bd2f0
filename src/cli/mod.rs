//! The commands that people run beside a server. Most are clients of the REST API.

mod appliance;
mod backup;
mod bench;
mod certificate;
mod client;
mod credentials;
mod doctor;
mod draft;
mod figures;
mod files;
mod fleet;
mod import;
mod interrupt;
mod manifest;
mod manual;
mod output;
mod password;
mod progress;
mod replay;
mod reset_password;
mod snapshot;
mod socket_units;
mod status;
mod target;
mod tenant;
mod tenant_options;
mod token;
mod top;

use std::io;
use std::path::PathBuf;

use larder_link::snapshots::BadName;
use larder_link::text::TextError;

pub use appliance::Appliance;
pub use backup::BackupAction;
pub use bench::Bench;
pub use certificate::CertificateAction;
use client::Client;
pub use doctor::Doctor;
pub use fleet::Fleet;
pub use import::Import;
pub use manifest::{Apply, Export};
pub use manual::{Completions, Man};
use output::Output;
pub use password::PasswordAction;
pub use reset_password::ResetPassword;
pub use snapshot::SnapshotAction;
pub use socket_units::SocketUnits;
pub use status::Status;
use target::TargetOptions;
pub use tenant::TenantAction;
pub use token::TokenAction;
pub use top::Top;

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

/// A command that has no actions, with the same options.
#[derive(clap::Args)]
pub struct Single<T: Task> {
    #[command(flatten)]
    task: T,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    target: TargetOptions,
}

pub trait Task: clap::Args {
    fn run(self, api: &Client, output: &Output) -> Result<(), Error>;
}

impl<T: Task> Single<T> {
    pub fn run(self) -> Result<(), Error> {
        self.task.run(&Client::new(self.target.resolve()?), &self.output)
    }
}

/// Why a command failed, and what to do about it.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Target(#[from] target::Error),
    #[error(transparent)]
    Request(#[from] client::Error),
    #[error(transparent)]
    Import(#[from] import::Error),
    #[error(transparent)]
    Appliance(#[from] larder_appliance::Error),
    #[error(transparent)]
    File(#[from] draft::Error),
    #[error("cannot read {}: {cause}", path.display())]
    Read { path: PathBuf, cause: io::Error },
    #[error("the file's name will not do, so give --name: {0}")]
    Unnamed(BadName),
    /// The server's words about work that it had begun.
    #[error("{0}")]
    Job(String),
    /// The results have been printed, and this is what is wrong with them.
    #[error("{0}")]
    Incomplete(&'static str),
    #[error("nothing to change; --help lists what can be set")]
    NothingToChange,
    #[error("changing the backend empties the tenant; add --yes to go ahead")]
    BackendUnconfirmed,
    #[error("this loses items; --dry-run shows whose, and --yes goes ahead")]
    LossUnconfirmed,
    #[error("{}, {detail}", path.display())]
    Mistake { path: PathBuf, detail: String },
    #[error("the download broke off, and the output is not whole: {0}")]
    Cut(io::Error),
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
