//! The gateway and the dataplane, as the console sees them.

mod driver;
mod role;
pub mod snapshots;

use std::sync::Arc;
use std::time::Duration;

use larder_link::control::{
    Curve, DataplaneReply, DataplaneRequest, GatewayReply, GatewayRequest, TenantStats,
};
use larder_link::folder::{Socket, StateFolder};
use larder_link::ids::{Revision, TenantId, TokenId, UnixMillis};
use larder_link::insight::{Answer, Question};
use larder_link::metrics::{GatewaySample, Mark, Sample};
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::timeout;

use driver::{Call, Driver, Progress};
use role::{ANOTHER_QUESTION, Dataplane, Gateway, Role, failure};

use crate::store::Desired;

/// The longest that anyone waits for a process.
const PATIENCE: Duration = Duration::from_secs(3);
/// Questions that wait for one process.
const MAX_CALLS: usize = 64;

/// Why a process gave no answer, or not the wanted one.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the {0} is not running, or is still starting")]
    Down(&'static str),
    #[error("the {0} did not answer within {PATIENCE:?}")]
    Silent(&'static str),
    #[error("the {0} does not have the newest tenants and tokens yet")]
    Behind(&'static str),
    #[error("the {0} reports: {1}")]
    Reported(&'static str, String),
}

pub struct Peers {
    pub snapshots: snapshots::Snapshots,
    desired: watch::Sender<Arc<Desired>>,
    dataplane: Peer<Dataplane>,
    gateway: Peer<Gateway>,
}

impl Peers {
    /// Starts keeping both processes at the newest state, whenever they come up.
    pub fn start(desired: Desired, folder: &StateFolder) -> Self {
        let desired = watch::Sender::new(Arc::new(desired));
        let dataplane = Peer::start(folder.dataplane_control(), &desired, None);
        // The gateway follows, so that it does not admit a token that the dataplane would refuse.
        let leader = Some(dataplane.progress.clone());
        let gateway = Peer::start(folder.gateway_control(), &desired, leader);
        Self { snapshots: snapshots::Snapshots::new(folder), desired, dataplane, gateway }
    }

    /// Sends `desired` on its way, unless a newer state has overtaken it.
    pub fn publish(&self, desired: Desired) {
        self.desired.send_if_modified(|current| {
            let newer = desired.revision > current.revision;
            if newer {
                *current = Arc::new(desired);
            }
            newer
        });
    }

    /// Follows the newest state.
    pub fn desired(&self) -> watch::Receiver<Arc<Desired>> {
        self.desired.subscribe()
    }

    /// Waits for both to apply `revision`, and names those that have not.
    pub async fn pending(&self, revision: Revision) -> Vec<&'static str> {
        let (dataplane, gateway) =
            tokio::join!(self.dataplane.pending(revision), self.gateway.pending(revision));
        dataplane.into_iter().chain(gateway).collect()
    }

    /// Asks both whether a client could log in now.
    pub async fn ready(&self) -> Result<(), Error> {
        let revision = self.desired.borrow().revision;
        let (dataplane, gateway) =
            tokio::join!(self.dataplane.ready(revision), self.gateway.ready(revision));
        dataplane.and(gateway)
    }

    pub async fn stats(&self, tenant: TenantId) -> Result<TenantStats, Error> {
        match self.dataplane.ask(DataplaneRequest::Stats(tenant)).await? {
            DataplaneReply::Stats(stats) => Ok(stats),
            other => Err(Error::Reported(Dataplane::NAME, failure(other))),
        }
    }

    pub async fn curve(&self, tenant: TenantId) -> Result<Curve, Error> {
        match self.dataplane.ask(DataplaneRequest::Curve(tenant)).await? {
            DataplaneReply::Curve(curve) => Ok(curve),
            other => Err(Error::Reported(Dataplane::NAME, failure(other))),
        }
    }

    /// It leaves out the tenants that have not changed `since`.
    pub async fn sample(&self, since: Option<Mark>) -> Result<Sample, Error> {
        match self.dataplane.ask(DataplaneRequest::Sample(since)).await? {
            DataplaneReply::Sample(sample) => Ok(*sample),
            other => Err(Error::Reported(Dataplane::NAME, failure(other))),
        }
    }

    pub async fn gateway_sample(&self) -> Result<GatewaySample, Error> {
        match self.gateway.ask(GatewayRequest::Sample).await? {
            GatewayReply::Sample(sample) => Ok(sample),
            _ => Err(Error::Reported(Gateway::NAME, ANOTHER_QUESTION.into())),
        }
    }

    pub async fn insight(&self, tenant: TenantId, question: Question) -> Result<Answer, Error> {
        match self.dataplane.ask(DataplaneRequest::Insight(tenant, question)).await? {
            DataplaneReply::Insight(answer) => Ok(answer),
            other => Err(Error::Reported(Dataplane::NAME, failure(other))),
        }
    }

    /// The credentials that have logged in since `time`. `None` if the gateway does not say.
    pub async fn uses_since(&self, time: UnixMillis) -> Option<Vec<(TokenId, UnixMillis)>> {
        match self.gateway.ask(GatewayRequest::UsesSince(time)).await {
            Ok(GatewayReply::Uses(uses)) => Some(uses),
            _ => None,
        }
    }

    pub async fn flush(&self, tenant: TenantId) -> Result<(), Error> {
        match self.dataplane.ask(DataplaneRequest::Flush(tenant)).await? {
            DataplaneReply::Flushed => Ok(()),
            other => Err(Error::Reported(Dataplane::NAME, failure(other))),
        }
    }
}

/// The handle of one process's [`Driver`].
struct Peer<R: Role> {
    calls: mpsc::Sender<Call<R>>,
    progress: watch::Receiver<Progress>,
}

impl<R: Role> Peer<R> {
    fn start(
        socket: Socket,
        desired: &watch::Sender<Arc<Desired>>,
        leader: Option<watch::Receiver<Progress>>,
    ) -> Self {
        let (calls, queued) = mpsc::channel(MAX_CALLS);
        let (report, progress) = watch::channel(Progress::Connecting);
        let driver = Driver::<R> {
            socket,
            desired: desired.subscribe(),
            leader,
            calls: queued,
            progress: report,
        };
        tokio::spawn(driver.run());
        Self { calls, progress }
    }

    async fn pending(&self, revision: Revision) -> Option<&'static str> {
        let applied = Progress::reaches(&self.progress, revision, PATIENCE).await;
        (!applied).then_some(R::NAME)
    }

    async fn ready(&self, revision: Revision) -> Result<(), Error> {
        let reported = |reason| Error::Reported(R::NAME, reason);
        let status = R::status(self.ask(R::STATUS).await?).map_err(reported)?;
        match (status.not_ready, self.progress.borrow().clone()) {
            (_, Progress::Refused(reason)) | (Some(reason), _) => Err(reported(reason)),
            _ if status.revision < revision => Err(Error::Behind(R::NAME)),
            _ => Ok(()),
        }
    }

    /// While the process is down, the call fails with the driver's next attempt to connect.
    async fn ask(&self, request: R::Request) -> Result<R::Reply, Error> {
        let (caller, reply) = oneshot::channel();
        let call = async {
            self.calls.send((request, caller)).await.ok()?;
            reply.await.ok()
        };
        match timeout(PATIENCE, call).await {
            Ok(reply) => reply.ok_or(Error::Down(R::NAME)),
            Err(_) => Err(Error::Silent(R::NAME)),
        }
    }
}
