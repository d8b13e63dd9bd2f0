//! `larder snapshot`.

use std::path::{Path, PathBuf};
use std::thread;
use std::time::Duration;

use bytesize::ByteSize;
use larder_console::TenantName;
use larder_link::snapshots::Name;
use serde_json::{Value, json};
use ureq::http::Method;

use super::client::Client;
use super::files::{self, Destination};
use super::output::{Output, confirm, counted};
use super::progress::{Progress, Unit};
use super::{Action, Error};

const COLUMNS: &[&str] = &["name", "created_at", "items", "bytes", "problem"];
const POLL_EVERY: Duration = Duration::from_millis(100);

#[derive(clap::Subcommand)]
pub enum SnapshotAction {
    /// List a tenant's snapshots
    List { tenant: TenantName },
    /// Save a tenant's items, in place of a snapshot of the same name
    Take {
        tenant: TenantName,
        /// The one called startup is loaded at start [default: the time]
        name: Option<Name>,
        /// Use several threads
        #[arg(long)]
        fast: bool,
    },
    /// Load a snapshot. Its keys are overwritten, and the others stay
    Restore(Restore),
    /// Read all of a snapshot, and fail if any of it is damaged
    Verify(Named),
    /// Copy a snapshot to a file
    Download {
        #[command(flatten)]
        snapshot: Named,
        /// The file, or - for standard output [default: NAME.snapshot]
        #[arg(long, short, value_name = "FILE")]
        out: Option<PathBuf>,
        /// Replace the file if it exists
        #[arg(long)]
        force: bool,
    },
    /// Keep a file among a tenant's snapshots, in place of one of the same name
    Upload {
        tenant: TenantName,
        /// A file from `larder snapshot download`, or - for standard input
        file: PathBuf,
        /// Its name [default: the file's, without its extension]
        #[arg(long)]
        name: Option<Name>,
    },
    /// Delete a snapshot
    Delete {
        #[command(flatten)]
        snapshot: Named,
        /// Do not ask first
        #[arg(long, short)]
        yes: bool,
    },
}

#[derive(clap::Args)]
pub struct Named {
    tenant: TenantName,
    name: Name,
}

#[derive(clap::Args)]
pub struct Restore {
    #[command(flatten)]
    snapshot: Named,
    /// Load it into this tenant instead
    #[arg(long, value_name = "TENANT")]
    into: Option<TenantName>,
    /// Delete all items first
    #[arg(long)]
    flush: bool,
    /// Use several threads
    #[arg(long)]
    fast: bool,
    /// Do not ask first
    #[arg(long, short)]
    yes: bool,
}

impl Action for SnapshotAction {
    fn run(self, api: &Client, output: &Output) -> Result<(), Error> {
        match self {
            Self::List { tenant } => {
                let if_empty =
                    format!("There are none. Take one with: larder snapshot take {tenant}");
                output.table(api.list(&format!("/tenants/{tenant}/snapshots"))?, COLUMNS, &if_empty)
            }
            Self::Take { tenant, name, fast } => {
                let route = format!("/tenants/{tenant}/snapshots");
                let job = start(api, &route, json!({ "name": name, "fast": fast }))?;
                let job = follow(api, &tenant, job, Progress::start("Saving", Unit::Keys))?;
                output.show(&job, || summary("Saved", &job))
            }
            Self::Restore(restore) => restore.run(api, output),
            Self::Verify(snapshot) => {
                let job = start(api, &format!("{}/verify", snapshot.route()), json!({}))?;
                let progress = Progress::start("Verifying", Unit::Bytes);
                let job = follow(api, &snapshot.tenant, job, progress)?;
                output.show(&job, || summary("Found no damage in", &job))
            }
            Self::Download { snapshot, out, force } => {
                let path = out.unwrap_or_else(|| format!("{}.snapshot", snapshot.name).into());
                Destination { path, replaces: force }.download(api, output, &snapshot.file_route())
            }
            Self::Upload { tenant, file, name } => {
                let name = name.map_or_else(|| name_of(&file), Ok)?;
                let snapshot = Named { tenant, name };
                let job = files::upload(api, Method::PUT, &snapshot.file_route(), &file)?;
                let progress = Progress::start("Verifying", Unit::Bytes);
                let job = follow(api, &snapshot.tenant, job, progress)?;
                output.show(&job, || summary("Uploaded", &job))
            }
            Self::Delete { snapshot, yes } => {
                let Named { tenant, name } = &snapshot;
                if !yes {
                    api.get(&snapshot.route())?;
                    confirm(&format!("Delete the snapshot {name} of {tenant}?"))?;
                }
                api.send(Method::DELETE, &snapshot.route(), None)?;
                output.done(format!("Deleted the snapshot {name} of {tenant}."))
            }
        }
    }
}

impl Named {
    fn route(&self) -> String {
        format!("/tenants/{}/snapshots/{}", self.tenant, self.name)
    }

    fn file_route(&self) -> String {
        format!("{}/file", self.route())
    }
}

impl Restore {
    fn run(self, api: &Client, output: &Output) -> Result<(), Error> {
        let Self { snapshot, flush, fast, .. } = &self;
        let into = self.into.as_ref().unwrap_or(&snapshot.tenant);
        if !self.yes {
            api.get(&snapshot.route())?;
            let loss = if *flush { "Replace all items" } else { "Overwrite keys" };
            confirm(&format!("{loss} of {into} with those of {}?", snapshot.name))?;
        }
        let terms = json!({ "into": into.as_str(), "flush": flush, "fast": fast });
        let job = start(api, &format!("{}/restore", snapshot.route()), terms)?;
        let job = follow(api, &snapshot.tenant, job, Progress::start("Restoring", Unit::Bytes))?;
        let count = |field: &str| job[field].as_u64().unwrap_or(0);
        output.show(&job, || {
            let mut text = format!("Restored {} into {into}.\n", counted(count("items"), "item"));
            for (field, noun, why) in [
                ("expired", "item", "whose time was up"),
                ("skipped", "item", "that did not fit"),
                ("damaged", "place", "where the file is damaged"),
            ] {
                if count(field) > 0 {
                    text += &format!("Left out {} {why}.\n", counted(count(field), noun));
                }
            }
            text
        })?;
        match count("skipped") + count("damaged") {
            0 => Ok(()),
            _ => Err(Error::Incomplete("the tenant lacks some of the snapshot's items")),
        }
    }
}

fn start(api: &Client, route: &str, terms: Value) -> Result<Value, Error> {
    Ok(api.send(Method::POST, &format!("{route}?wait=false"), Some(terms))?)
}

/// Gives the job once it is done. It goes on in the server if this command is stopped.
fn follow(
    api: &Client,
    tenant: &TenantName,
    mut job: Value,
    progress: Progress,
) -> Result<Value, Error> {
    let id = job["id"].as_u64().ok_or_else(|| api.nonsense())?;
    while job["state"] == "running" {
        progress.set(job["done"].as_u64().unwrap_or(0), job["total"].as_u64().unwrap_or(0));
        thread::sleep(POLL_EVERY);
        job = api.get(&format!("/tenants/{tenant}/snapshot-jobs/{id}"))?;
    }
    match job["error"].as_str() {
        Some(words) => Err(Error::Job(words.to_owned())),
        None => Ok(job),
    }
}

fn summary(what: &str, job: &Value) -> String {
    let [items, bytes] = ["items", "bytes"].map(|field| job[field].as_u64().unwrap_or(0));
    let name = job["name"].as_str().unwrap_or_default();
    format!("{what} {name}: {} in {}.\n", counted(items, "item"), ByteSize(bytes))
}

fn name_of(file: &Path) -> Result<Name, Error> {
    let stem = file.file_stem().unwrap_or_default().to_string_lossy();
    stem.parse().map_err(Error::Unnamed)
}
