//! Answers the console.

use std::convert::Infallible;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use larder_link::channel::{self, Peers, asynchronous};
use larder_link::control::{GatewayReply, GatewayRequest, Status};
use larder_link::folder::{Role, Socket};
use larder_link::logging::Limiter;
use larder_link::metrics::{GatewaySample, ProcessFigures};
use larder_link::state::GatewayState;
use tokio::net::{UnixListener, UnixStream};

use crate::{Gateway, counters};

const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

pub fn bind(socket: &Socket) -> io::Result<UnixListener> {
    let listener = socket.bind()?;
    listener.set_nonblocking(true)?;
    UnixListener::from_std(listener)
}

pub async fn serve(listener: UnixListener, gateway: Arc<Gateway>) {
    loop {
        match listener.accept().await {
            Ok((socket, _)) => {
                let gateway = Arc::clone(&gateway);
                tokio::spawn(async move {
                    let Err(error) = converse(socket, &gateway).await;
                    log(&error);
                });
            }
            Err(error) => {
                log(&error.into());
                tokio::time::sleep(ACCEPT_PAUSE).await;
            }
        }
    }
}

async fn converse(
    socket: UnixStream,
    gateway: &Arc<Gateway>,
) -> Result<Infallible, channel::Error> {
    let (mut sender, mut receiver) = asynchronous::open(socket, &Peers::of(Role::Console))?;
    loop {
        let reply = match receiver.receive().await? {
            GatewayRequest::Apply(state) => match apply(Arc::clone(gateway), state).await {
                Ok(()) => GatewayReply::Status(status(gateway)),
                Err(reason) => GatewayReply::Failed(reason),
            },
            GatewayRequest::Configure(saved) => match gateway.live.follow(saved) {
                Ok(_) => GatewayReply::Status(status(gateway)),
                Err(error) => GatewayReply::Failed(error.to_string()),
            },
            GatewayRequest::Status => GatewayReply::Status(status(gateway)),
            GatewayRequest::Sample => GatewayReply::Sample(GatewaySample {
                status: status(gateway),
                process: ProcessFigures::measure(gateway.started),
                figures: counters::figures(),
            }),
            GatewayRequest::UsesSince(time) => {
                GatewayReply::Uses(gateway.directory.uses.since(time))
            }
        };
        sender.send(&reply).await?;
    }
}

async fn apply(gateway: Arc<Gateway>, state: GatewayState) -> Result<(), String> {
    let applying = tokio::task::spawn_blocking(move || {
        // A console that has just started may have written a new certificate.
        gateway.identity.reload();
        gateway.directory.apply(state)
    });
    let stored = applying.await.map_err(|error| error.to_string())?;
    stored.map_err(|error| error.to_string())
}

fn status(gateway: &Gateway) -> Status {
    let revision = gateway.directory.revision();
    let not_ready = if let Err(reason) = gateway.identity.config() {
        Some(reason)
    } else if revision.is_none() {
        Some("the gateway has not received its tenants yet".into())
    } else if !gateway.dataplane.is_linked() {
        Some("the gateway cannot reach the dataplane".into())
    } else {
        None
    };
    Status { revision: revision.unwrap_or_default(), not_ready }
}

fn log(error: &channel::Error) {
    static FAILURES: Limiter = Limiter::new();
    if !matches!(error, channel::Error::Closed)
        && let Some(suppressed) = FAILURES.admit()
    {
        tracing::warn!(%error, suppressed, "the link to the console failed");
    }
}
