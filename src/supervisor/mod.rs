//! `larder up`: runs the three roles as child processes, and keeps them running.

mod backoff;
mod child;

use std::io;
use std::process::ExitCode;

use larder_link::folder::{FolderError, Role, StateFolder};
use larder_link::logging;
use larder_link::settings::{Settings, SettingsError};
use larder_link::systemd::Inherited;
use tokio::signal::unix::{SignalKind, signal};

use self::child::{Supervised, stop_deadline};
use crate::options::{ServerOptions, tell_of_saved};
use crate::ports::{self, PortError};
use crate::role::{self, LOCK_PATIENCE};

const CHILDREN: [Role; 3] = [Role::Dataplane, Role::Gateway, Role::Console];

/// Returns when every child has ended. A failing exit code comes without an error when
/// the reason is already in the log.
pub fn run(options: &ServerOptions) -> Result<ExitCode, SupervisorError> {
    let settings = options.settings()?;
    logging::init(&settings, Role::Supervisor);
    let folder = StateFolder::create(&options.dir)?;
    let _lock = role::lock(&folder, Role::Supervisor, LOCK_PATIENCE)?;
    // The children of a supervisor that was killed may still be draining.
    for role in CHILDREN {
        drop(role::lock(&folder, role, stop_deadline(role, &settings))?);
    }
    tell_of_saved(&settings);
    ports::check(&settings, &CHILDREN, &Inherited::default())?;

    // Children must be started from the main thread: each ends with the thread that started it.
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(supervise(&settings, &folder))
}

async fn supervise(settings: &Settings, folder: &StateFolder) -> Result<ExitCode, SupervisorError> {
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let [mut dataplane, mut gateway, mut console] =
        CHILDREN.map(|role| Supervised::new(role, settings, folder));

    let asked_to_stop = tokio::select! {
        biased;
        _ = interrupt.recv() => true,
        _ = terminate.recv() => true,
        () = dataplane.keep_running() => false,
        () = gateway.keep_running() => false,
        () = console.keep_running() => false,
    };
    if asked_to_stop {
        tracing::info!("draining");
    }

    // The two that admit new work go first, so that nothing is handed to a dataplane that is leaving.
    let (gateway_drained, console_drained) = tokio::join!(gateway.stop(), console.stop());
    let dataplane_drained = dataplane.stop().await;
    if asked_to_stop && gateway_drained && console_drained && dataplane_drained {
        tracing::info!("stopped");
        return Ok(ExitCode::SUCCESS);
    }
    Ok(ExitCode::FAILURE)
}

#[derive(Debug, thiserror::Error)]
pub enum SupervisorError {
    #[error(transparent)]
    Settings(#[from] SettingsError),
    #[error(transparent)]
    Folder(#[from] FolderError),
    #[error(transparent)]
    Port(#[from] PortError),
    #[error("cannot start the supervisor: {0}")]
    Runtime(#[from] io::Error),
}
