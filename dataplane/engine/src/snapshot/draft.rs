//! A file that takes its name only once it is whole and durable.

use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

/// How the names of drafts start. A crash leaves them behind.
pub const DRAFT_PREFIX: &str = ".draft-";
/// The disk is set to work after each so many bytes, so that little is left for the sync.
const WRITE_BEHIND: u64 = 4 << 20;

/// Only its owner may read it. It is removed if it is dropped.
pub struct Draft {
    file: NamedTempFile,
    folder: PathBuf,
    written: u64,
    handed_over: u64,
}

impl Draft {
    pub fn new_in(folder: &Path) -> io::Result<Self> {
        // The crate's own errors would name the path, which is not for every caller to see.
        let file = tempfile::Builder::new().prefix(DRAFT_PREFIX).make_in(folder, |path| {
            use std::os::unix::fs::OpenOptionsExt;
            File::options().read(true).write(true).create_new(true).mode(0o600).open(path)
        })?;
        Ok(Self { file, folder: folder.to_owned(), written: 0, handed_over: 0 })
    }

    /// In the folder of `path`.
    pub fn beside(path: &Path) -> io::Result<Self> {
        Self::new_in(std::path::absolute(path)?.parent().ok_or(ErrorKind::IsADirectory)?)
    }

    pub fn file(&self) -> &File {
        self.file.as_file()
    }

    pub fn written(&self) -> u64 {
        self.written
    }

    /// Returns once it is on the disk, in the place of any file at `path`, which is in its folder.
    pub fn commit(self, path: &Path) -> io::Result<()> {
        self.file().sync_all()?;
        self.file.persist(path)?;
        sync_folder(&self.folder)
    }
}

impl Write for Draft {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.file().write(bytes)?;
        self.written += count as u64;
        let waiting = self.written - self.handed_over;
        if waiting >= WRITE_BEHIND {
            start_writing(self.file(), self.handed_over, waiting);
            self.handed_over = self.written;
        }
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// On dirty pages this advice starts the writing, and does not wait for it.
#[cfg(target_os = "linux")]
fn start_writing(file: &File, start: u64, len: u64) {
    use nix::fcntl::{PosixFadviseAdvice::POSIX_FADV_DONTNEED, posix_fadvise};
    let _ = posix_fadvise(file, start.cast_signed(), len.cast_signed(), POSIX_FADV_DONTNEED);
}

#[cfg(not(target_os = "linux"))]
fn start_writing(_: &File, _: u64, _: u64) {}

/// Makes the names in a folder durable.
pub fn sync_folder(folder: &Path) -> io::Result<()> {
    File::open(folder)?.sync_all()
}
