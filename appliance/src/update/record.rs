//! The record of the last update, and the copy of the state that is kept while it is on trial.
//! The power may fail between any two steps here, and the next boot then repeats them.

use std::fs;
use std::path::{Path, PathBuf};

use larder_console::appliance::{Outcome, Update};
use larder_link::folder::StateFolder;
use larder_link::stored;
#[cfg(target_os = "linux")]
use nix::unistd::syncfs;

use crate::error::{Doing, Result};
use crate::{host, paths};

pub struct History {
    state: StateFolder,
    record: PathBuf,
    kept: PathBuf,
}

impl History {
    pub fn here() -> Self {
        Self::at(Path::new(paths::STATE), Path::new(paths::HOME))
    }

    fn at(state: &Path, home: &Path) -> Self {
        let state = StateFolder::at(state);
        Self { state, record: home.join("update.json"), kept: home.join("kept") }
    }

    pub fn last(&self) -> Result<Option<Update>> {
        Ok(stored::load(&self.record)?)
    }

    pub(super) fn begin(&self, from: &str, to: &str) -> Result<()> {
        host::remove_folder(&self.kept)?;
        let update = Update { from: from.into(), to: to.into(), outcome: Outcome::Pending };
        Ok(stored::save(&self.record, &update)?)
    }

    /// Forgets an update that could not be written. A record that stays is settled at the next boot.
    pub(super) fn abandon(&self) {
        let _ = fs::remove_file(&self.record);
    }

    /// Does what a pending update needs from a boot of `running`. Gives the update if that ended it.
    pub(super) fn settle(&self, running: &str, is_on_trial: bool) -> Result<Option<Update>> {
        let Some(mut update) = self.last()?.filter(|it| it.outcome == Outcome::Pending) else {
            return host::remove_folder(&self.kept).map(|()| None);
        };
        update.outcome = match (update.to == running, is_on_trial) {
            (true, true) => return self.keep().map(|()| None),
            (true, false) => Outcome::Kept,
            (false, _) => self.restore().map(|()| Outcome::RolledBack)?,
        };
        stored::save(&self.record, &update)?;
        host::remove_folder(&self.kept).map(|()| Some(update))
    }

    /// Copies all but the disk tier. A snapshot's file never changes, so a link to it will do.
    fn keep(&self) -> Result<()> {
        if self.kept.exists() {
            return Ok(());
        }
        let doing = "keep a copy of the state";
        let draft = self.kept.with_extension("new");
        host::remove_folder(&draft)?;
        fs::create_dir(&draft).doing(doing)?;
        let (root, to) = (self.state.root().to_string_lossy(), draft.to_string_lossy());
        for entry in fs::read_dir(self.state.root()).doing(doing)? {
            let path = entry.doing(doing)?.path();
            if path != self.state.disk() {
                let options = if path == self.state.snapshots() { "-al" } else { "-a" };
                host::run(&["cp", options, &path.to_string_lossy(), &to])?;
            }
        }
        host::run(&["chown", "--reference", &root, &to])?;
        host::run(&["chmod", "--reference", &root, &to])?;
        rename_durably(&draft, &self.kept).doing(doing)
    }

    fn restore(&self) -> Result<()> {
        if !self.kept.exists() {
            return Ok(());
        }
        let doing = "bring back the state from before the update";
        let kept = StateFolder::at(&self.kept);
        if self.state.disk().exists() && !kept.disk().exists() {
            fs::rename(self.state.disk(), kept.disk()).doing(doing)?;
        }
        // The tier's files are good only with the count of the start that last opened them.
        if self.state.dataplane_runs().exists() {
            fs::rename(self.state.dataplane_runs(), kept.dataplane_runs()).doing(doing)?;
        }
        host::remove_folder(self.state.root())?;
        rename_durably(&self.kept, self.state.root()).doing(doing)
    }
}

fn rename_durably(from: &Path, to: &Path) -> std::io::Result<()> {
    let folder = fs::File::open(from)?;
    syncfs(&folder)?;
    fs::rename(from, to)?;
    Ok(syncfs(&folder)?)
}

#[cfg(not(target_os = "linux"))]
fn syncfs(_: &fs::File) -> nix::Result<()> {
    nix::unistd::sync();
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Version 2 is on trial, and has changed the state.
    fn on_trial(dir: &Path) -> History {
        let history = History::at(&dir.join("state"), dir);
        let state = StateFolder::create(dir.join("state")).unwrap();
        fs::create_dir(state.disk()).unwrap();
        for path in [state.database(), state.snapshots().join("a"), state.disk().join("a")] {
            fs::write(path, "old").unwrap();
        }
        let format_1 = r#"{"format":1,"from":"1","to":"2","outcome":"pending"}"#;
        fs::write(dir.join("update.json"), format_1).unwrap();
        assert_eq!(history.settle("2", true).unwrap(), None);
        fs::write(state.database(), "new").unwrap();
        fs::write(state.dataplane_runs(), "new").unwrap();
        fs::remove_file(state.snapshots().join("a")).unwrap();
        history
    }

    fn contents(History { state, .. }: &History) -> [String; 3] {
        [state.database(), state.snapshots().join("a"), state.disk().join("a")]
            .map(|path| fs::read_to_string(path).unwrap_or_default())
    }

    #[test]
    fn a_confirmed_boot_keeps_its_changes_for_good() {
        let dir = tempfile::tempdir().unwrap();
        let history = on_trial(dir.path());
        assert_eq!(history.settle("2", false).unwrap().unwrap().outcome, Outcome::Kept);
        assert!(!history.kept.exists());
        assert_eq!(history.settle("1", false).unwrap(), None);
        assert_eq!(contents(&history), ["new", "", "old"]);
    }

    #[test]
    fn the_old_version_gets_its_state_back_however_far_an_earlier_try_came() {
        for steps_done in 0..4 {
            let dir = tempfile::tempdir().unwrap();
            let history = on_trial(dir.path());
            // A second start on trial must not keep what the first one changed.
            history.settle("2", true).unwrap();
            if steps_done > 0 {
                fs::rename(history.state.disk(), history.kept.join("disk")).unwrap();
            }
            if steps_done > 1 {
                let runs = StateFolder::at(&history.kept).dataplane_runs();
                fs::rename(history.state.dataplane_runs(), runs).unwrap();
                fs::remove_dir_all(history.state.root()).unwrap();
            }
            if steps_done > 2 {
                fs::rename(&history.kept, history.state.root()).unwrap();
            }
            // Each boot makes the folders that are missing.
            fs::create_dir_all(history.state.disk()).unwrap();
            assert_eq!(history.settle("1", false).unwrap().unwrap().outcome, Outcome::RolledBack);
            assert_eq!(contents(&history), ["old"; 3]);
            assert_eq!(fs::read(history.state.dataplane_runs()).unwrap(), b"new");
            assert_eq!(history.last().unwrap().unwrap().outcome, Outcome::RolledBack);
        }
    }
}
