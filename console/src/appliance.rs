//! What the console and the appliance's root service say to each other, once a connection.
//!
//! Each side sends a line of JSON. A file may follow it, up to the end of the stream: an update
//! after the request, or the support bundle after the answer.

use std::io::{self, BufRead, Read};
use std::path::PathBuf;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

const MAX_LINE: u64 = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Request {
    Status,
    Update,
    Restart,
    Bundle,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Answer {
    Done(Status),
    /// The file is at fault.
    Unfit(String),
    Busy(String),
    Failed(String),
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = Appliance)]
pub struct Status {
    /// Of the image that is running.
    pub version: String,
    /// The last one that was installed.
    pub update: Option<Update>,
    /// What this boot had to leave out, such as bad user data.
    pub problems: Vec<String>,
}

/// The appliance stores this too, and the version that it rolls back to must be able to read it.
#[derive(Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[schema(as = ApplianceUpdate)]
pub struct Update {
    pub from: String,
    pub to: String,
    pub outcome: Outcome,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
#[schema(as = UpdateOutcome)]
pub enum Outcome {
    Pending,
    Kept,
    RolledBack,
}

/// Where the root service listens. Only the image sets this.
pub(crate) fn socket() -> Option<PathBuf> {
    std::env::var_os("LARDER_APPLIANCE_SOCKET").map(PathBuf::from)
}

pub fn line(message: &impl Serialize) -> Vec<u8> {
    let mut line = serde_json::to_vec(message).expect("the messages are plain data");
    line.push(b'\n');
    line
}

pub fn read_line<T: DeserializeOwned>(input: &mut impl BufRead) -> io::Result<T> {
    let mut line = Vec::new();
    input.take(MAX_LINE).read_until(b'\n', &mut line)?;
    Ok(serde_json::from_slice(&line)?)
}
