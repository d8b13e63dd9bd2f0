//! `larder export` and `larder apply`.

use std::io::{self, Read};
use std::path::PathBuf;

use larder_link::logging::Escaped;
use serde_json::{Value, json};
use ureq::http::{Method, StatusCode};

use super::client::{self, Client};
use super::files::{self, Destination};
use super::output::{Output, counted, print};
use super::{Error, Task};

/// The server takes no more.
const MAX_FILE: u64 = 16 << 20;

#[derive(clap::Args)]
pub struct Export {
    /// A file to write, which only this user can read [default: standard output]
    #[arg(long, short, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Replace the file if it exists
    #[arg(long)]
    force: bool,
}

#[derive(clap::Args)]
pub struct Apply {
    /// A TOML file as `larder export` writes it, or - for standard input
    #[arg(long, short)]
    file: PathBuf,
    /// Only list what would change
    #[arg(long)]
    dry_run: bool,
    /// Delete the tenants, tokens and passwords that the file lacks
    #[arg(long)]
    prune: bool,
    /// Allow changes that lose items: a deleted tenant, or a new backend
    #[arg(long, short)]
    yes: bool,
}

impl Task for Export {
    fn run(self, api: &Client, output: &Output) -> Result<(), Error> {
        if let Some(path) = self.out.filter(|path| path != "-") {
            return Destination { path, replaces: self.force }.download(api, output, "/export");
        }
        let mut text = String::new();
        api.download("/export")?.into_reader().read_to_string(&mut text)?;
        match output.is_json() {
            true => output.record(&json!({ "toml": text }), &[]),
            false => Ok(print(text.as_bytes())?),
        }
    }
}

impl Task for Apply {
    fn run(self, api: &Client, output: &Output) -> Result<(), Error> {
        let Self { file: path, dry_run, prune, yes } = self;
        // The server gives a body 10 s, and a pipe may be slower.
        let mut bytes = Vec::new();
        let read = files::open(&path)?.0.take(MAX_FILE + 1).read_to_end(&mut bytes);
        match read {
            Err(cause) => return Err(Error::Read { path, cause }),
            Ok(length) if length as u64 > MAX_FILE => {
                let cause = io::Error::other("it is larger than 16 MiB; apply it in parts");
                return Err(Error::Read { path, cause });
            }
            Ok(_) => {}
        }
        let route = format!("/apply?dry_run={dry_run}&prune={prune}&confirm={yes}");
        let answer = api.upload(Method::POST, &route, "application/toml", &mut &bytes[..]);
        let answer =
            answer.map_err(|error| match error {
                client::Error::Refused {
                    status: StatusCode::CONFLICT, field: Some(field), ..
                } if field == "confirm" => Error::LossUnconfirmed,
                client::Error::Refused { detail, .. } if detail.starts_with("line ") => {
                    Error::Mistake { path, detail }
                }
                other => other.into(),
            })?;
        let changes = answer["changes"].as_array().ok_or_else(|| api.nonsense())?;
        output.show(&answer, || {
            let count = counted(changes.len() as u64, "change");
            let summary = match (changes.is_empty(), dry_run) {
                (true, _) => "Nothing to change.".into(),
                (false, true) => format!("Would make {count}. Nothing was changed."),
                (false, false) => format!("Made {count}."),
            };
            format!("{}{summary}\n", String::from_iter(changes.iter().map(line)))
        })
    }
}

fn line(change: &Value) -> String {
    let word = |field: &str| change[field].as_str();
    let [action, kind, tenant] =
        ["action", "kind", "tenant"].map(|field| word(field).unwrap_or(""));
    let id = word("id").map(|id| format!("{id} of ")).unwrap_or_default();
    let detail = word("detail").map(|detail| format!(": {detail}")).unwrap_or_default();
    let loss = if change["loses_items"] == true { " (loses its items)" } else { "" };
    format!("{}\n", Escaped(&format!("{action} {kind} {id}{tenant}{detail}{loss}")))
}
