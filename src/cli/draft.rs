//! A file that a command writes: private, and under its name only once it is whole.

use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::interrupt;

const CHUNK: usize = 256 << 10;

/// It is removed if it is dropped before [`Draft::keep`].
pub struct Draft {
    file: NamedTempFile,
    path: PathBuf,
    replaces: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{} exists already; choose another name, or replace it with --force", .0.display())]
    Exists(PathBuf),
    #[error("{} is not a plain file; name a file to write", .0.display())]
    NotFile(PathBuf),
    #[error("cannot write {}: {cause}", path.display())]
    Write { path: PathBuf, cause: io::Error },
    #[error("the download broke off, and nothing was written: {0}")]
    Broken(io::Error),
    #[error("stopped; nothing was written")]
    Interrupted,
}

impl Draft {
    /// It catches Ctrl-C, so it must come before any other thread.
    pub fn begin(path: &Path, replaces: bool) -> Result<Self, Error> {
        let failed = |cause| Error::Write { path: path.to_owned(), cause };
        match path.metadata() {
            Ok(found) if !found.is_file() => return Err(Error::NotFile(path.to_owned())),
            Ok(_) if !replaces => return Err(Error::Exists(path.to_owned())),
            _ => {}
        }
        interrupt::catch().map_err(failed)?;
        let whole = std::path::absolute(path).map_err(failed)?;
        let file = NamedTempFile::with_prefix_in(".larder-", whole.parent().unwrap_or(&whole));
        // The error would name the draft, of which the user knows nothing.
        let file = file.map_err(|error| failed(error.kind().into()))?;
        Ok(Self { file, path: path.to_owned(), replaces })
    }

    /// Gives the number of bytes.
    pub fn fill(&mut self, mut from: impl Read) -> Result<u64, Error> {
        let (mut buffer, mut bytes) = (vec![0; CHUNK], 0);
        while !interrupt::is_asked() {
            match from.read(&mut buffer).map_err(Error::Broken)? {
                0 => return Ok(bytes),
                count => {
                    let written = self.file.as_file().write_all(&buffer[..count]);
                    written.map_err(|cause| Error::Write { path: self.path.clone(), cause })?;
                    bytes += count as u64;
                }
            }
        }
        Err(Error::Interrupted)
    }

    pub fn keep(self) -> Result<(), Error> {
        let Self { file, path, replaces } = self;
        let kept = file.as_file().sync_all().and_then(|()| match replaces {
            true => Ok(file.persist(&path)?),
            false => Ok(file.persist_noclobber(&path)?),
        });
        match kept {
            Ok(_) => Ok(()),
            Err(cause) if cause.kind() == ErrorKind::AlreadyExists => Err(Error::Exists(path)),
            Err(cause) => Err(Error::Write { path, cause }),
        }
    }
}
