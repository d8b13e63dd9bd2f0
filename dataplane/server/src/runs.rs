//! Numbers the dataplane's starts, and remembers whether the last run ended cleanly.

use std::path::PathBuf;

use larder_link::ids::UnixMillis;
use larder_link::stored;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

/// One life of the dataplane.
#[derive(Debug)]
pub struct Run {
    /// One more than the last run's. If the count was lost or cannot be kept, it is the time in
    /// milliseconds instead: higher than every earlier number, and the successor of none.
    pub number: u64,
    /// False after a crash, and whenever that cannot be ruled out, as at the first start.
    pub follows_clean_end: bool,
    path: PathBuf,
    /// What the next start is told that this one's number was.
    recorded: Mutex<u64>,
}

#[derive(Serialize, Deserialize)]
struct Record {
    run: u64,
    ended_cleanly: bool,
}

impl Run {
    /// Counts this start, durably. A disk that fails does not keep the cache from starting.
    pub fn begin(path: PathBuf) -> Self {
        let last = stored::load::<Record>(&path).unwrap_or_else(|error| {
            tracing::warn!(%error, "cannot tell how the last run ended; taking it for a crash");
            None
        });
        let unrelated = UnixMillis::now().0;
        let number = last.as_ref().map_or(unrelated, |last| last.run.saturating_add(1));
        let mut run = Self {
            number,
            recorded: Mutex::new(number),
            follows_clean_end: last.is_some_and(|last| last.ended_cleanly),
            path,
        };
        if !run.record(false) {
            // This takes no room, and keeps the next start from trusting the old record.
            let _ = std::fs::remove_file(&run.path);
            run.number = unrelated.max(run.number.saturating_add(1));
            run.recorded = Mutex::new(run.number);
        }
        tracing::debug!(run.number, run.follows_clean_end, "counted this start");
        run
    }

    /// Makes sure that the next start's number is not this one's successor.
    pub fn leave_gap(&self) {
        *self.recorded.lock() = self.number.saturating_add(1);
        if !self.record(false) {
            let _ = std::fs::remove_file(&self.path);
        }
    }

    /// Call it last, when all that outlives the process is durable and current.
    pub fn end_cleanly(&self) {
        self.record(true);
    }

    fn record(&self, ended_cleanly: bool) -> bool {
        let run = self.recorded.lock();
        let saved = stored::save(&self.path, &Record { run: *run, ended_cleanly });
        saved
            .inspect_err(|error| tracing::error!(%error, "the next start will assume a crash"))
            .is_ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn starts_are_counted_and_a_lost_count_leaves_a_gap() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("runs.json");
        let begin = || Run::begin(path.clone());
        std::fs::write(&path, r#"{"format":1,"run":7,"ended_cleanly":true}"#).unwrap();
        assert!(matches!(begin(), Run { number: 8, follows_clean_end: true, .. }));
        let after_crash = begin();
        assert!(matches!(after_crash, Run { number: 9, follows_clean_end: false, .. }));
        after_crash.end_cleanly();
        assert!(matches!(begin(), Run { number: 10, follows_clean_end: true, .. }));

        std::fs::write(&path, "damaged").unwrap();
        assert!(matches!(begin(), Run { number: 12.., follows_clean_end: false, .. }));
    }
}
