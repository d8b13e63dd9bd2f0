//! One client's time in the gateway: handshake, login, and then the handoff or a farewell.

use std::fmt::Display;
use std::io;
use std::pin::{Pin, pin};
use std::sync::Arc;

use larder_link::handoff::{Handoff, Port, Secret};
use larder_link::ids::ConnectionId;
use larder_link::logging::Limiter;
use larder_link::source::Source;
use tokio::net::TcpStream;
use tracing::field::Empty;
use tracing::{Instrument, Span};

use crate::client::Client;
use crate::counters::count;
use crate::login::{self, Admitted, Lobby, Outcome};
use crate::refusal::Refusal;
use crate::socket::Accepted;
use crate::tls::{self, Records};
use crate::{Gateway, farewell, proxy};

/// Names a connection in the log. The check of its token fills in the tenant.
pub fn span(id: ConnectionId, peer: impl Display) -> Span {
    tracing::info_span!("connection", id = id.0, %peer, tenant = Empty)
}

/// Serves a connection until it is handed over or closed. `cutoff` ends its time to log in.
pub async fn serve(
    gateway: Arc<Gateway>,
    id: ConnectionId,
    mut accepted: Accepted,
    cutoff: impl Future<Output = Refusal>,
) {
    count(|figures| &mut figures.connections);
    let mut cutoff = pin!(cutoff);
    if accepted.is_proxied {
        let refusal = tokio::select! {
            has_header = proxy::unwrap(&mut accepted) => match has_header {
                Ok(has_header) => (!has_header).then_some(Refusal::NoProxyHeader),
                Err(_) => return,
            },
            refusal = &mut cutoff => Some(refusal),
        };
        if let Some(refusal) = refusal {
            span(id, &accepted.peer).in_scope(|| refusal.record());
            let last_words = login::last_words(accepted.port, &[], &refusal);
            return farewell::close(accepted.socket, &last_words).await;
        }
    }
    if accepted.port.is_probe() {
        let pass = gateway.dataplane.pass_probe(accepted.port, accepted.socket);
        return pass.await.unwrap_or_else(|error| log_failure("the handoff", &error));
    }
    let span = span(id, &accepted.peer);
    admit(gateway, id, accepted, cutoff).instrument(span).await;
}

async fn admit(
    gateway: Arc<Gateway>,
    id: ConnectionId,
    Accepted { socket, peer, local, port, is_tls, .. }: Accepted,
    mut cutoff: Pin<&mut impl Future<Output = Refusal>>,
) {
    let mut client = if is_tls {
        match handshake(&gateway, socket, port, cutoff.as_mut()).await {
            Some(client) => Client::Tls(Box::new(client)),
            None => return,
        }
    } else {
        Client::Plain { socket, unsent: Vec::new() }
    };
    let mut lobby = Lobby::new(&gateway, id, Source::of(&peer), port, &mut client);
    let outcome = tokio::select! {
        outcome = lobby.log_in() => outcome,
        refusal = cutoff => Ok(Outcome::Refused(refusal)),
    };
    match outcome {
        Ok(Outcome::Admitted(admitted)) => {
            gateway.regulars.add(Source::of(&peer));
            if let Err(error) = hand_over(id, peer, local, client, admitted).await {
                log_failure("the handoff", &error);
            }
        }
        Ok(Outcome::Refused(refusal)) => {
            let last_words = lobby.turn_away(&refusal);
            client.close(&last_words).await;
        }
        Ok(Outcome::Closing(last_reply)) => client.close(&last_reply).await,
        Err(error) => {
            log_failure("the login", &error);
            client.close(&[]).await;
        }
    }
}

async fn handshake(
    gateway: &Gateway,
    socket: TcpStream,
    port: Port,
    mut cutoff: Pin<&mut impl Future<Output = Refusal>>,
) -> Option<tls::Client> {
    let mut records = Records::new(socket);
    let refusal = tokio::select! {
        starts = records.starts_with_handshake() => match starts {
            Ok(true) => None,
            Ok(false) => Some(Refusal::NotTls),
            // A health check that connects and leaves is not worth a line.
            Err(_) => return None,
        },
        refusal = &mut cutoff => Some(refusal),
    };
    if let Some(refusal) = refusal {
        refusal.record();
        let (socket, received) = records.into_parts();
        farewell::close(socket, &login::last_words(port, &received, &refusal)).await;
        return None;
    }

    gateway.identity.ask_for_certificates(gateway.directory.has_certificates());
    let config = gateway.identity.config().ok()?;
    let accepted = tokio::select! {
        accepted = tls::Client::accept(&config, records) => accepted,
        refusal = cutoff => {
            // Half a handshake cannot carry words.
            refusal.record();
            return None;
        }
    };
    match accepted {
        Ok(client) => Some(client),
        Err((error, records)) => {
            count(|figures| &mut figures.tls);
            log_failure("the TLS handshake", &error);
            farewell::close(records.into_parts().0, &[]).await;
            None
        }
    }
}

/// Writes nothing to the client, even if it fails: the dataplane may have used the keys.
async fn hand_over(
    connection: ConnectionId,
    peer: String,
    local: String,
    client: Client,
    admitted: Admitted,
) -> io::Result<()> {
    let detached = client.detach()?;
    let handoff = Handoff {
        connection,
        grant: admitted.grant,
        peer,
        local,
        greeting: admitted.greeting,
        tls: detached.tls,
        plaintext: Secret([&*admitted.pipelined, &*detached.plaintext].concat().into()),
        ciphertext: detached.ciphertext,
    };
    admitted.seat.take(handoff, detached.socket).await?;
    count(|figures| &mut figures.handoffs);
    tracing::debug!("handed over");
    Ok(())
}

fn log_failure(step: &str, error: &io::Error) {
    static FAILURES: Limiter = Limiter::new();
    if let Some(suppressed) = FAILURES.admit() {
        tracing::info!(%error, suppressed, "{step} failed");
    }
}
