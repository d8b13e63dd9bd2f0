//! The settings that the console started with, and its copy of the saved ones for the next start.

use larder_link::folder::StateFolder;
use larder_link::ids::Revision;
use larder_link::logging;
use larder_link::settings::{Saved, Settings};
use parking_lot::Mutex;

use crate::store::Desired;

pub struct Configuration {
    pub started: Settings,
    folder: StateFolder,
    /// The newest state that was followed, and what the copy is known to hold.
    followed: Mutex<(Revision, Option<Saved>)>,
}

impl Configuration {
    pub fn new(started: &Settings, folder: &StateFolder) -> Self {
        let followed = Mutex::new((Revision::default(), None));
        Self { started: started.clone(), folder: folder.clone(), followed }
    }

    /// Takes the settings of a state that was committed. False if the copy could not be written:
    /// the next commit tries again.
    pub fn follow(&self, desired: &Desired) -> bool {
        let (saved, (revision, copied)) = (&desired.settings, &mut *self.followed.lock());
        if desired.revision < *revision {
            return true;
        }
        *revision = desired.revision;
        if copied.as_ref() == Some(saved) {
            return true;
        }
        if let Ok(now) = self.started.with_live(saved) {
            logging::set_level(now.log.level);
        }
        let is_there = Saved::load(&self.folder).is_ok_and(|there| there == *saved);
        let written = if is_there { Ok(()) } else { saved.store(&self.folder) };
        if let Err(error) = &written {
            tracing::error!(%error, "the next start would not have the newest saved settings");
        }
        *copied = written.is_ok().then(|| saved.clone());
        copied.is_some()
    }
}
