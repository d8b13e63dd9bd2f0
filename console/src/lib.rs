//! The console: the management database, the first-start set-up and the REST API.
//!
//! A write goes from `api` through `store`, and `peers` then carries the new desired state to
//! the dataplane and the gateway.
//!
//! Internal to Larder: nothing here is a stable interface.

#![forbid(unsafe_code)]

mod address;
mod api;
pub mod appliance;
mod audit;
mod client;
mod configuration;
mod console;
mod https;
mod metrics;
mod pages;
mod peers;
mod people;
mod setup;
mod store;
mod tenant;

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use larder_link::folder::StateFolder;
use larder_link::settings::Settings;
use larder_link::stored::StoredError;
use larder_link::systemd::{Inherited, notify};
use time::OffsetDateTime;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};

pub use address::Address;
pub use client::client_config;
use console::Console;
use metrics::History;
pub use people::passwords::generate as generate_password;
pub use people::reset::{ResetError, reset_password};
use setup::{Keeper, Welcome, certificates, credentials};
pub use setup::{check_certificate, interface_addresses};
use store::Store;
pub use tenant::{BadTenantName, TenantName};

/// Why the console could not start.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(
        "the console cannot listen on {address}: {cause}; \
         choose another address with --set listen.console=IP:PORT"
    )]
    Listen { address: SocketAddr, cause: io::Error },
    #[error("cannot use the database {}: {cause}", path.display())]
    Database { path: PathBuf, cause: store::Error },
    #[error(transparent)]
    Certificates(#[from] certificates::Error),
    #[error(transparent)]
    Credentials(#[from] credentials::Error),
    #[error(transparent)]
    Stored(#[from] StoredError),
    #[error("the console cannot start: {0}")]
    Runtime(#[from] io::Error),
}

/// Runs the console until SIGTERM or SIGINT has drained it.
pub fn run(settings: &Settings, folder: &StateFolder, inherited: Inherited) -> Result<(), Error> {
    // One thread is plenty for management, and leaves the cores to the cache.
    tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?
        .block_on(serve(settings, folder, inherited))
}

async fn serve(
    settings: &Settings,
    folder: &StateFolder,
    mut inherited: Inherited,
) -> Result<(), Error> {
    let stop = stop_signal()?;
    let address = settings.listen.console;
    let listener = match inherited.take("listen.console") {
        Some(listener) => TcpListener::from_std(listener),
        None => TcpListener::bind(address).await,
    };
    let listener = listener.map_err(|cause| Error::Listen { address, cause })?;

    // The database comes first: if it is from a newer version, nothing else is touched.
    let path = folder.database();
    let store = Store::open(&path).await;
    let store = store.map_err(|cause| Error::Database { path, cause })?;
    let keeper = Keeper::start(settings, folder, OffsetDateTime::now_utc())?;
    let (tls, authority) = (keeper.acceptor()?, Arc::clone(&keeper.authority));
    let certificate = Arc::clone(&keeper.health);
    keeper.keep_watch()?;
    let (desired, secrets) = credentials::prepare(&store, folder).await?;
    Address::of(address).save(folder)?;

    let history = History::open(&folder.history()).await;
    let console = Console::start(store, desired, authority, certificate, history, settings, folder);
    let console = Arc::new(console);
    let sampling = tokio::spawn(metrics::keep_sampling(Arc::clone(&console)));
    let welcome = Welcome::new(settings, folder, secrets);
    let welcoming = tokio::spawn(welcome.show_when_ready(Arc::clone(&console)));
    let collecting = tokio::spawn(Arc::clone(&console).keep_collecting_uses());
    tracing::info!(%address, "listening");
    notify::ready_while_runtime_turns();

    let router = api::router(Arc::clone(&console));
    let stop = async {
        stop.await;
        notify::stopping(settings.shutdown.drain_timeout);
        // Or the open feeds would use up the whole drain.
        console.metrics.stop();
    };
    https::serve(listener, tls, router, stop, settings.shutdown.drain_timeout).await;
    welcoming.abort();
    collecting.abort();
    let _ = sampling.await;
    console.store.close().await;
    Ok(())
}

/// Catches the signals from now on, so that one that comes during the set-up lets it finish.
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}
