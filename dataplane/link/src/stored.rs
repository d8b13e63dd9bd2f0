//! Files that survive a crash whole: a reader sees the old contents or the new, never a mix.

use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

/// The mode of a file that only its owner may read.
pub const PRIVATE: u32 = 0o600;
/// The mode of a file that anyone may read.
pub const PUBLIC: u32 = 0o644;

/// The version of the JSON files that this build writes, and the newest that it reads.
const FORMAT: u32 = 1;

/// Replaces the file at `path`, and returns once the change is on the disk.
pub fn write(path: &Path, contents: &[u8], mode: u32) -> Result<(), StoredError> {
    replace(path, contents, mode)
        .map_err(|cause| StoredError::Write { path: path.to_owned(), cause })
}

/// Writes a secret. In a folder that is set up to share its files with its group (mode 2770),
/// that group may read it: so the console gives the key to a gateway that is another user.
pub fn write_for_folder(path: &Path, contents: &[u8]) -> Result<(), StoredError> {
    let folder = path.parent().and_then(|folder| folder.metadata().ok());
    let is_shared = folder.is_some_and(|folder| folder.permissions().mode() & 0o7777 == 0o2770);
    write(path, contents, if is_shared { 0o640 } else { PRIVATE })
}

/// Stores a struct in a private file, as `{"format":1,...its fields}`.
pub fn save<T: Serialize>(path: &Path, value: &T) -> Result<(), StoredError> {
    save_with_mode(path, value, PRIVATE)
}

pub(crate) fn save_with_mode<T: Serialize>(
    path: &Path,
    value: &T,
    mode: u32,
) -> Result<(), StoredError> {
    #[derive(Serialize)]
    struct Versioned<'a, T> {
        format: u32,
        #[serde(flatten)]
        value: &'a T,
    }
    let versioned = Versioned { format: FORMAT, value };
    let json = serde_json::to_vec(&versioned)
        .map_err(|cause| StoredError::Write { path: path.to_owned(), cause: cause.into() })?;
    write(path, &json, mode)
}

/// Reads what [`save`] stored. `None` means that there is no such file.
pub fn load<T: DeserializeOwned>(path: &Path) -> Result<Option<T>, StoredError> {
    #[derive(Deserialize)]
    struct Header {
        format: u32,
    }
    let path = path.to_owned();
    let json = match fs::read(&path) {
        Ok(json) => json,
        Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(None),
        Err(cause) => return Err(StoredError::Read { path, cause }),
    };
    let parsed = match serde_json::from_slice(&json) {
        Ok(Header { format }) if format > FORMAT => {
            return Err(StoredError::Newer { path, format });
        }
        Ok(_) => serde_json::from_slice(&json).map(Some),
        Err(cause) => Err(cause),
    };
    parsed.map_err(|cause| StoredError::Damaged { path, cause })
}

fn replace(path: &Path, contents: &[u8], mode: u32) -> io::Result<()> {
    let path = std::path::absolute(path)?;
    let folder = path.parent().ok_or(ErrorKind::IsADirectory)?;
    // Private from its first moment, and removed again if a step fails.
    let mut draft = tempfile::NamedTempFile::new_in(folder)?;
    draft.write_all(contents)?;
    draft.as_file().set_permissions(Permissions::from_mode(mode))?;
    draft.as_file().sync_all()?;
    draft.persist(&path)?;
    File::open(folder)?.sync_all()
}

/// Why a file could not be stored or loaded.
#[derive(Debug, thiserror::Error)]
pub enum StoredError {
    #[error("cannot write {}: {cause}", path.display())]
    Write { path: PathBuf, cause: io::Error },
    #[error("cannot read {}: {cause}", path.display())]
    Read { path: PathBuf, cause: io::Error },
    #[error("{} is damaged ({cause}); delete it, and the console will send the state again", path.display())]
    Damaged { path: PathBuf, cause: serde_json::Error },
    #[error("{} has format {format}, and this version reads up to {FORMAT}; run a newer Larder", path.display())]
    Newer { path: PathBuf, format: u32 },
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ids::Revision;
    use crate::state::DataplaneState;

    const FORMAT_1: &str = r#"{"format":1,"revision":7,"tenants":[]}"#;

    #[test]
    fn format_1_is_written_and_read() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("state.json");
        assert_eq!(load::<DataplaneState>(&path).unwrap(), None);

        let state = DataplaneState { revision: Revision(7), tenants: Vec::new() };
        write(&path, b"older and readable by all", PUBLIC).unwrap();
        save(&path, &state).unwrap();
        assert_eq!(fs::read_to_string(&path).unwrap(), FORMAT_1);
        assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, PRIVATE);
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
        assert_eq!(load(&path).unwrap(), Some(state));
    }

    #[test]
    fn a_newer_format_is_told_from_damage() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let error_for = |json: &str| {
            fs::write(&file, json).unwrap();
            load::<DataplaneState>(file.path()).unwrap_err()
        };
        assert!(matches!(error_for(r#"{"format":2}"#), StoredError::Newer { format: 2, .. }));
        for length in 0..FORMAT_1.len() {
            assert!(matches!(error_for(&FORMAT_1[..length]), StoredError::Damaged { .. }));
        }
    }
}
