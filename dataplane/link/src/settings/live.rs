//! The settings of a running process, which follow what is saved in the console.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Mutex, OnceLock, PoisonError};

use super::{Limits, Saved, Settings, SettingsError};
use crate::logging;

/// The different sets of limits that one run of a process can take.
const MAX_SETS: usize = 4096;

/// A reader takes no lock and writes nothing. For that, each set of limits is kept to the end.
#[derive(Debug)]
pub struct Live {
    started: Settings,
    /// Filled from the front. Before the first change, `current` is past the end.
    sets: Box<[OnceLock<Box<Limits>>]>,
    current: AtomicUsize,
    /// What was last followed. The lock makes the changes take turns.
    followed: Mutex<Option<Saved>>,
}

#[derive(Debug, thiserror::Error)]
pub enum LiveError {
    #[error(transparent)]
    Settings(#[from] SettingsError),
    #[error("the limits have had {MAX_SETS} different values since the start; restart it")]
    Exhausted,
}

impl Live {
    pub fn new(started: &Settings) -> Self {
        Self {
            started: started.clone(),
            sets: (0..MAX_SETS).map(|_| OnceLock::new()).collect(),
            current: AtomicUsize::new(MAX_SETS),
            followed: Mutex::default(),
        }
    }

    #[inline]
    pub fn limits(&self) -> &Limits {
        let changed = self.sets.get(self.current.load(Acquire)).and_then(OnceLock::get);
        changed.map_or(&self.started.limits, |limits| limits)
    }

    /// Puts the live keys of `saved` in force, and says whether the limits have changed.
    pub fn follow(&self, saved: Saved) -> Result<bool, LiveError> {
        let mut followed = self.followed.lock().unwrap_or_else(PoisonError::into_inner);
        if followed.as_ref() == Some(&saved) {
            return Ok(false);
        }
        let Settings { limits, log, .. } = self.started.with_live(&saved)?;
        logging::set_level(log.level);
        let changed = limits != *self.limits();
        if changed {
            let holds = |set: &OnceLock<_>| {
                *set.get_or_init(|| Box::new(limits.clone())).as_ref() == limits
            };
            let index = self.sets.iter().position(holds).ok_or(LiveError::Exhausted)?;
            self.current.store(index, Release);
        }
        *followed = Some(saved);
        Ok(changed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn limits_that_come_back_take_no_new_place_and_a_bad_value_changes_nothing() {
        let live = Live::new(&Settings::from_overrides(&["cache.memory=1MiB"]).unwrap());
        let follow = |text: &str| {
            live.follow(Saved { values: [("limits.login_attempts".into(), text.into())].into() })
        };
        for attempts in [2, 3, 2, 3] {
            assert!(follow(&attempts.to_string()).unwrap());
            assert_eq!(live.limits().login_attempts, attempts);
        }
        assert!(!follow("3").unwrap());
        assert!(follow("0").is_err());
        assert_eq!(live.limits().login_attempts, 3);
        assert_eq!(live.sets.iter().filter_map(OnceLock::get).count(), 2);
    }
}
