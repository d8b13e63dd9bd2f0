//! Why a request about a snapshot failed, in words that a tenant may read: they name no path.

use std::io;
use std::time::Duration;

use larder_engine::SnapshotError;
use larder_link::snapshots::{Failure, FailureKind, Name};

use crate::tenant::Blame;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the tenant has no snapshot named '{0}'")]
    NoSnapshot(Name),
    #[error("the dataplane does not know this tenant")]
    NoTenant,
    #[error("there is no such job; the dataplane forgets old ones, and all at a restart")]
    NoJob,

    /// Clients of Redis match on these words.
    #[error("Background save already in progress")]
    Saving,
    #[error("a load, upload or verification of the tenant's snapshots is already in progress")]
    Busy,
    #[error("the tenant is busy with a long command; try again")]
    GateClosed,

    #[error("the tenant may have {0} named snapshots (snapshot.max_count); replace or delete one")]
    TooMany(usize),
    #[error("the tenant's named snapshots would pass {0} bytes (snapshot.max_size); delete one")]
    TooLarge(u64),

    #[error("the snapshot is damaged or cut short in {places} place(s); {sound} items are sound")]
    Damaged { places: u64, sound: u64 },
    #[error(
        "'startup' is the snapshot of the running cache; upload under another name, and restore that"
    )]
    UploadAsStartup,
    #[error("the upload came without its file")]
    NoStream,
    #[error("the upload sent nothing for {0:?} (limits.stall_timeout)")]
    UploadStalled(Duration),

    #[error("the snapshot's file cannot be read or written: {0}")]
    Storage(#[source] io::Error),
    #[error(transparent)]
    Engine(SnapshotError),

    #[error("the tenant's snapshot is being loaded; try again")]
    Loading,
    #[error("the server is shutting down, or the tenant was deleted")]
    Cancelled,
    #[error("too many uploads are under way; try again")]
    TooManyUploads,
    #[error("this cache is part of a program, which alone saves and loads it")]
    Embedded,
}

impl From<io::Error> for Error {
    /// A writer can give an error of this module only within one of I/O.
    fn from(error: io::Error) -> Self {
        error.downcast().unwrap_or_else(Self::Storage)
    }
}

impl From<SnapshotError> for Error {
    fn from(error: SnapshotError) -> Self {
        match error {
            SnapshotError::Io(error) => error.into(),
            SnapshotError::Cancelled => Self::Cancelled,
            other => Self::Engine(other),
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        use Error::*;
        let kind = match error {
            NoSnapshot(_) | NoTenant | NoJob | Embedded => FailureKind::NotFound,
            Saving | Busy | GateClosed => FailureKind::Busy,
            TooMany(_) | TooLarge(_) => FailureKind::Limit,
            Storage(_) => FailureKind::Storage,
            Loading | Cancelled | TooManyUploads | Engine(SnapshotError::Stalled) => {
                FailureKind::Unavailable
            }
            Damaged { .. } | UploadAsStartup | NoStream | UploadStalled(_) | Engine(_) => {
                FailureKind::Invalid
            }
        };
        Self::new(kind, error)
    }
}

pub fn blame(failure: &Failure) -> Blame {
    match failure.kind {
        FailureKind::NotFound | FailureKind::Busy => Blame::Client,
        FailureKind::Limit => Blame::Quota,
        FailureKind::Invalid | FailureKind::Storage | FailureKind::Unavailable => Blame::Server,
    }
}
