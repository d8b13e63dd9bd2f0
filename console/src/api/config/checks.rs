//! Refuses settings with which the next start would fail, since the console would not come up to
//! take them back.

use std::io::ErrorKind;
use std::net::{SocketAddr, TcpListener};

use axum::http::StatusCode;
use bytesize::ByteSize;
use larder_link::settings::{Saved, Settings, SettingsError, memory};

use super::view::Change;
use crate::api::Problem;
use crate::api::fields::Parsed;

/// The host is asked only about keys that change, so that one stale value blocks no other.
pub fn check(
    started: &Settings,
    saved: &Saved,
    changes: &[Change],
    reserved: u64,
) -> Result<(), Problem> {
    saved.check().map_err(refusal)?;
    let next = started.with_saved(saved).map_err(refusal)?;
    for (key, _, source) in next.entries() {
        if source.outranks_console() || changes.iter().all(|change| change.key != key.name) {
            continue;
        }
        let checked = match key.name {
            "cache.memory" => fits(next.cache.memory, reserved),
            "dataplane.cpus" => are_allowed(next.dataplane.cpus.as_deref().unwrap_or_default()),
            name => can_listen(name, started, &next),
        };
        checked.map_err(|reason| Problem::invalid(key.name, reason))?;
    }
    Ok(())
}

fn refusal(error: SettingsError) -> Problem {
    match error {
        SettingsError::BadValue { key, reason, .. } => Problem::invalid(key, reason),
        other => Problem::new(StatusCode::UNPROCESSABLE_ENTITY, other.to_string()),
    }
}

fn fits(bytes: u64, reserved: u64) -> Parsed<()> {
    if let Some(total) = memory::total().filter(|total| bytes > *total) {
        return Err(format!("this host has only {}", ByteSize(total)));
    }
    if bytes < reserved {
        return Err(format!("the tenants have {} reserved; lower that first", ByteSize(reserved)));
    }
    Ok(())
}

fn are_allowed(cpus: &[usize]) -> Parsed<()> {
    let Some(allowed) = core_affinity::get_core_ids() else { return Ok(()) };
    match cpus.iter().find(|cpu| allowed.iter().all(|core| core.id != **cpu)) {
        Some(cpu) => Err(format!("the server may not use CPU {cpu}")),
        None => Ok(()),
    }
}

/// Passes any key that is not a listener's.
fn can_listen(key: &str, started: &Settings, next: &Settings) -> Parsed<()> {
    let Some((_, address)) = next.listen.addresses().find(|(name, _)| *name == key) else {
        return Ok(());
    };
    let meets = |other: SocketAddr| {
        let (ours, theirs) = (address.ip().to_canonical(), other.ip().to_canonical());
        other.port() == address.port()
            && (ours == theirs || ours.is_unspecified() || theirs.is_unspecified())
    };
    if let Some((rival, _)) =
        next.listen.addresses().find(|(name, other)| *name != key && meets(*other))
    {
        return Err(format!("{rival} uses port {} too; give each its own", address.port()));
    }
    match TcpListener::bind(address) {
        Ok(_) => Ok(()),
        // A restart frees what this server holds.
        Err(cause)
            if cause.kind() == ErrorKind::AddrInUse
                && started.listen.addresses().any(|(_, held)| meets(held)) =>
        {
            Ok(())
        }
        Err(cause) => Err(format!("the server cannot listen on {address}: {cause}")),
    }
}
