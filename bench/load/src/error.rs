//! Why a run could not start or go on.

use std::io;

use larder_io::CreateError;

use crate::worker::PATIENCE;

/// None holds a secret.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(
        "write the server as SCHEME://HOST:PORT, where the scheme is rediss or memcaches with \
         TLS, and redis, memcache, ping or echo without; a password belongs in --tokens"
    )]
    Url,
    /// Options that do not go together.
    #[error("{0}")]
    Plan(&'static str),
    #[error("this process may not use CPU {cpu}; choose among {allowed:?}")]
    Cpu { cpu: usize, allowed: Vec<usize> },
    #[error(transparent)]
    Driver(#[from] CreateError),
    #[error("cannot connect to {target}: {cause}")]
    Connect { target: String, cause: io::Error },
    #[error("TLS failed: {0}; check --ca, the host's name, and whether the port speaks TLS")]
    Tls(#[from] rustls::Error),
    #[error("the server refuses the login on line {line} of the tokens: {reason}")]
    Refused { line: usize, reason: String },
    #[error("the server refuses to store the keys: {0}")]
    Prefill(String),
    #[error("the server does not answer in this protocol; check the URL's scheme and port")]
    Protocol,
    #[error("the server closed a connection; check the URL's scheme, --tokens and its log")]
    Closed,
    #[error("the server has not answered for {PATIENCE:?}; check the URL's scheme and port")]
    Silent,
    #[error("a thread of the load generator has crashed")]
    Crashed,
    #[error("cannot go on sending: {0}")]
    Io(#[from] io::Error),
}
