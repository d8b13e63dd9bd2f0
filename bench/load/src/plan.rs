//! What is to be sent, and by whom.

use std::iter::StepBy;
use std::ops::Range;

use larder_link::units::GIB;
use rustls::pki_types::CertificateDer;

use crate::{Error, Login, Protocol, Sizes, Target, Timing};

/// The most that may wait to be sent, over all connections.
const MOST_UNSENT: f64 = 4.0 * GIB as f64;

pub struct Plan {
    pub target: Target,
    /// The certificates that TLS trusts.
    pub roots: Vec<CertificateDer<'static>>,
    /// Connections take them in turn. With none, they do not log in.
    pub logins: Vec<Login>,
    pub connections: usize,
    /// The requests that a connection sends together, before it waits for their replies.
    pub depth: u32,
    pub workload: Workload,
    /// One for each thread.
    pub cpus: Vec<usize>,
    pub io: Io,
    /// Whether a reply's time is that at which the kernel received it.
    pub timestamps: bool,
}

pub struct Workload {
    /// In each tenant: from 1 to 10^12.
    pub keys: u64,
    /// The exponent of Zipf's law. Without one, all keys are as likely.
    pub zipf: Option<f64>,
    pub sizes: Sizes,
    /// From 0 to 1.
    pub write_share: f64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Io {
    Auto,
    Uring,
    Mio,
}

/// `Prefill`, `Requests` and `Idle` use the connections that `Connect` has opened.
#[derive(Clone, Copy)]
pub enum Job {
    Connect,
    /// Stores every key once in each tenant.
    Prefill,
    Requests(Timing),
    Idle(Timing),
    /// Connects, logs in and closes, again and again.
    Logins(Timing),
}

impl Plan {
    pub(crate) fn check(&self) -> Result<(), Error> {
        let writes = self.workload.write_share > 0.0 || self.target.protocol == Protocol::Echo;
        let depth = if writes { self.depth } else { 1 };
        let unsent = self.workload.sizes.largest() as f64 * f64::from(depth);
        Err(Error::Plan(if !self.target.protocol.is_cache() && !self.logins.is_empty() {
            "ping and echo have no login, so leave out --tokens"
        } else if self.connections < self.logins.len().max(self.cpus.len()) {
            "--connections must be at least the number of tokens, and that of --cpus"
        } else if self.timestamps && self.io == Io::Uring {
            "--timestamps works only with mio, so leave out --io"
        } else if unsent * self.connections as f64 > MOST_UNSENT {
            "over 4GiB of values would wait to be sent; lower --connections, --depth or --size"
        } else {
            return Ok(());
        }))
    }

    pub fn tenants(&self) -> usize {
        self.logins.len().max(1)
    }

    pub(crate) fn login_of(&self, connection: usize) -> Option<&Login> {
        self.logins.get(connection % self.tenants())
    }

    /// A connection's part of the prefill, which the connections of one tenant divide.
    pub(crate) fn keys_of(&self, connection: usize) -> StepBy<Range<u64>> {
        let (tenant, place) = (connection % self.tenants(), connection / self.tenants());
        let sharers = (self.connections - tenant).div_ceil(self.tenants());
        (place as u64..self.workload.keys).step_by(sharers)
    }
}
