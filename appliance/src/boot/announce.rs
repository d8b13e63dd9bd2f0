//! What each boot does once Larder is ready: the user data's tenants, and the serial console.

use std::fs;
use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use aws_lc_rs::digest::{SHA256, digest};
use larder_link::folder::StateFolder;
use larder_link::stored::{self, PRIVATE};

use super::user_data::UserData;
use crate::error::{Doing, Error, Result};
use crate::host::{self, CONSOLE_PORT, RESP_PORT, tolerate};
use crate::paths;

pub fn announce(patience: Duration) -> Result<()> {
    host::wait_until_ready(patience).inspect_err(|error| host::say(error))?;
    let data = super::stored_user_data().unwrap_or_default();
    tolerate("user data: [tenants] is ignored", apply_tenants(&data));

    let folder = StateFolder::at(paths::STATE);
    let mut text = format!("\nLarder {} is ready.\n\n", host::version()?);
    for ip in larder_console::interface_addresses().filter(|ip| !ip.is_loopback()) {
        text += &format!("Console    https://{}\n", SocketAddr::new(ip, CONSOLE_PORT));
        text += &format!("Cache      {} (TLS)\n", SocketAddr::new(ip, RESP_PORT));
    }
    text += "\nSHA-256 fingerprints of the console's certificate, and of the CA's:\n";
    for path in [folder.console_pem(), folder.ca_certificate()] {
        text += &format!("{}\n", fingerprint(&host::read(path)?)?);
    }

    let is_asked = tolerate("user data: new_login is ignored", data.new_login()) == Some(true);
    let edition = digest(&SHA256, &fs::read(paths::USER_DATA).unwrap_or_default());
    // User data is kept, so its request must not be met again at each boot.
    if fs::read(paths::LOGIN_SHOWN).is_ok_and(|met| !is_asked || met == edition.as_ref()) {
        return host::show(&format!("{text}\n"));
    }
    // Until one has been shown, each boot makes another.
    let login = host::run(&[paths::LARDER, "reset-password", "--one-time", "--dir", paths::STATE]);
    let login = tolerate("login", login);
    host::show(&format!("{text}\n{}\n", login.as_deref().unwrap_or_default()))?;
    if login.is_some() {
        stored::write(Path::new(paths::LOGIN_SHOWN), edition.as_ref(), PRIVATE)?;
    }
    Ok(())
}

/// Only when they have changed, or each boot would undo what was done in the console.
fn apply_tenants(data: &UserData) -> Result<()> {
    let Some(tenants) = data.tenants()? else { return Ok(()) };
    if fs::read_to_string(paths::APPLIED_TENANTS).is_ok_and(|applied| applied == tenants) {
        return Ok(());
    }
    let draft = format!("{}.new", paths::APPLIED_TENANTS);
    stored::write(Path::new(&draft), tenants.as_bytes(), PRIVATE)?;
    let applied = host::run(&[paths::LARDER, "apply", "--dir", paths::STATE, "-f", &draft]);
    applied.map_err(|error| {
        // The line is one of our copy, and would mislead.
        let words = error.to_string();
        let detail = words.split_once(", line ").and_then(|(_, rest)| rest.split_once(": "));
        detail.map_or(error, |(_, detail)| Error::unfit(detail))
    })?;
    fs::rename(draft, paths::APPLIED_TENANTS).doing("note that they are applied")
}

/// Of the first certificate, as browsers and OpenSSL show it.
fn fingerprint(file: &str) -> Result<String> {
    let blocks = pem::parse_many(file).doing("read a certificate")?;
    let first = blocks.iter().find(|block| block.tag() == "CERTIFICATE");
    let hash =
        digest(&SHA256, first.ok_or("there is none").doing("read a certificate")?.contents());
    Ok(Vec::from_iter(hash.as_ref().iter().map(|byte| format!("{byte:02X}"))).join(":"))
}
