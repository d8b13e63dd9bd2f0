//! One tenant's files: `snapshots/ID-TENANT/NAME.snap`.

use std::fs::{self, DirBuilder, DirEntry, File};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;

use larder_engine::internal::snapshot::{DRAFT_PREFIX, Draft, Reader, sync_folder};
use larder_link::ids::UnixMillis;
use larder_link::snapshots::{Details, Name};

use super::Error;
use crate::tenant::Tenant;

const SUFFIX: &str = ".snap";
/// An empty file, which keeps the start-up snapshot from being loaded at start.
const OUTDATED: &str = "startup.outdated";
/// How the name of a deleted tenant's folder starts, until it is removed.
const DELETED: &str = ".deleted-";

pub struct Shelf<'a> {
    root: &'a Path,
    folder: PathBuf,
}

/// What a tenant's named snapshots may come to together.
#[derive(Clone, Copy)]
pub struct Bounds {
    pub count: usize,
    pub bytes: u64,
}

/// A snapshot that is being written, and refuses to outgrow its room.
pub struct Incoming {
    draft: Draft,
    name: Name,
    room: u64,
    bounds: Bounds,
}

impl<'a> Shelf<'a> {
    /// The id is in the folder's name because names are used again, and the name because a new
    /// database of the console's would use the ids again.
    pub fn of(tenant: &Tenant, root: &'a Path) -> Self {
        Self { root, folder: root.join(tenant.folder_name()) }
    }

    pub fn path(&self, name: &Name) -> PathBuf {
        self.folder.join(format!("{name}{SUFFIX}"))
    }

    pub fn open(&self, name: &Name) -> Result<File, Error> {
        File::open(self.path(name)).map_err(|error| absent(error, name))
    }

    /// In the order of their names.
    pub fn list(&self) -> Result<Vec<Details>, Error> {
        let mut list = Vec::new();
        for (name, _) in self.sizes()? {
            match self.open(&name) {
                Ok(file) => list.push(describe(name, &file)?),
                Err(Error::NoSnapshot(_)) => {}
                Err(error) => return Err(error),
            }
        }
        list.sort_unstable_by(|a, b| a.name.cmp(&b.name));
        Ok(list)
    }

    /// The start-up snapshot is bounded by the tenant's memory alone, so it always has room.
    pub fn begin(&self, name: &Name, bounds: Bounds) -> Result<Incoming, Error> {
        let mut room = u64::MAX;
        if !name.is_startup() {
            let mut others = self.sizes()?;
            let replaces = others.iter().any(|(other, _)| other == name);
            others.retain(|(other, _)| other != name && !other.is_startup());
            if others.len() >= bounds.count && !replaces {
                return Err(Error::TooMany(bounds.count));
            }
            room = bounds.bytes.saturating_sub(others.iter().map(|(_, bytes)| bytes).sum());
        }
        if !self.folder.is_dir() {
            DirBuilder::new().recursive(true).mode(0o700).create(&self.folder)?;
            sync_folder(self.root)?;
        }
        Ok(Incoming { draft: Draft::new_in(&self.folder)?, name: name.clone(), room, bounds })
    }

    /// Returns once it is durable under its name.
    pub fn commit(&self, Incoming { draft, name, .. }: Incoming) -> io::Result<()> {
        draft.commit(&self.path(&name))
    }

    pub fn delete(&self, name: &Name) -> Result<(), Error> {
        fs::remove_file(self.path(name)).map_err(|error| absent(error, name))?;
        Ok(sync_folder(&self.folder)?)
    }

    /// `None` if there is no start-up snapshot.
    pub fn startup_size(&self) -> Option<u64> {
        match fs::metadata(self.path(&Name::startup())) {
            Ok(metadata) => Some(metadata.len()),
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            // Whoever opens it will report the cause.
            Err(_) => Some(0),
        }
    }

    pub fn is_outdated(&self) -> bool {
        self.folder.join(OUTDATED).exists()
    }

    pub fn mark_outdated(&self) -> io::Result<()> {
        match File::create(self.folder.join(OUTDATED)) {
            // Without a folder there is no snapshot.
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            created => created.and_then(|_| sync_folder(&self.folder)),
        }
    }

    pub fn unmark(&self) -> io::Result<()> {
        if self.is_outdated() {
            fs::remove_file(self.folder.join(OUTDATED))?;
            sync_folder(&self.folder)?;
        }
        Ok(())
    }

    /// Takes the folder away at once, and gives the path under which it is left to be removed.
    pub fn discard(&self) -> io::Result<Option<PathBuf>> {
        let remains = self.root.join(format!("{DELETED}{:016x}", rand::random::<u64>()));
        match fs::rename(&self.folder, &remains) {
            Ok(()) => Ok(Some(remains)),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            // A rename can need room on the disk, which a removal does not.
            Err(_) => fs::remove_dir_all(&self.folder).map(|()| None),
        }
    }

    fn sizes(&self) -> io::Result<Vec<(Name, u64)>> {
        let size = |entry: &DirEntry| {
            let name = entry.file_name().to_str()?.strip_suffix(SUFFIX)?.parse().ok()?;
            Some((name, entry.metadata().ok()?.len()))
        };
        Ok(entries(&self.folder)?.iter().filter_map(size).collect())
    }
}

impl Incoming {
    pub fn file(&self) -> &File {
        self.draft.file()
    }
}

impl Write for Incoming {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.draft.written() + bytes.len() as u64 > self.room {
            return Err(io::Error::other(Error::TooLarge(self.bounds.bytes)));
        }
        self.draft.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.draft.flush()
    }
}

/// Reads both ends of the file, and leaves its position anywhere.
pub fn describe(name: Name, file: &File) -> io::Result<Details> {
    let metadata = file.metadata()?;
    let (created, items, problem) = match Reader::open(file).map(|reader| reader.summary()) {
        Ok(summary) => (summary.created, summary.items, None),
        Err(error) => {
            let written = metadata.modified()?.duration_since(UNIX_EPOCH).unwrap_or_default();
            (written.as_millis() as u64, None, Some(error.to_string()))
        }
    };
    // An upload may claim any time, and a reader of the list has to be able to write it as a date.
    let created = UnixMillis(created).min(UnixMillis::now());
    Ok(Details { name, bytes: metadata.len(), created, items, problem })
}

/// Removes what a crash has left: drafts, and the folders of deleted tenants.
pub fn clear_leftovers(root: &Path) -> io::Result<()> {
    let starts = |entry: &DirEntry, prefix: &str| {
        entry.file_name().as_encoded_bytes().starts_with(prefix.as_bytes())
    };
    let clear = |folder: &DirEntry| {
        if starts(folder, DELETED) {
            return fs::remove_dir_all(folder.path());
        }
        let files = entries(&folder.path())?;
        let mut drafts = files.iter().filter(|file| starts(file, DRAFT_PREFIX));
        drafts.try_for_each(|draft| fs::remove_file(draft.path()))
    };
    // One that fails does not keep the others from being cleared.
    let folders = entries(root)?;
    let cleared = folders.iter().filter(|entry| entry.path().is_dir()).map(clear);
    Vec::from_iter(cleared).into_iter().collect()
}

fn entries(folder: &Path) -> io::Result<Vec<DirEntry>> {
    match fs::read_dir(folder) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(Vec::new()),
        entries => entries?.collect(),
    }
}

fn absent(error: io::Error, name: &Name) -> Error {
    match error.kind() {
        ErrorKind::NotFound => Error::NoSnapshot(name.clone()),
        _ => error.into(),
    }
}
