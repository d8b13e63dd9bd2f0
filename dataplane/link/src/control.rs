//! What the console asks of the other two. Each request gets one reply, in order.

use serde::{Deserialize, Serialize};

use crate::ids::{Revision, TenantId, TokenId, UnixMillis};
use crate::insight::{Answer, Question};
use crate::metrics::{GatewaySample, Mark, Sample};
use crate::settings::Saved;
use crate::state::{DataplaneState, GatewayState};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum GatewayRequest {
    /// Replaces the state, whatever its revision. Answered once it is in force and on disk.
    Apply(GatewayState),
    Status,
    /// Asks for the credentials that have logged in at this time or later.
    UsesSince(UnixMillis),
    Sample,
    /// Puts the live keys of the saved settings in force. Answered with the status.
    Configure(Saved),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum GatewayReply {
    Status(Status),
    /// Each with the time of its last login.
    Uses(Vec<(TokenId, UnixMillis)>),
    Failed(String),
    Sample(GatewaySample),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum DataplaneRequest {
    /// Replaces the state, whatever its revision. Answered once it is in force and on disk.
    Apply(DataplaneState),
    Status,
    Stats(TenantId),
    /// Empties every database of the tenant.
    Flush(TenantId),
    Curve(TenantId),
    /// Asks for all figures, less the tenants that have not changed since an earlier sample.
    Sample(Option<Mark>),
    Insight(TenantId, Question),
    /// Puts the live keys of the saved settings in force. Answered with the status.
    Configure(Saved),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum DataplaneReply {
    Status(Status),
    Stats(TenantStats),
    Flushed,
    Failed(String),
    Curve(Curve),
    Sample(Box<Sample>),
    Insight(Answer),
}

/// The answer to `Apply` and `Status`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Status {
    /// The revision in force.
    pub revision: Revision,
    /// Why a client could not log in now; `None` when it could.
    pub not_ready: Option<String>,
}

/// A tenant's gauges, and its counters since the dataplane started.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct TenantStats {
    pub items: u64,
    pub memory_bytes: u64,
    pub disk_bytes: u64,
    pub hits: u64,
    pub misses: u64,
    pub evictions: u64,
    pub expirations: u64,
    pub commands: u64,
    pub connections: u64,
    pub throttled: u64,
}

/// What a tenant's reads of the last minutes would have missed, by its memory.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Curve {
    pub reads: u64,
    pub points: Vec<CurvePoint>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CurvePoint {
    pub memory_bytes: u64,
    pub miss_ratio: f64,
}
