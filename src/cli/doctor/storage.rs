//! The checks of the state folder and of the disk tier's.

use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use bytesize::ByteSize;
use larder_link::folder::StateFolder;
use larder_link::settings::Settings;
use larder_link::units::MIB;
use nix::sys::statfs::statfs;
use nix::unistd::{AccessFlags, access};

use super::Finding;

/// For the database and its history.
const CONSOLE_ROOM: u64 = 64 * MIB;
/// The tier has no deeper folders than this.
const DEPTH: u32 = 3;

/// A folder that may not exist yet, judged by the nearest one that does.
struct Place<'a> {
    nearest: &'a Path,
    free: u64,
    is_memory: bool,
}

pub fn state(settings: &Settings, folder: &StateFolder) -> Finding {
    let root = folder.root().display();
    let place = match Place::of(folder.root()) {
        Ok(place) => place,
        Err(cause) => {
            let mend = "give --dir a folder that this user can write to";
            return Finding::failure(format!("cannot use {root}: {cause}"), mend);
        }
    };
    let found = format!("{root} has {} free", ByteSize(place.free));
    let saves = settings.snapshot.on_exit || settings.snapshot.interval.is_some();
    let shown = [folder.admin_token(), folder.ca_key()]
        .into_iter()
        .find(|secret| secret.metadata().is_ok_and(|found| found.mode() & 0o004 != 0));
    if place.free < CONSOLE_ROOM {
        Finding::failure(found, format!("make room for {} at least", ByteSize(CONSOLE_ROOM)))
    } else if let Some(secret) = shown {
        let secret = secret.display();
        Finding::warning(format!("anyone may read {secret}"), format!("chmod 600 {secret}"))
    } else if place.is_memory {
        let found = format!("{root} is in memory, so a reboot loses tenants and tokens");
        Finding::warning(found, "give --dir a folder on a disk")
    } else if saves && place.free < settings.cache.memory {
        Finding::warning(
            format!("{found}, which snapshots of a full cache may outgrow"),
            "make room for cache.memory, or turn snapshot.on_exit and snapshot.interval off",
        )
    } else {
        Finding::ok(found)
    }
}

pub fn tier(settings: &Settings, folder: &StateFolder) -> Finding {
    let Some(size) = settings.disk.size else {
        return Finding::ok("not used, since disk.size is off");
    };
    let path = settings.disk.path.clone().unwrap_or_else(|| folder.disk());
    let path = std::path::absolute(&path).unwrap_or(path);
    let (shown, elsewhere) = (path.display(), "set disk.path to a folder on an SSD");
    let place = match Place::of(&path) {
        Ok(place) => place,
        Err(cause) => {
            let mend = "set disk.path to a folder that this user can write to";
            return Finding::failure(format!("cannot use {shown}: {cause}"), mend);
        }
    };
    let room = place.free.saturating_add(bytes_under(&path, DEPTH));
    let found =
        format!("disk.size is {}, and {shown} has room for {}", ByteSize(size), ByteSize(room));
    if room < size {
        Finding::failure(found, "lower disk.size, or set disk.path to a larger disk")
    } else if place.is_memory {
        Finding::warning(format!("{shown} is in memory, beside the cache"), elsewhere)
    } else if refuses_direct_io(place.nearest) {
        let found = format!("the file system of {shown} has no direct I/O");
        Finding::warning(found, format!("{elsewhere} with ext4 or XFS"))
    } else {
        Finding::ok(found)
    }
}

impl<'a> Place<'a> {
    fn of(path: &'a Path) -> io::Result<Self> {
        let nearest = path.ancestors().find(|path| path.exists()).ok_or(ErrorKind::NotFound)?;
        if !nearest.is_dir() {
            return Err(ErrorKind::NotADirectory.into());
        }
        access(nearest, AccessFlags::W_OK | AccessFlags::X_OK)?;
        let system = statfs(nearest)?;
        let free = system.blocks_available().saturating_mul(system.block_size() as u64);
        #[cfg(target_os = "linux")]
        let is_memory = system.filesystem_type() == nix::sys::statfs::TMPFS_MAGIC;
        #[cfg(not(target_os = "linux"))]
        let is_memory = system.filesystem_type_name() == "tmpfs";
        Ok(Self { nearest, free, is_memory })
    }
}

/// It tries a file without a name, which leaves nothing behind.
#[cfg(target_os = "linux")]
fn refuses_direct_io(folder: &Path) -> bool {
    use nix::libc::{EINVAL, O_DIRECT, O_TMPFILE};
    use std::os::unix::fs::OpenOptionsExt;
    let opened = fs::File::options().write(true).custom_flags(O_TMPFILE | O_DIRECT).open(folder);
    opened.is_err_and(|error| error.raw_os_error() == Some(EINVAL))
}

/// The tier asks for it only on Linux.
#[cfg(not(target_os = "linux"))]
fn refuses_direct_io(_: &Path) -> bool {
    false
}

/// What the tier holds already counts as room for it.
fn bytes_under(folder: &Path, depth: u32) -> u64 {
    let size = |entry: fs::DirEntry| match entry.metadata() {
        Ok(found) if found.is_dir() && depth > 0 => bytes_under(&entry.path(), depth - 1),
        Ok(found) => found.blocks() * 512,
        Err(_) => 0,
    };
    fs::read_dir(folder).into_iter().flatten().flatten().map(size).sum()
}
