//! The task that holds the link to one process, and keeps that process's state current.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use larder_link::channel::{self, asynchronous};
use larder_link::folder::Socket;
use larder_link::ids::Revision;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::{Instant, MissedTickBehavior, interval_at, sleep, timeout};

use super::role::Role;
use crate::store::Desired;

const RECONNECT_EVERY: Duration = Duration::from_millis(100);
/// A process that has been gone for this long is not just restarting: writes stop waiting for it.
const RESTART_TIME: Duration = Duration::from_secs(2);
/// How often a process is asked for its revision, and a refused state is offered again.
const CHECK_EVERY: Duration = Duration::from_secs(2);
/// How long a state is held back for the leader's sake. A stuck leader must not delay a revocation.
const HEAD_START: Duration = Duration::from_millis(500);

/// How far a process has come.
#[derive(Clone, Debug, PartialEq)]
pub enum Progress {
    Connecting,
    Applied(Revision),
    /// Connected, but it could not apply the newest state.
    Refused(String),
    Absent,
}

impl Progress {
    /// Whether `revision` is in force, after waiting up to `patience` while there is hope.
    pub async fn reaches(
        progress: &watch::Receiver<Self>,
        revision: Revision,
        patience: Duration,
    ) -> bool {
        let applied = |now: &Self| matches!(now, Self::Applied(applied) if *applied >= revision);
        let settled = |now: &Self| applied(now) || matches!(now, Self::Refused(_) | Self::Absent);
        let mut progress = progress.clone();
        let outcome = timeout(patience, progress.wait_for(settled)).await;
        matches!(outcome, Ok(Ok(now)) if applied(&now))
    }
}

/// A request, and where its reply goes.
pub type Call<R> = (<R as Role>::Request, oneshot::Sender<<R as Role>::Reply>);

pub struct Driver<R: Role> {
    pub socket: Socket,
    pub desired: watch::Receiver<Arc<Desired>>,
    /// The process that should have each state before this one does.
    pub leader: Option<watch::Receiver<Progress>>,
    pub calls: mpsc::Receiver<Call<R>>,
    pub progress: watch::Sender<Progress>,
}

type Link<R> =
    (asynchronous::Sender<<R as Role>::Request>, asynchronous::Receiver<<R as Role>::Reply>);

impl<R: Role> Driver<R> {
    /// Runs until the console ends.
    pub async fn run(mut self) {
        let mut last_seen = Instant::now();
        loop {
            let Err(error) = self.serve().await else {
                return;
            };
            let before = self.progress.borrow().clone();
            if matches!(before, Progress::Applied(_) | Progress::Refused(_)) {
                last_seen = Instant::now();
            }
            if last_seen.elapsed() < RESTART_TIME {
                self.progress.send_replace(Progress::Connecting);
            } else if before != Progress::Absent {
                self.progress.send_replace(Progress::Absent);
                tracing::warn!(%error, "cannot reach the {}; still trying", R::NAME);
            }
            // Their callers hear at once that the process is gone.
            while self.calls.try_recv().is_ok() {}
            sleep(RECONNECT_EVERY).await;
        }
    }

    /// Serves one connection. A new one always starts with the state, whatever revision the
    /// process has: that could be from another database.
    async fn serve(&mut self) -> Result<(), channel::Error> {
        let mut link = asynchronous::open_std(
            self.socket.connect()?,
            &channel::Peers::of(self.socket.owner()),
        )?;
        self.push(&mut link).await?;
        let mut checks = interval_at(Instant::now() + CHECK_EVERY, CHECK_EVERY);
        checks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                // The state goes first, so that no call names a tenant that the process lacks.
                biased;
                changed = self.desired.changed() => match changed {
                    Ok(()) => self.push(&mut link).await?,
                    Err(_) => return Ok(()),
                },
                // Nothing comes unasked but the link's end.
                unasked = link.1.receive() => {
                    unasked?;
                    return Err(io::Error::other("it sent a reply without a request").into());
                }
                _ = checks.tick() => self.check(&mut link).await?,
                Some((request, caller)) = self.calls.recv() => {
                    // A caller that gave up was told so: its flush must not happen later.
                    if !caller.is_closed() {
                        let _ = caller.send(exchange::<R>(&mut link, &request).await?);
                    }
                }
            }
        }
    }

    async fn push(&mut self, link: &mut Link<R>) -> Result<(), channel::Error> {
        let desired = Arc::clone(&self.desired.borrow_and_update());
        if let Some(leader) = &self.leader {
            Progress::reaches(leader, desired.revision, HEAD_START).await;
        }
        let configured = exchange::<R>(link, &R::configure(desired.settings.clone())).await?;
        // Settings that are refused must not hold up a revocation.
        let applied = R::status(exchange::<R>(link, &R::apply(&desired)).await?);
        let now = match R::status(configured).and(applied) {
            Ok(status) => Progress::Applied(status.revision),
            Err(reason) => Progress::Refused(reason),
        };
        match (self.progress.send_replace(now.clone()), &now) {
            (before, Progress::Refused(reason)) if before != now => {
                tracing::error!(%reason, "the {} could not apply the state", R::NAME);
            }
            (Progress::Absent | Progress::Refused(_), Progress::Applied(_)) => {
                tracing::info!("the {} is up to date", R::NAME);
            }
            _ => {}
        }
        Ok(())
    }

    /// Pushes again after a refusal, or if a console before this one had the last word.
    async fn check(&mut self, link: &mut Link<R>) -> Result<(), channel::Error> {
        let status = R::status(exchange::<R>(link, &R::STATUS).await?);
        let in_force = status.map(|status| Progress::Applied(status.revision));
        if in_force.is_ok_and(|in_force| in_force == *self.progress.borrow()) {
            return Ok(());
        }
        self.push(link).await
    }
}

/// Has no deadline, though every caller has one. If a stopped process were given a second
/// connection, it could wake up and apply the first one's older state last.
async fn exchange<R: Role>(
    (sender, receiver): &mut Link<R>,
    request: &R::Request,
) -> Result<R::Reply, channel::Error> {
    sender.send(request).await?;
    receiver.receive().await
}
