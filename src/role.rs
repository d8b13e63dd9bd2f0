//! Prepares this process to be the gateway, the dataplane or the console, and runs it.

use std::time::{Duration, Instant};
use std::{io, thread};

use larder_link::folder::{FolderError, Role, RoleLock, StateFolder};
use larder_link::logging;
use larder_link::settings::{Saved, Settings, SettingsError};
use larder_link::systemd::{InheritError, Inherited};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::{SigSet, Signal};
use nix::unistd::getppid;

use crate::options::{ServerOptions, tell_of_saved};
use crate::ports::{self, PortError};

/// A process that was killed a moment ago holds its lock until the kernel has torn it down.
pub const LOCK_PATIENCE: Duration = Duration::from_millis(500);

#[derive(clap::Args)]
pub struct RoleOptions {
    #[command(flatten)]
    server: ServerOptions,
    /// Internal: the process id of the `larder up` that sends the settings on standard input
    #[arg(long, hide = true)]
    supervisor: Option<i32>,
}

/// Returns once `serve` has drained, or with the reason why it could not go on.
pub fn run<E: std::error::Error>(
    role: Role,
    options: &RoleOptions,
    serve: impl FnOnce(&Settings, &StateFolder, Inherited) -> Result<(), E>,
) -> Result<(), RoleError> {
    let inherited = Inherited::claim(role)?;
    let settings = match options.supervisor {
        Some(supervisor) => catch_up(join(supervisor)?, &StateFolder::at(&options.server.dir)),
        None => options.server.settings()?,
    };
    logging::init(&settings, role);
    let settings = follow_sockets(settings, &inherited)?;
    let folder = StateFolder::create(&options.server.dir)?;
    let _lock = lock(&folder, role, LOCK_PATIENCE)?;
    if options.supervisor.is_none() {
        tell_of_saved(&settings);
        ports::check(&settings, &[role], &inherited)?;
    }
    if let Err(error) = raise_descriptor_limit() {
        tracing::warn!(%error, "cannot raise the limit on open files, which bounds connections");
    }
    serve(&settings, &folder, inherited).map_err(|error| RoleError::Failed(error.to_string()))
}

/// A socket that systemd holds wins over its setting, which could not be bound beside it.
fn follow_sockets(mut settings: Settings, inherited: &Inherited) -> Result<Settings, RoleError> {
    for (key, address) in inherited.addresses() {
        if !settings.listen.addresses().any(|set| set == (key, address)) {
            tracing::warn!("systemd listens on {address}, which wins over {key}; make them agree");
            settings = settings.with_socket(key, address)?;
        }
    }
    Ok(settings)
}

/// Claims a role, waiting up to `patience` for its holder to end.
pub fn lock(folder: &StateFolder, role: Role, patience: Duration) -> Result<RoleLock, FolderError> {
    let deadline = Instant::now() + patience;
    loop {
        match folder.lock(role) {
            Err(FolderError::InUse { .. }) if Instant::now() < deadline => {
                thread::sleep(Duration::from_millis(10));
            }
            outcome => return outcome,
        }
    }
}

/// Ties this process's life to the supervisor's, and takes its settings.
///
/// They are not read afresh, so a settings file that has since changed cannot set one
/// restarted process at odds with the others.
fn join(supervisor: i32) -> Result<Settings, RoleError> {
    end_with(supervisor)?;
    if getppid().as_raw() != supervisor {
        return Err(io::Error::other("it has ended").into());
    }
    // Started through /proc/self/exe, the process would be listed as `exe`.
    #[cfg(target_os = "linux")]
    nix::sys::prctl::set_name(c"larder").map_err(io::Error::from)?;
    // Outside the terminal's foreground group, `stty tostop` would stop it at its first log line.
    SigSet::from(Signal::SIGTTOU).thread_block().map_err(io::Error::from)?;
    let choices = serde_json::from_reader(io::stdin().lock()).map_err(io::Error::from)?;
    Ok(Settings::from_choices(choices)?)
}

/// Has SIGTERM sent to this process when its parent ends.
#[cfg(target_os = "linux")]
fn end_with(_parent: i32) -> io::Result<()> {
    Ok(nix::sys::prctl::set_pdeathsig(Signal::SIGTERM)?)
}

#[cfg(not(target_os = "linux"))]
fn end_with(parent: i32) -> io::Result<()> {
    let watch = move || {
        // The signal is for the thread that waits for it.
        let _ = SigSet::all().thread_block();
        while getppid().as_raw() == parent {
            thread::sleep(Duration::from_millis(200));
        }
        let _ = nix::sys::signal::kill(nix::unistd::Pid::this(), Signal::SIGTERM);
    };
    thread::Builder::new().name("parent".into()).spawn(watch).map(drop)
}

/// Adds the live settings that were saved since `larder up` began. Failing that, the console
/// will send them.
fn catch_up(settings: Settings, folder: &StateFolder) -> Settings {
    let caught_up = Saved::load(folder).ok().and_then(|saved| settings.with_live(&saved).ok());
    caught_up.unwrap_or(settings)
}

pub fn raise_descriptor_limit() -> nix::Result<()> {
    let (_, hard) = getrlimit(Resource::RLIMIT_NOFILE)?;
    // macOS has no hard limit, but may refuse a soft one above its `OPEN_MAX`.
    let soft = if cfg!(target_os = "macos") { hard.min(10_240) } else { hard };
    setrlimit(Resource::RLIMIT_NOFILE, soft, hard)
}

#[derive(Debug, thiserror::Error)]
pub enum RoleError {
    #[error(transparent)]
    Settings(#[from] SettingsError),
    #[error(transparent)]
    Folder(#[from] FolderError),
    #[error(transparent)]
    Port(#[from] PortError),
    #[error(transparent)]
    Inherit(#[from] InheritError),
    #[error("cannot join the supervisor: {0}")]
    Supervisor(#[from] io::Error),
    #[error("{0}")]
    Failed(String),
}
