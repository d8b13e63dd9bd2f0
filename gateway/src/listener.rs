//! One loop that accepts connections, and bounds how many are logging in at once.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, UNIX_EPOCH};

use larder_link::ids::ConnectionId;
use larder_link::logging::Limiter;
use larder_link::settings::Settings;
use larder_link::source::Source;
use larder_link::systemd::Inherited;
use nix::sys::resource::{Resource, getrlimit};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use crate::queue::Queue;
use crate::refusal::Refusal;
use crate::socket::{Accepted, Sockets};
use crate::{Error, Gateway, connection};

/// Connections that wait for one of `limits.pending_logins` to end. Any more wait in the backlog.
const MAX_WAITING: usize = 32 << 10;
/// Descriptors kept for listeners, links and files.
const RESERVED_FILES: usize = 64;
/// The most listeners that a loop has.
const LISTENERS: usize = 6;
/// The time to log in while others wait, so that idle sockets cannot shut them out.
const CROWDED_LOGIN_TIME: Duration = Duration::from_secs(3);
/// The time to finish a login once the gateway is stopping.
const STOPPING_LOGIN_TIME: Duration = Duration::from_secs(1);
/// Running out of descriptors fails every `accept` at once, so trying again has to wait.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

pub struct Listener {
    sockets: Sockets,
    waiting: Queue<Accepted>,
    max_pending: usize,
    pending: JoinSet<()>,
    crowded: watch::Sender<bool>,
    stopping: watch::Sender<bool>,
}

impl Listener {
    /// One for each accept loop. They share out the bounds.
    pub fn bind(settings: &Settings, inherited: Inherited) -> Result<Vec<Self>, Error> {
        let (files, _) = getrlimit(Resource::RLIMIT_NOFILE).map_err(io::Error::from)?;
        let loops = settings.listen.accept_loops;
        let files = usize::try_from(files).unwrap_or(usize::MAX);
        let room = files.saturating_sub(RESERVED_FILES + (loops - 1) * LISTENERS) / loops;
        let max_pending = (settings.limits.pending_logins / loops).min(room / 2).max(1);
        let listener = |sockets| Self {
            sockets,
            waiting: Queue::new(room.saturating_sub(max_pending).clamp(1, MAX_WAITING / loops)),
            max_pending,
            pending: JoinSet::new(),
            crowded: watch::Sender::new(false),
            stopping: watch::Sender::new(false),
        };
        Ok(Sockets::bind(&settings.listen, inherited)?.into_iter().map(listener).collect())
    }

    /// Accepts until it is cancelled.
    pub async fn serve(&mut self, gateway: &Arc<Gateway>) {
        static FAILURES: Limiter = Limiter::new();
        loop {
            while self.pending.len() < self.max_pending
                && let Some(accepted) = self.waiting.pop()
            {
                self.admit(gateway, accepted);
            }
            let full = !self.waiting.is_empty();
            self.crowded.send_if_modified(|crowded| std::mem::replace(crowded, full) != full);
            tokio::select! {
                biased;
                Some(_) = self.pending.join_next() => {}
                accepted = self.sockets.accept(), if !self.waiting.is_full() => match accepted {
                    Ok(accepted) => self.line_up(gateway, accepted),
                    Err(error) => {
                        if let Some(suppressed) = FAILURES.admit() {
                            tracing::warn!(%error, suppressed, "cannot accept a connection");
                        }
                        sleep(ACCEPT_PAUSE).await;
                    }
                },
            }
        }
    }

    /// Frees the ports, and waits up to `patience` for the logins in progress.
    pub async fn drain(mut self, patience: Duration) {
        drop((self.sockets, self.waiting));
        self.stopping.send_replace(true);
        let all_ended = async { while self.pending.join_next().await.is_some() {} };
        if timeout(patience, all_ended).await.is_err() {
            let connections = self.pending.len();
            tracing::warn!(connections, "shutdown.drain_timeout has cut logins short");
        }
    }

    fn line_up(&mut self, gateway: &Gateway, accepted: Accepted) {
        static FLOODS: Limiter = Limiter::new();
        let peer = accepted.peer.clone();
        let source = Source::of(&peer);
        if !self.waiting.push(source, gateway.regulars.has(source), accepted)
            && let Some(suppressed) = FLOODS.admit()
        {
            tracing::warn!(%peer, suppressed, "closed: too many from this address wait to log in");
        }
    }

    fn admit(&mut self, gateway: &Arc<Gateway>, accepted: Accepted) {
        let (id, cutoff) = (next_id(), self.cutoff(gateway.live.limits().login_timeout));
        self.pending.spawn(connection::serve(Arc::clone(gateway), id, accepted, cutoff));
    }

    /// Resolves when a connection that starts now has no more time to log in.
    fn cutoff(&self, login_timeout: Duration) -> impl Future<Output = Refusal> + use<> {
        let (mut crowded, mut stopping) = (self.crowded.subscribe(), self.stopping.subscribe());
        async move {
            let crowded_out = async {
                sleep(CROWDED_LOGIN_TIME).await;
                let _ = crowded.wait_for(|crowded| *crowded).await;
            };
            let stopped = async {
                let _ = stopping.wait_for(|stopping| *stopping).await;
                sleep(STOPPING_LOGIN_TIME).await;
            };
            tokio::select! {
                () = sleep(login_timeout) => Refusal::TooSlow(login_timeout),
                () = crowded_out => Refusal::Crowded,
                () = stopped => Refusal::Stopping,
            }
        }
    }
}

/// Follows the clock's microseconds, so that a restart repeats no id. They reach 2^53 in 2255.
fn next_id() -> ConnectionId {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    NEXT.fetch_max(UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() as u64, Relaxed);
    ConnectionId(NEXT.fetch_add(1, Relaxed))
}
