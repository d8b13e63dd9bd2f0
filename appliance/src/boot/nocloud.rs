//! User data from a disk with the label `cidata`, as cloud-init's NoCloud source has it.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use larder_link::units::MIB;

use crate::error::{Doing, Result};
use crate::host;
use crate::paths::NOCLOUD_MOUNT;

/// `None` if there is no such disk.
pub fn read() -> Result<Option<Vec<u8>>> {
    let devices = ["/dev/disk/by-label/cidata", "/dev/disk/by-label/CIDATA"];
    let Some(device) = devices.into_iter().find(|device| Path::new(device).exists()) else {
        return Ok(None);
    };
    let options = "ro,nodev,noexec,nosuid,nosymfollow,X-mount.mkdir";
    host::run(&["mount", "-t", "vfat,iso9660", "-o", options, device, NOCLOUD_MOUNT])?;
    let mut bytes = Vec::new();
    let read = File::open(Path::new(NOCLOUD_MOUNT).join("user-data"))
        // One byte too many shows that it is too large.
        .and_then(|file| file.take(MIB + 1).read_to_end(&mut bytes));
    host::run(&["umount", NOCLOUD_MOUNT])?;
    read.doing("read user-data on the NoCloud disk").map(|_| Some(bytes))
}
