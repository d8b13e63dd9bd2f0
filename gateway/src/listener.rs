//! Accepts connections, and bounds how many are logging in at once.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use larder_link::ids::ConnectionId;
use larder_link::logging::Limiter;
use socket2::{SockRef, TcpKeepalive};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tracing::Instrument;

use crate::refusal::Refusal;
use crate::{Gateway, connection};

/// Connections that have not been handed over yet. Any more wait in the backlog.
const MAX_PENDING: usize = 1024;
const BACKLOG: u32 = 4096;
/// The time to log in while others wait in the backlog, so that idle sockets cannot shut them out.
const CROWDED_LOGIN_TIME: Duration = Duration::from_secs(3);
/// The time to finish a login once the gateway is stopping.
const STOPPING_LOGIN_TIME: Duration = Duration::from_secs(1);
/// Running out of descriptors fails every `accept` at once, so trying again has to wait.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);
/// Finds a client that has vanished within two minutes.
const KEEPALIVE: TcpKeepalive = TcpKeepalive::new()
    .with_time(Duration::from_secs(60))
    .with_interval(Duration::from_secs(15))
    .with_retries(4);

pub struct Listener {
    socket: TcpListener,
    pending: JoinSet<()>,
    crowded: watch::Sender<bool>,
    stopping: watch::Sender<bool>,
    last_id: u64,
}

impl Listener {
    pub fn bind(address: SocketAddr) -> io::Result<Self> {
        let socket = match address {
            SocketAddr::V4(_) => TcpSocket::new_v4()?,
            SocketAddr::V6(_) => TcpSocket::new_v6()?,
        };
        // The connections of the gateway before this one live on in the dataplane, on this port.
        socket.set_reuseaddr(true)?;
        // Accepted sockets inherit these.
        socket.set_nodelay(true)?;
        SockRef::from(&socket).set_tcp_keepalive(&KEEPALIVE)?;
        socket.bind(address)?;
        Ok(Self {
            socket: socket.listen(BACKLOG)?,
            pending: JoinSet::new(),
            crowded: watch::Sender::new(false),
            stopping: watch::Sender::new(false),
            last_id: 0,
        })
    }

    /// Accepts until it is cancelled.
    pub async fn serve(&mut self, gateway: &Arc<Gateway>) {
        static FAILURES: Limiter = Limiter::new();
        loop {
            let full = self.pending.len() >= MAX_PENDING;
            self.crowded.send_if_modified(|crowded| std::mem::replace(crowded, full) != full);
            tokio::select! {
                biased;
                Some(_) = self.pending.join_next() => {}
                accepted = self.socket.accept(), if !full => match accepted {
                    Ok((socket, peer)) => self.admit(gateway, socket, peer),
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

    /// Frees the port, and waits up to `patience` for the logins in progress.
    pub async fn drain(mut self, patience: Duration) {
        drop(self.socket);
        self.stopping.send_replace(true);
        let all_ended = async { while self.pending.join_next().await.is_some() {} };
        if timeout(patience, all_ended).await.is_err() {
            let connections = self.pending.len();
            tracing::warn!(connections, "shutdown.drain_timeout has cut logins short");
        }
    }

    fn admit(&mut self, gateway: &Arc<Gateway>, socket: TcpStream, peer: SocketAddr) {
        let (id, cutoff) = (self.next_id(), self.cutoff(gateway.limits.login_timeout));
        let serve = connection::serve(Arc::clone(gateway), id, socket, peer, cutoff);
        self.pending.spawn(serve.instrument(connection::span(id, peer)));
    }

    /// Follows the clock's microseconds, so that a restart repeats no id. They reach 2^53 in 2255.
    fn next_id(&mut self) -> ConnectionId {
        let now = UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() as u64;
        self.last_id = now.max(self.last_id + 1);
        ConnectionId(self.last_id)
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
