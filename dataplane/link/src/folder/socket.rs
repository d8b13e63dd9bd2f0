//! Listening and connecting in the state folder, however long its path.

use std::fmt;
use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};

use super::Role;

/// A Unix socket in the state folder.
#[derive(Clone, Debug)]
pub struct Socket {
    owner: Role,
    folder: PathBuf,
    name: &'static str,
}

impl Socket {
    pub(super) fn new(owner: Role, folder: PathBuf, name: &'static str) -> Self {
        Self { owner, folder, name }
    }

    /// Who listens on it.
    pub fn owner(&self) -> Role {
        self.owner
    }

    /// Listens, in place of any socket that a dead process left. The role's lock rules out a live one.
    pub fn bind(&self) -> io::Result<UnixListener> {
        self.with_short_path(|path| {
            match fs::remove_file(path) {
                Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
                _ => {}
            }
            let listener = UnixListener::bind(path)?;
            // The peer may be another user. The folder's mode and `Peers` keep the rest out.
            fs::set_permissions(path, Permissions::from_mode(0o666))?;
            Ok(listener)
        })
    }

    pub fn connect(&self) -> io::Result<UnixStream> {
        self.with_short_path(|path| UnixStream::connect(path))
    }

    /// A socket's address holds 107 bytes, so the folder is named by a descriptor.
    #[cfg(target_os = "linux")]
    fn with_short_path<T>(&self, action: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<T> {
        use std::os::fd::AsRawFd;
        use std::os::unix::fs::OpenOptionsExt;
        let folder = fs::File::options()
            .read(true)
            .custom_flags(nix::libc::O_PATH | nix::libc::O_DIRECTORY)
            .open(&self.folder)?;
        let path = format!("/proc/self/fd/{}/{}", folder.as_raw_fd(), self.name);
        action(Path::new(&path))
    }

    /// Without `/proc`, the folder's own path must be short enough.
    #[cfg(not(target_os = "linux"))]
    fn with_short_path<T>(&self, action: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<T> {
        action(&self.folder.join(self.name))
    }
}

impl fmt::Display for Socket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.folder.join(self.name).display().fmt(f)
    }
}
