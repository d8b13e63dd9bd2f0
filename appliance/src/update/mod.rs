//! Writes a signed update to the root slot that is not running.

mod package;
mod record;
pub mod trial;

use std::fs::{self, File};
use std::io::Read;
use std::path::Path;

use crate::error::{Doing, Error, Result};
use crate::{host, paths};
pub use record::History;

const SYSUPDATE: &str = "/usr/lib/systemd/systemd-sysupdate";

/// Checks and installs an update, which the next boot will try.
pub fn install(file: impl Read) -> Result<()> {
    let lock = File::create(paths::UPDATE_LOCK).doing("lock the slots")?;
    lock.try_lock().map_err(|_| Error::Busy("another update is being installed"))?;
    if trial::is_running() {
        // The other slot is what this boot would go back to.
        return Err(Error::Busy("the last update is still on trial; try again in a few minutes"));
    }
    let staging = Path::new(paths::STAGING);
    host::remove_folder(staging)?;
    fs::create_dir(staging).doing("make a folder for the update")?;
    let installed = stage_and_write(file, staging);
    installed.and(host::remove_folder(staging))
}

fn stage_and_write(file: impl Read, staging: &Path) -> Result<()> {
    let running = host::version()?;
    let keys = host::read(paths::UPDATE_KEYS)?;
    let version = package::unpack(file, &keys, &running, staging)?;
    // A version that was rolled back is still there, and would count as installed.
    host::run(&[SYSUPDATE, "--instances-max=1", "vacuum"])?;
    History::here().begin(&running, &version)?;
    host::run(&[SYSUPDATE, "update", &version]).inspect_err(|_| History::here().abandon())?;
    host::say(format_args!("version {version} is installed, and the next boot tries it"));
    Ok(())
}
