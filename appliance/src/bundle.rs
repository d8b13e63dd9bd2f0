//! The support bundle. It has only the output of the commands below: no file of the state folder,
//! no user data, and so no secret and no item.

use std::time::UNIX_EPOCH;

use flate2::Compression;
use flate2::write::GzEncoder;

use crate::error::{Doing, Result};
use crate::paths::{LARDER, OS_RELEASE, SETTINGS, STATE};
use crate::{host, service};

/// Of a longer output, the end is kept.
const MAX_FILE: usize = 8 << 20;
const COMMAND_SECONDS: &str = "30";

const COMMANDS: &[(&str, &[&str])] = &[
    ("os-release", &["cat", OS_RELEASE]),
    ("larder.toml", &["cat", SETTINGS]),
    ("status.json", &[LARDER, "status", "--json", "--dir", STATE]),
    ("doctor.txt", &[LARDER, "doctor", "--dir", STATE, "--config", SETTINGS]),
    ("journal.txt", &["journalctl", "--lines=20000", "--output=short-iso-precise"]),
    ("units.txt", &["systemctl", "list-units", "--type=service,socket,mount,timer", "--plain"]),
    (
        "services.txt",
        &[
            "systemctl",
            "show",
            "--property=Id,User,ActiveState,NRestarts,MemoryCurrent",
            "larder-gateway.service",
            "larder-dataplane.service",
            "larder-console.service",
        ],
    ),
    ("disks.txt", &["lsblk", "--bytes", "--output=NAME,SIZE,FSTYPE,FSSIZE,FSUSED,PARTLABEL"]),
    ("mounts.txt", &["cat", "/proc/mounts"]),
    ("memory.txt", &["cat", "/proc/meminfo"]),
    ("cpus.txt", &["lscpu"]),
    ("network.txt", &["networkctl", "status", "--all", "--lines=0"]),
];

/// A gzipped tar.
pub fn make() -> Result<Vec<u8>> {
    let doing = "pack the bundle";
    let mut tar = tar::Builder::new(GzEncoder::new(Vec::new(), Compression::fast()));
    let status = serde_json::to_vec_pretty(&service::status()?).doing(doing)?;
    let outputs = COMMANDS.iter().map(|(name, command)| (*name, output(command)));
    for (name, bytes) in outputs.chain([("appliance.json", status)]) {
        let bytes = &bytes[bytes.len().saturating_sub(MAX_FILE)..];
        let mut header = tar::Header::new_ustar();
        header.set_size(bytes.len() as u64);
        header.set_mode(0o644);
        header.set_mtime(UNIX_EPOCH.elapsed().unwrap_or_default().as_secs());
        tar.append_data(&mut header, format!("larder-support/{name}"), bytes).doing(doing)?;
    }
    tar.into_inner().and_then(GzEncoder::finish).doing(doing)
}

/// A command's failure is of interest too.
fn output(command: &[&str]) -> Vec<u8> {
    match host::attempt(&[&["timeout", COMMAND_SECONDS], command].concat()) {
        Ok(output) => [output.stdout, output.stderr].concat(),
        Err(error) => error.to_string().into(),
    }
}
