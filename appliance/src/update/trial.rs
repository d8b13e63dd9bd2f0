//! The first boot of a new version. The boot loader gives it one try, so unless it is confirmed
//! here, any restart goes back to the other slot.

use std::fs;
use std::path::Path;
use std::time::Duration;

use larder_console::appliance::{Outcome, Update};

use super::History;
use crate::error::{Doing, Result};
use crate::{host, paths};

/// The boot loader sets this variable when it counts a boot.
const COUNTED: &str =
    "/sys/firmware/efi/efivars/LoaderBootCountPath-4a67b082-0a4c-41cf-b6c7-440b29bb8c4f";

/// The gateway binds the plain listeners itself.
const CACHE_UNITS: [&str; 3] =
    ["larder-resp.socket", "larder-memcache.socket", "larder-gateway.service"];

pub fn is_running() -> bool {
    Path::new(COUNTED).exists() && !Path::new(paths::CONFIRMED).exists()
}

/// Keeps, drops or brings back the state from before an update, which no client may change until
/// the trial is over: going back would make hits of the values that it had replaced.
pub fn begin_boot() -> Result<()> {
    if is_running() {
        deny_clients("any").inspect_err(|error| host::say(error))?;
    }
    settle()
}

fn deny_clients(addresses: &str) -> Result<()> {
    let property = format!("IPAddressDeny={addresses}");
    let set = |unit| host::run(&["systemctl", "set-property", "--runtime", unit, &property]);
    CACHE_UNITS.into_iter().try_for_each(|unit| set(unit).map(drop))
}

fn settle() -> Result<()> {
    let ended = History::here().settle(&host::version()?, is_running());
    match ended.inspect_err(|error| host::say(error))? {
        Some(Update { to, outcome: Outcome::Kept, .. }) => {
            host::say(format_args!("the update to {to} is kept"));
        }
        Some(Update { to, .. }) => {
            host::say(format_args!("version {to} did not become ready, and is rolled back"));
        }
        None => {}
    }
    Ok(())
}

/// Makes this version the one to boot, once it is ready. After a failure, its unit restarts the machine.
pub fn confirm(patience: Duration) -> Result<()> {
    let ready = host::wait_until_ready(patience);
    ready
        .inspect_err(|error| host::say(format_args!("going back to the last version: {error}")))?;
    host::run(&["/usr/lib/systemd/systemd-bless-boot", "good"])?;
    // The copy may go only when the boot loader's choice is durable.
    nix::unistd::sync();
    fs::write(paths::CONFIRMED, "").doing("note the confirmation")?;
    deny_clients("")?;
    settle()
}
