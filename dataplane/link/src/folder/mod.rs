//! The state folder: every path that Larder keeps, and the locks on it.

mod socket;

use std::fmt;
use std::fs::{DirBuilder, File, TryLockError};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

pub use socket::Socket;

/// The state folder of a user who names none.
pub const DEFAULT_DIR: &str = "larder-state";
/// The state folder and the settings file of the systemd units.
pub const SYSTEM_DIR: &str = "/var/lib/larder";
pub const SYSTEM_CONFIG: &str = "/etc/larder/larder.toml";

/// Where a command looks for a server when it is given no folder.
pub fn likely_dir() -> &'static str {
    let is_installed = !Path::new(DEFAULT_DIR).exists() && Path::new(SYSTEM_DIR).exists();
    if is_installed { SYSTEM_DIR } else { DEFAULT_DIR }
}

/// What a process is there to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Role {
    Supervisor,
    Gateway,
    Dataplane,
    Console,
}

impl Role {
    pub const fn name(self) -> &'static str {
        match self {
            Self::Supervisor => "supervisor",
            Self::Gateway => "gateway",
            Self::Dataplane => "dataplane",
            Self::Console => "console",
        }
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// Names everything under `--dir`.
#[derive(Clone, Debug)]
pub struct StateFolder {
    root: PathBuf,
}

impl StateFolder {
    /// Names a folder without touching it, for a client that only reads.
    pub fn at(dir: impl AsRef<Path>) -> Self {
        let dir = dir.as_ref();
        let root = std::path::absolute(dir).unwrap_or_else(|_| dir.to_owned());
        Self { root }
    }

    /// Makes the folder and its subfolders where they are missing.
    pub fn create(dir: impl AsRef<Path>) -> Result<Self, FolderError> {
        let folder = Self::at(dir);
        // Anyone may read the CA's certificate and the saved settings. All the rest is private.
        let subfolders = [
            (folder.root.clone(), 0o755),
            (folder.root.join("tls"), 0o755),
            (folder.snapshots(), 0o700),
            (folder.home(Role::Gateway), 0o700),
            (folder.home(Role::Dataplane), 0o700),
            (folder.home(Role::Console), 0o700),
        ];
        for (path, mode) in subfolders {
            let made = DirBuilder::new().recursive(true).mode(mode).create(&path);
            made.map_err(|cause| FolderError::unusable(path, cause))?;
        }
        Ok(folder)
    }

    /// The folder's absolute path.
    pub fn root(&self) -> &Path {
        &self.root
    }

    /// The subfolder that belongs to one process.
    pub fn home(&self, role: Role) -> PathBuf {
        match role {
            Role::Supervisor => self.root.clone(),
            _ => self.root.join(role.name()),
        }
    }

    /// The certificate that clients trust.
    pub fn ca_certificate(&self) -> PathBuf {
        self.root.join("tls/ca.crt")
    }

    pub fn ca_key(&self) -> PathBuf {
        self.home(Role::Console).join("ca.key")
    }

    /// The first token for the REST API.
    pub fn admin_token(&self) -> PathBuf {
        self.root.join("admin.token")
    }

    /// The disk tier's folder, unless `disk.path` names another.
    pub fn disk(&self) -> PathBuf {
        self.root.join("disk")
    }

    pub fn snapshots(&self) -> PathBuf {
        self.root.join("snapshots")
    }

    /// A copy of the settings that are saved in the console, which every process reads at start.
    pub fn saved_settings(&self) -> PathBuf {
        self.root.join("settings.json")
    }

    pub fn database(&self) -> PathBuf {
        self.home(Role::Console).join("larder.db")
    }

    /// The past figures, apart from the database so that losing them costs nothing else.
    pub fn history(&self) -> PathBuf {
        self.home(Role::Console).join("history.db")
    }

    /// The gateway's certificate chain and key: one file, so that they change together.
    pub fn gateway_pem(&self) -> PathBuf {
        self.home(Role::Gateway).join("server.pem")
    }

    /// The console's certificate chain and key.
    pub fn console_pem(&self) -> PathBuf {
        self.home(Role::Console).join("server.pem")
    }

    /// The last desired state that the gateway applied.
    pub fn gateway_state(&self) -> PathBuf {
        self.home(Role::Gateway).join("state.json")
    }

    /// When each credential last logged in, as of the gateway's last stop.
    pub fn gateway_uses(&self) -> PathBuf {
        self.home(Role::Gateway).join("uses.json")
    }

    /// The last desired state that the dataplane applied.
    pub fn dataplane_state(&self) -> PathBuf {
        self.home(Role::Dataplane).join("state.json")
    }

    /// Counts the dataplane's starts, and tells how the last one ended.
    pub fn dataplane_runs(&self) -> PathBuf {
        self.home(Role::Dataplane).join("runs.json")
    }

    /// Where the gateway listens for the console.
    pub fn gateway_control(&self) -> Socket {
        self.socket(Role::Gateway, "control.sock")
    }

    /// Where the dataplane listens for the console.
    pub fn dataplane_control(&self) -> Socket {
        self.socket(Role::Dataplane, "control.sock")
    }

    /// Where the dataplane listens for the console's requests about snapshots.
    pub fn dataplane_snapshots(&self) -> Socket {
        self.socket(Role::Dataplane, "snapshots.sock")
    }

    /// Where the dataplane listens for the gateway.
    pub fn dataplane_handoff(&self) -> Socket {
        self.socket(Role::Dataplane, "handoff.sock")
    }

    /// Claims a role in this folder. The binary does so before it runs the role.
    pub fn lock(&self, role: Role) -> Result<RoleLock, FolderError> {
        let path = self.home(role).join(format!("{role}.lock"));
        let file = File::options()
            .create(true)
            .append(true)
            .mode(0o600)
            .open(&path)
            .map_err(|cause| FolderError::unusable(path.clone(), cause))?;
        match file.try_lock() {
            Ok(()) => Ok(RoleLock { _file: file }),
            Err(TryLockError::WouldBlock) => {
                Err(FolderError::InUse { root: self.root.clone(), role })
            }
            Err(TryLockError::Error(cause)) => Err(FolderError::unusable(path, cause)),
        }
    }

    fn socket(&self, owner: Role, name: &'static str) -> Socket {
        Socket::new(owner, self.home(owner), name)
    }
}

/// Holds a role until it is dropped or the process ends, however it ends.
#[derive(Debug)]
#[must_use]
pub struct RoleLock {
    _file: File,
}

/// Why a process cannot use the state folder.
#[derive(Debug, thiserror::Error)]
pub enum FolderError {
    #[error("cannot use {}: {cause}; give --dir a folder that this user can write to", path.display())]
    Unusable { path: PathBuf, cause: io::Error },
    #[error("a Larder {role} is already running in {}; stop it, or choose another --dir", root.display())]
    InUse { root: PathBuf, role: Role },
}

impl FolderError {
    fn unusable(path: PathBuf, cause: io::Error) -> Self {
        // Making a folder says "File exists" when a file is in the way.
        let cause = match cause.kind() {
            ErrorKind::AlreadyExists => ErrorKind::NotADirectory.into(),
            _ => cause,
        };
        Self::Unusable { path, cause }
    }
}
