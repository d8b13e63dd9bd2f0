//! The link to the dataplane: offers and handoffs go out, verdicts and later logins come in.

use std::collections::HashMap;
use std::convert::Infallible;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::time::Duration;

use larder_link::channel::asynchronous::{self, Receiver, Sender};
use larder_link::channel::{self, Peers};
use larder_link::folder::{Role, Socket};
use larder_link::handoff::{Grant, Handoff, Port, ToDataplane, ToGateway};
use larder_link::ids::ConnectionId;
use larder_link::source::Source;
use parking_lot::Mutex;
use tokio::net::TcpStream;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::{sleep, timeout};
use tracing::Instrument;

use crate::Gateway;
use crate::refusal::Refusal;

const RECONNECT_EVERY: Duration = Duration::from_millis(50);
/// How long a login waits for a dataplane that is down or silent: enough to ride out a restart.
const PATIENCE: Duration = Duration::from_secs(3);
/// Offers and handoffs that wait to be written.
const OUTBOX: usize = 256;

#[derive(Default)]
pub struct Dataplane {
    link: watch::Sender<Option<Arc<Link>>>,
}

/// One connection to the dataplane. A verdict holds only for the link that gave it.
struct Link {
    outbox: mpsc::Sender<Letter>,
    offers: Mutex<HashMap<ConnectionId, oneshot::Sender<Result<(), String>>>>,
}

struct Letter {
    message: ToDataplane,
    /// The client's socket, and who to tell once it has gone.
    enclosure: Option<(OwnedFd, oneshot::Sender<()>)>,
}

/// The dataplane's word that it will serve a connection, with room in the outbox to send it.
pub struct Seat(mpsc::OwnedPermit<Letter>);

impl Dataplane {
    pub fn is_linked(&self) -> bool {
        self.link.borrow().is_some()
    }

    /// Asks whether the connection would be served, while a refusal can still be put in words.
    pub async fn offer(&self, connection: ConnectionId, grant: &Grant) -> Result<Seat, Refusal> {
        let ask = async {
            let mut links = self.link.subscribe();
            loop {
                let link = links.borrow_and_update().clone();
                tokio::select! {
                    Some(answer) = async { link?.offer(connection, grant).await } => return answer,
                    _ = links.changed() => {}
                }
            }
        };
        match timeout(PATIENCE, ask).await {
            Ok(answer) => answer,
            Err(_) if self.is_linked() => Err(Refusal::DataplaneSilent),
            Err(_) => Err(Refusal::DataplaneDown),
        }
    }

    /// Sends a connection that needs no offer.
    pub async fn pass_probe(&self, port: Port, socket: TcpStream) -> io::Result<()> {
        let seat = async {
            let link = self.link.subscribe().wait_for(Option::is_some).await.ok()?.clone()?;
            link.outbox.clone().reserve_owned().await.ok().map(Seat)
        };
        let seat = timeout(PATIENCE, seat).await?.ok_or(io::ErrorKind::NotConnected)?;
        seat.send(ToDataplane::Probe(port), socket.into_std()?.into()).await
    }

    /// Connects, and connects again whenever the link is lost. It never returns.
    pub async fn keep_linked(&self, socket: &Socket, gateway: &Arc<Gateway>) {
        let mut last_failure = String::new();
        loop {
            if let Ok(stream) = socket.connect() {
                let Err(error) = self.converse(stream, gateway).await;
                self.link.send_replace(None);
                // A fault that lasts would otherwise be logged twenty times a second.
                let failure = error.to_string();
                if failure != last_failure {
                    tracing::warn!(%error, "lost the link to the dataplane; connecting again");
                }
                last_failure = failure;
            }
            sleep(RECONNECT_EVERY).await;
        }
    }

    async fn converse(
        &self,
        stream: std::os::unix::net::UnixStream,
        gateway: &Arc<Gateway>,
    ) -> Result<Infallible, channel::Error> {
        let (sender, receiver) = asynchronous::open_std(stream, &Peers::of(Role::Dataplane))?;
        let (outbox, letters) = mpsc::channel(OUTBOX);
        // Reading must never wait for writing, or the two processes could wait for each other.
        // The dataplane bounds this queue: a connection asks one question at a time.
        let (answer, answers) = mpsc::unbounded_channel();
        let link = Arc::new(Link { outbox, offers: Mutex::default() });
        self.link.send_replace(Some(Arc::clone(&link)));
        tokio::select! {
            ended = write(sender, letters, answers) => ended,
            ended = link.read(receiver, gateway, answer) => ended,
        }
    }
}

impl Link {
    /// `None` if the link ended first.
    async fn offer(
        &self,
        connection: ConnectionId,
        grant: &Grant,
    ) -> Option<Result<Seat, Refusal>> {
        let (tell, verdict) = oneshot::channel();
        self.offers.lock().insert(connection, tell);
        let _withdrawal = Withdrawal(self, connection);
        let grant = grant.clone();
        let letter = Letter { message: ToDataplane::Offer { connection, grant }, enclosure: None };
        self.outbox.send(letter).await.ok()?;
        Some(match verdict.await.ok()? {
            Ok(()) => Ok(Seat(self.outbox.clone().reserve_owned().await.ok()?)),
            Err(text) => Err(Refusal::Verdict(text)),
        })
    }

    async fn read(
        &self,
        mut receiver: Receiver<ToGateway>,
        gateway: &Arc<Gateway>,
        answer: mpsc::UnboundedSender<ToDataplane>,
    ) -> Result<Infallible, channel::Error> {
        loop {
            match receiver.receive().await? {
                ToGateway::Verdict { connection, result } => {
                    if let Some(tell) = self.offers.lock().remove(&connection) {
                        let _ = tell.send(result);
                    }
                }
                ToGateway::Login { connection, peer, user, secret } => {
                    let (source, gateway, answer) =
                        (Source::of(&peer), Arc::clone(gateway), answer.clone());
                    // In a task of its own, since a password takes time.
                    let judge = async move {
                        let patience = gateway.live.limits().login_timeout;
                        let check = gateway.directory.check(source, user.as_deref(), &secret);
                        let result = (timeout(patience, check).await)
                            .unwrap_or(Err(Refusal::TooSlow(patience)))
                            .inspect_err(Refusal::record);
                        if matches!(result, Err(Refusal::Denied(_))) {
                            gateway.throttle.punish(source).await;
                        }
                        let result = result.map_err(|refusal| refusal.text());
                        let _ = answer.send(ToDataplane::LoginResult { connection, result });
                    };
                    tokio::spawn(judge.instrument(crate::connection::span(connection, peer)));
                }
            }
        }
    }
}

/// Forgets an offer when its connection stops waiting, however that happens.
struct Withdrawal<'a>(&'a Link, ConnectionId);

impl Drop for Withdrawal<'_> {
    fn drop(&mut self) {
        self.0.offers.lock().remove(&self.1);
    }
}

impl Seat {
    /// Sends the connection. It waits until that is done, so that a drain does too.
    pub async fn take(self, handoff: Handoff, socket: OwnedFd) -> io::Result<()> {
        self.send(ToDataplane::Handoff(Box::new(handoff)), socket).await
    }

    async fn send(self, message: ToDataplane, socket: OwnedFd) -> io::Result<()> {
        let (tell, sent) = oneshot::channel();
        self.0.send(Letter { message, enclosure: Some((socket, tell)) });
        let sent = timeout(PATIENCE, sent).await?;
        sent.map_err(|_| io::Error::other("the link to the dataplane was lost"))
    }
}

async fn write(
    mut sender: Sender<ToDataplane>,
    mut letters: mpsc::Receiver<Letter>,
    mut answers: mpsc::UnboundedReceiver<ToDataplane>,
) -> Result<Infallible, channel::Error> {
    loop {
        tokio::select! {
            Some(answer) = answers.recv() => sender.send(&answer).await?,
            Some(Letter { message, enclosure }) = letters.recv() => {
                let socket = enclosure.as_ref().map(|(socket, _)| socket.as_fd());
                sender.send_with(&message, socket).await?;
                if let Some((_, tell)) = enclosure {
                    let _ = tell.send(());
                }
            }
            else => return Err(channel::Error::Closed),
        }
    }
}
