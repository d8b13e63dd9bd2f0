//! What the console asks of the dataplane about snapshots.
//!
//! These messages have a socket of their own, so that a slow disk does not hold up a revocation.
//! Each request gets one reply at once. Long work is a [`Job`], which the console asks after.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::ids::{TenantId, UnixMillis};

const MAX_NAME: usize = 64;
const STARTUP: &str = "startup";

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Request {
    /// Answered with the tenant's snapshots, by name.
    List(TenantId),
    /// Starts a job. The descriptor that comes with an upload is a stream socket, which carries
    /// the file.
    Start(Snapshot, Task),
    /// Asks after a job. The last [`KEPT_JOBS`] that ended are remembered until the dataplane stops.
    Job(JobId),
    Delete(Snapshot),
    /// Answered with the snapshot's details and a descriptor to read it from.
    Download(Snapshot),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Reply {
    List(Vec<Details>),
    Job(Job),
    Deleted,
    Download(Details),
    Failed(Failure),
}

/// Names one snapshot of one tenant.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Snapshot {
    pub tenant: TenantId,
    pub name: Name,
}

/// A snapshot's name, which is safe as the name of a file, in a URL and in a log.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Name(String);

/// The text is not a [`Name`].
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "a snapshot's name has 1 to {MAX_NAME} letters, digits, '.', '_' and '-', \
     and starts with a letter or a digit"
)]
pub struct BadName;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Details {
    pub name: Name,
    /// The size of the file.
    pub bytes: u64,
    /// When its scan began. For a file with a `problem`, when it was last written.
    pub created: UnixMillis,
    /// `None` if the file's end is missing or damaged.
    pub items: Option<u64>,
    /// Why it cannot be loaded at all. Only [`Task::Verify`] finds damage further in.
    pub problem: Option<String>,
}

/// What a job does with its snapshot. `fast` uses several threads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Task {
    /// Replaces a snapshot of the same name, once the new one is durable.
    Take { fast: bool },
    /// Overwrites the keys that the snapshot has. The others stay, unless `flush` is set.
    Restore { into: TenantId, flush: bool, fast: bool },
    /// Reads all of it, and fails with [`FailureKind::Invalid`] if any is damaged.
    Verify,
    /// Keeps a file that verifies, in place of a snapshot of the same name.
    Upload,
}

/// How many jobs are remembered after their end.
pub const KEPT_JOBS: usize = 256;

/// It stays below 2^53, and is not repeated after a restart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct JobId(pub u64);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Job {
    pub id: JobId,
    pub snapshot: Snapshot,
    pub task: Task,
    pub progress: Progress,
    /// `None` while it runs, or waits for its turn.
    pub outcome: Option<Result<(), Failure>>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Progress {
    /// How far it is on the way to `total`: in items for a take, and else in bytes of the file.
    pub done: u64,
    /// An estimate, which `done` may pass. Zero while it is not known.
    pub total: u64,
    /// Bytes of the file that were written or read.
    pub bytes: u64,
    /// Items that were saved, stored or found sound.
    pub items: u64,
    /// Items that a restore left out because their time was up.
    pub expired: u64,
    /// Items that a restore left out because they did not fit.
    pub skipped: u64,
    /// Places where the file is damaged or cut short. A restore goes on after each.
    pub damaged: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{message}")]
pub struct Failure {
    pub kind: FailureKind,
    /// For the tenant to read: it has no path in it.
    pub message: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum FailureKind {
    /// No such snapshot, job or tenant.
    NotFound,
    /// The tenant has a job already.
    Busy,
    /// The tenant's snapshots would be too many or too large.
    Limit,
    /// Not a snapshot, from a newer version, or damaged; or a name that cannot be used so.
    Invalid,
    /// The disk is full or fails.
    Storage,
    /// The dataplane is down, loading or stopping. Trying again later may help.
    Unavailable,
}

impl Name {
    /// The one that is loaded at start, and that a `SAVE` without a name writes.
    pub fn startup() -> Self {
        Self(STARTUP.to_owned())
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self, BadName> {
        let short = bytes.get(..=MAX_NAME).unwrap_or(bytes);
        str::from_utf8(short).map_err(|_| BadName)?.parse()
    }

    pub fn is_startup(&self) -> bool {
        self.0 == STARTUP
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for Name {
    type Error = BadName;

    fn try_from(text: String) -> Result<Self, BadName> {
        let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"._-".contains(&byte);
        let starts_well = text.starts_with(|first: char| first.is_ascii_alphanumeric());
        let is_good = starts_well && text.len() <= MAX_NAME && text.bytes().all(allowed);
        if is_good { Ok(Self(text)) } else { Err(BadName) }
    }
}

impl FromStr for Name {
    type Err = BadName;

    fn from_str(text: &str) -> Result<Self, BadName> {
        text.to_owned().try_into()
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl Failure {
    pub fn new(kind: FailureKind, message: impl fmt::Display) -> Self {
        Self { kind, message: message.to_string() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_never_a_path() {
        for good in ["a", "2026-01-31_nightly.v2", "Startup", &"n".repeat(MAX_NAME)] {
            assert_eq!(good.parse::<Name>().unwrap().as_str(), good);
        }
        for bad in ["", ".", "..", "../a", "a/b", "-rf", ".a", "a b", "a\0", "é", &"n".repeat(65)]
        {
            assert_eq!(bad.parse::<Name>(), Err(BadName), "{bad:?}");
            assert!(serde_json::from_value::<Name>(bad.into()).is_err(), "{bad:?}");
        }
    }
}
