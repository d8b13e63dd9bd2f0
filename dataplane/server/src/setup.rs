//! Turns the settings into the engine, and all else that workers share.

use std::io;
use std::sync::Arc;
use std::time::Instant;

use larder_engine::internal::{self as engine, Engine, EngineConfig};
use larder_link::ids::UnixMillis;
use larder_link::settings::{HugePages, Live, Settings};
use nix::sys::resource::{Resource, getrlimit};

use crate::Error;
use crate::directory::Directory;
use crate::mailbox::Mailbox;
use crate::session::Server;
use crate::shared::Shared;

/// Descriptors kept for links and files, and for each worker's driver.
const RESERVED_FILES: usize = 32;
const RESERVED_FILES_PER_WORKER: usize = 4;

/// Makes the engine, and all else that the workers with these mailboxes share.
pub(crate) fn share(
    settings: &Settings,
    driver: &'static str,
    mailboxes: Vec<Arc<Mailbox>>,
) -> Result<Shared, Error> {
    let engine = Engine::new(engine_config(settings)).map_err(Error::Engine)?;
    Ok(share_engine(engine, settings, driver, mailboxes)?)
}

pub(crate) fn share_engine(
    engine: Engine,
    settings: &Settings,
    driver: &'static str,
    mailboxes: Vec<Arc<Mailbox>>,
) -> io::Result<Shared> {
    let workers = settings.dataplane.workers;
    let directory = Directory::new(engine, settings);
    let server = Server {
        settings: settings.clone(),
        live: Live::new(settings),
        run_id: (rand::random::<[u8; 20]>().map(|byte| format!("{byte:02x}"))).concat(),
        driver,
        started: Instant::now(),
        began: UnixMillis::now(),
        delayed_flushes: Default::default(),
        snapshots: None,
    };
    let (open_files, _) = getrlimit(Resource::RLIMIT_NOFILE)?;
    let open_files = usize::try_from(open_files).unwrap_or(usize::MAX);
    let for_disk = settings.disk.size.map_or(0, engine::most_files) as usize;
    let room =
        open_files.saturating_sub(RESERVED_FILES + workers * RESERVED_FILES_PER_WORKER + for_disk);
    let wanted = settings.limits.max_connections.unwrap_or(room);
    if wanted > room {
        tracing::warn!(
            "limits.max_connections is {wanted}, but the limit on open files leaves room for \
             {room}; raise it (ulimit -Hn, or LimitNOFILE=)"
        );
    }
    Ok(Shared::new(server, directory, mailboxes, room))
}

fn engine_config(settings: &Settings) -> EngineConfig {
    let cache = &settings.cache;
    EngineConfig {
        memory: cache.memory,
        // The console's flushes are the one more.
        threads: settings.dataplane.workers + 1,
        huge_pages: match cache.huge_pages {
            HugePages::Off => engine::HugePages::Off,
            HugePages::Transparent => engine::HugePages::Transparent,
            HugePages::Explicit2MiB => engine::HugePages::Explicit2MiB,
            HugePages::Explicit1GiB => engine::HugePages::Explicit1GiB,
        },
        prefault: cache.prefault,
        numa_node: settings.dataplane.numa_node,
        pack_keys: cache.pack_keys,
        curves: true,
        ..EngineConfig::default()
    }
}
