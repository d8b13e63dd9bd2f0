//! Starts the dataplane, and drains it.

use std::os::unix::net::UnixListener;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{io, thread};

use larder_link::folder::{Socket, StateFolder};
use larder_link::settings::Settings;
use larder_link::systemd::notify;
use nix::sys::signal::Signal;

use crate::control::{Control, ControlError};
use crate::cpus::{self, CpuError, Placement};
use crate::disk::Tier;
use crate::runs::Run;
use crate::setup::share;
use crate::shared::Shared;
use crate::snapshots::{Link, Snapshots};
use crate::worker::{Crew, CrewError};
use crate::{handoff, resident, threads};

/// How often workers look for expired tokens. One thread keeps time for all of them, so that a
/// worker's every sleep need not set a timer.
pub(crate) const TICK: Duration = Duration::from_millis(250);

/// How often the memory of freed buffers goes back to the system.
const TICKS_PER_TRIM: u32 = 20;

/// Why the dataplane cannot start. Each is one line.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Cpus(#[from] CpuError),
    #[error(transparent)]
    Workers(#[from] CrewError),
    #[error(transparent)]
    State(#[from] ControlError),
    #[error("cannot set up the cache: {0}; is cache.memory more than this machine allows?")]
    Engine(io::Error),
    #[error("cannot listen on {socket}: {cause}")]
    Listen { socket: Socket, cause: io::Error },
    #[error("cannot start the dataplane: {0}")]
    System(#[from] io::Error),
}

/// Serves until SIGTERM or SIGINT, and returns when the connections are drained.
///
/// Call it before the process has other threads, which would not block those signals.
pub fn run(settings: &Settings, folder: &StateFolder) -> Result<(), Error> {
    let signals = Signal::SIGTERM | Signal::SIGINT;
    signals.thread_block().map_err(io::Error::from)?;
    threads::abort_on_panic();
    larder_engine::internal::steady_system_heap();

    let Placement { cpus, numa_node } = cpus::assign(settings)?;
    let mut settings = settings.clone();
    (settings.dataplane.workers, settings.dataplane.numa_node) = (cpus.len(), numa_node);
    let pins: Vec<_> = cpus.iter().copied().map(Some).collect();
    let crew = Crew::assemble(&settings, &pins)?;
    let mut shared = share(&settings, crew.driver(), crew.mailboxes())?;
    let run = Arc::new(Run::begin(folder.dataplane_runs()));
    shared.directory.disk = Tier::open(&shared.directory.engine, &settings, folder, &run);
    let snapshots = Snapshots::open(folder.snapshots(), &shared, &run)?;
    shared.server.snapshots = Some(Arc::clone(&snapshots));
    let shared = Arc::new(shared);
    let control = Control::restore(Arc::clone(&shared), folder.dataplane_state())?;
    crew.start(&shared);

    let ticked = Arc::clone(&shared);
    let mut monitor =
        resident::Monitor::new(shared.directory.engine.clone(), settings.cache.memory);
    threads::spawn("ticker", move || {
        let (ping_period, mut pinged) = (notify::ping_period(), Instant::now());
        for tick in (0..TICKS_PER_TRIM).cycle() {
            thread::sleep(TICK);
            // Workers end at a stop, which has a time limit of its own.
            if ping_period.is_some_and(|period| pinged.elapsed() >= period)
                && (ticked.workers_are_turning() || ticked.is_draining())
            {
                notify::alive();
                pinged = Instant::now();
            }
            ticked.tick();
            monitor.check();
            if tick == 0 {
                larder_engine::internal::trim_system_heap();
            }
        }
    })?;
    let (listener, served) = (listen(folder.dataplane_handoff())?, Arc::clone(&shared));
    threads::serve_link("handoff", listener, move |peer| handoff::serve(&served, peer))?;
    serve_snapshots(&snapshots, &shared, folder)?;
    let listener = listen(folder.dataplane_control())?;
    threads::serve_link("control", listener, move |peer| control.serve(peer))?;
    tracing::info!(workers = cpus.len(), ?cpus, "serving");
    notify::ready();

    let signal = signals.wait().map_err(io::Error::from)?;
    tracing::info!(%signal, "draining");
    notify::stopping(
        settings.shutdown.drain_timeout.saturating_add(settings.snapshot.exit_timeout),
    );
    shared.drain();
    crew.join();
    let is_clean = snapshots.stop(&shared.directory);
    shared.directory.disk.iter().for_each(|disk| disk.finish(&shared));
    if is_clean {
        run.end_cleanly();
    }
    Ok(())
}

/// Answers the console about snapshots, and saves on the interval.
fn serve_snapshots(
    snapshots: &Arc<Snapshots>,
    shared: &Arc<Shared>,
    folder: &StateFolder,
) -> Result<(), Error> {
    let link = Link::new(Arc::clone(shared), Arc::clone(snapshots));
    let listener = listen(folder.dataplane_snapshots())?;
    threads::serve_link("snapshots", listener, move |peer| link.serve(peer))?;
    if let Some(interval) = shared.server.settings.snapshot.interval {
        let (snapshots, shared) = (Arc::clone(snapshots), Arc::clone(shared));
        threads::spawn("snapshot", move || snapshots.save_every(interval, &shared.directory))?;
    }
    Ok(())
}

fn listen(socket: Socket) -> Result<UnixListener, Error> {
    socket.bind().map_err(|cause| Error::Listen { socket, cause })
}
