//! The gateway admits connections: it does the TLS handshake, checks the login, and hands the
//! socket to the dataplane for good. It relays no bytes.
//!
//! `listener` accepts, and `connection` tells the story of one client from there on.
//!
//! Internal to Larder: nothing here is a stable interface.

#![forbid(unsafe_code)]

mod client;
mod connection;
mod control;
mod counters;
mod credentials;
mod dataplane;
mod farewell;
mod listener;
mod login;
mod proxy;
mod queue;
mod refusal;
mod regulars;
mod slots;
mod socket;
mod tls;

use std::io;
use std::sync::Arc;
use std::time::Instant;

use larder_link::folder::{Socket, StateFolder};
use larder_link::settings::{Endpoint, Live, Settings};
use larder_link::stored::StoredError;
use larder_link::systemd::{Inherited, notify};
use tokio::runtime::Builder;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;
use tokio::task::JoinSet;

use credentials::{Directory, Throttle};
use dataplane::Dataplane;
use listener::Listener;
use regulars::Regulars;

/// Serves until SIGTERM or SIGINT, and returns once the logins in progress have ended.
pub fn run(settings: &Settings, folder: &StateFolder, inherited: Inherited) -> Result<(), Error> {
    // A thread for each loop and no more, so that a storm of handshakes leaves the other cores alone.
    let mut runtime = match settings.listen.accept_loops {
        1 => Builder::new_current_thread(),
        _ => Builder::new_multi_thread(),
    };
    runtime.worker_threads(settings.listen.accept_loops).enable_all();
    runtime.build()?.block_on(serve(settings, folder, inherited))
}

/// Why the gateway could not start.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{key} is {endpoint}, which cannot be used: {cause}; free it or choose another")]
    Listen { key: &'static str, endpoint: Endpoint, cause: io::Error },
    #[error("cannot listen for the console on {socket}: {cause}")]
    Control { socket: Socket, cause: io::Error },
    #[error(transparent)]
    State(#[from] StoredError),
    #[error("cannot start the gateway: {0}")]
    Runtime(#[from] io::Error),
}

/// What all the gateway's tasks share.
struct Gateway {
    live: Live,
    plain_tenant: Option<String>,
    identity: tls::Identity,
    directory: Directory,
    throttle: Throttle,
    regulars: Regulars,
    dataplane: Dataplane,
    started: Instant,
}

async fn serve(
    settings: &Settings,
    folder: &StateFolder,
    inherited: Inherited,
) -> Result<(), Error> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut listeners = Listener::bind(settings, inherited)?;
    let gateway = Arc::new(Gateway {
        live: Live::new(settings),
        plain_tenant: settings.listen.plain_tenant.clone(),
        identity: tls::Identity::new(folder.gateway_pem()),
        directory: Directory::open(folder)?,
        throttle: Throttle::default(),
        regulars: Regulars::default(),
        dataplane: Dataplane::default(),
        started: Instant::now(),
    });
    let socket = folder.gateway_control();
    let console = control::bind(&socket).map_err(|cause| Error::Control { socket, cause })?;

    tokio::spawn(control::serve(console, Arc::clone(&gateway)));
    tokio::spawn({
        let (gateway, socket) = (Arc::clone(&gateway), folder.dataplane_handoff());
        async move { gateway.dataplane.keep_linked(&socket, &gateway).await }
    });
    let (mut loops, stopping) = (JoinSet::new(), watch::Sender::new(false));
    let patience = settings.shutdown.drain_timeout;
    let accept = async {
        // Until then, clients wait in the listener's backlog.
        gateway.identity.wait().await;
        for entrance in settings.listen.entrances() {
            tracing::info!(address = %entrance.endpoint, "listening for {}", entrance.purpose());
        }
        notify::ready_while_runtime_turns();
        for mut listener in listeners.drain(..) {
            let (gateway, mut stopping) = (Arc::clone(&gateway), stopping.subscribe());
            loops.spawn(async move {
                tokio::select! {
                    () = listener.serve(&gateway) => {}
                    _ = stopping.changed() => {}
                }
                listener.drain(patience).await;
            });
        }
        // Only a panic ends a loop before it is told to stop.
        if let Some(Err(error)) = loops.join_next().await {
            std::panic::resume_unwind(error.into_panic());
        }
    };
    tokio::select! {
        () = accept => {}
        () = gateway.identity.follow() => {}
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
    }
    notify::stopping(patience);
    stopping.send_replace(true);
    loops.join_all().await;
    gateway.directory.uses.save();
    Ok(())
}
