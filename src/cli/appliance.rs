//! `larder appliance`.

use std::path::PathBuf;
use std::time::Duration;

use serde_json::Value;
use ureq::http::Method;

use super::Error;
use super::client::Client;
use super::figures::{each, text};
use super::files::{self, Destination};
use super::output::Output;
use super::target::TargetOptions;

#[derive(clap::Args)]
pub struct Appliance {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    target: TargetOptions,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show the image's version, and how the last update and this boot went
    Status,
    /// Install a signed update, and restart to try it
    Update {
        /// A .update file from image/build, or - for standard input
        file: PathBuf,
    },
    /// Restart the machine; its items are kept
    Restart,
    /// Save logs, settings and health as a .tar.gz without secrets or items
    SupportBundle {
        /// The file, or - for standard output
        file: PathBuf,
        /// Replace the file if it exists
        #[arg(long)]
        force: bool,
    },
    /// What the image's own units run
    #[command(subcommand, hide = true)]
    Unit(Unit),
}

#[derive(clap::Subcommand)]
enum Unit {
    /// Set the machine up, before Larder starts
    Prepare,
    /// Show the addresses and the first login, once Larder is ready
    Announce(Patience),
    /// Keep a new version, once Larder is ready
    Confirm(Patience),
    /// Answer a request from the console
    Serve,
}

#[derive(clap::Args)]
struct Patience {
    /// How long Larder may take
    #[arg(long, value_parser = humantime::parse_duration)]
    within: Duration,
}

impl Appliance {
    pub fn run(self) -> Result<(), Error> {
        let Self { action, output, target } = self;
        let api = || target.resolve().map(Client::new);
        match action {
            Action::Status => {
                let status = api()?.get("/appliance")?;
                output.show(&status, || words(&status))
            }
            Action::Update { file } => {
                let status = files::upload(&api()?, Method::POST, "/appliance/update", &file)?;
                let version = text(&status["update"]["to"]);
                let next = "`larder appliance status` will tell whether it was kept";
                output.show(&status, || format!("Restarting into {version}; {next}.\n"))
            }
            Action::Restart => {
                let status = api()?.send(Method::POST, "/appliance/restart", None)?;
                output.show(&status, || "Restarting.\n".into())
            }
            Action::SupportBundle { file, force } => Destination { path: file, replaces: force }
                .download(&api()?, &output, "/appliance/support-bundle"),
            Action::Unit(unit) => Ok(unit.run()?),
        }
    }
}

impl Unit {
    fn run(self) -> Result<(), larder_appliance::Error> {
        // These format disks and restart the machine, so any other system must be left alone.
        larder_appliance::version()?;
        match self {
            Self::Prepare => larder_appliance::prepare(),
            Self::Announce(Patience { within }) => larder_appliance::announce(within),
            Self::Confirm(Patience { within }) => larder_appliance::confirm(within),
            Self::Serve => larder_appliance::serve(),
        }
    }
}

fn words(status: &Value) -> String {
    let mut words = format!("Version      {}\n", text(&status["version"]));
    if status["update"].is_object() {
        let [from, to, outcome] = ["from", "to", "outcome"].map(|it| text(&status["update"][it]));
        words += &format!("Last update  from {from} to {to}: {outcome}\n");
    }
    words.extend(each(&status["problems"]).map(|it| format!("Problem      {}\n", text(it))));
    words
}
