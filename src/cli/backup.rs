//! `larder backup`.

use std::path::{Path, PathBuf};

use serde_json::Value;
use ureq::http::Method;

use super::client::Client;
use super::figures::{self, each};
use super::files::{self, Destination};
use super::output::{Output, can_ask, confirm, counted, note};
use super::{Action, Error};

#[derive(clap::Subcommand)]
pub enum BackupAction {
    /// Copy the console's database to a file, while the server runs
    Create {
        /// The file, or - for standard output
        file: PathBuf,
        /// Replace the file if it exists
        #[arg(long)]
        force: bool,
    },
    /// Replace all tenants, credentials, people, API tokens and saved settings with those of a backup
    Restore {
        /// A file from `larder backup create`, or - for standard input
        file: PathBuf,
        /// Only check the file, and tell what it would do
        #[arg(long)]
        dry_run: bool,
        /// Do not ask first
        #[arg(long, short)]
        yes: bool,
    },
}

impl Action for BackupAction {
    fn run(self, api: &Client, output: &Output) -> Result<(), Error> {
        match self {
            Self::Create { file, force } => {
                Destination { path: file, replaces: force }.download(api, output, "/backup")
            }
            Self::Restore { file, dry_run, yes } => {
                if !dry_run && !yes && can_ask() {
                    // A pipe cannot be read twice.
                    if file.is_file() {
                        summary(&restore(api, &file, true)?).lines().for_each(note);
                    }
                    confirm(
                        "Replace all tenants, credentials, people, API tokens and saved settings?",
                    )?;
                }
                let answer = restore(api, &file, dry_run)?;
                output.show(&answer, || summary(&answer))
            }
        }
    }
}

fn restore(api: &Client, file: &Path, dry_run: bool) -> Result<Value, Error> {
    files::upload(api, Method::POST, &format!("/restore?dry_run={dry_run}"), file)
}

fn summary(answer: &Value) -> String {
    let [tenants, logins, tokens] =
        [("tenants", "tenant"), ("people", "console login"), ("api_tokens", "API token")]
            .map(|(field, noun)| counted(answer[field].as_u64().unwrap_or(0), noun));
    let (restored, lost) = match answer["applied"] == true {
        true => ("Restored", "These lost"),
        false => ("Would restore", "These would lose"),
    };
    let mut text = format!("{restored} {tenants}, {logins} and {tokens}.\n");
    let emptied = Vec::from_iter(each(&answer["emptied"]).map(figures::text));
    if !emptied.is_empty() {
        text += &format!("{lost} their items: {}.\n", emptied.join(", "));
    }
    let settings = &answer["settings"];
    let keys = Vec::from_iter(each(&settings["changes"]).map(|it| figures::text(&it["key"])));
    if !keys.is_empty() {
        text += &format!("Saved settings that change: {}.\n", keys.join(", "));
    } else if settings["problem"].is_string() {
        let problem = figures::text(&settings["problem"]);
        text += &format!("Its saved settings do not suit this host, and are left out: {problem}\n");
    }
    text
}
