//! Failures, in words for whoever runs the appliance.

use std::fmt::Display;

use larder_link::stored::StoredError;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// What was given is at fault: user data, or the file of an update.
    #[error("{0}")]
    Unfit(String),
    /// The same request may work later.
    #[error("{0}")]
    Busy(&'static str),
    #[error("cannot {doing}: {cause}")]
    Failed { doing: String, cause: String },
    #[error(transparent)]
    Stored(#[from] StoredError),
}

pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    pub(crate) fn unfit(reason: impl Display) -> Self {
        Self::Unfit(reason.to_string())
    }
}

pub trait Doing<T> {
    /// Completes "cannot …".
    fn doing(self, doing: impl Display) -> Result<T>;
}

impl<T, E: Display> Doing<T> for std::result::Result<T, E> {
    fn doing(self, doing: impl Display) -> Result<T> {
        self.map_err(|cause| Error::Failed { doing: doing.to_string(), cause: cause.to_string() })
    }
}
