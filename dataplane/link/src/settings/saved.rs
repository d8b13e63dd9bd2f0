//! The layer that the console keeps. It ranks just above the defaults.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Choices, KEYS, Key, Settings, SettingsError, Source};
use crate::folder::StateFolder;
use crate::stored::{self, StoredError};

/// The text of each value that was saved in the console, by the name of its key.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Saved {
    pub values: BTreeMap<String, String>,
}

impl Saved {
    /// Reads the copy that lets a process start without the console.
    pub fn load(folder: &StateFolder) -> Result<Self, StoredError> {
        let path = folder.saved_settings();
        // What is wrong with the folder itself is reported when it is made.
        if !path.is_file() {
            return Ok(Self::default());
        }
        Ok(stored::load(&path)?.unwrap_or_default())
    }

    pub fn store(&self, folder: &StateFolder) -> Result<(), StoredError> {
        // The other two processes may be other users, and no setting is a secret.
        stored::save_with_mode(&folder.saved_settings(), self, stored::PUBLIC)
    }

    pub fn get(&self, key: &Key) -> Option<&str> {
        self.values.get(key.name).map(String::as_str)
    }

    /// Parses every value, also one that a higher layer would hide.
    pub fn check(&self) -> Result<(), SettingsError> {
        Settings::from_choices(Choices::default().over(self, |_| true)).map(drop)
    }
}

impl Settings {
    /// What a start would use, with `saved` as the console's layer.
    pub fn with_saved(&self, saved: &Saved) -> Result<Self, SettingsError> {
        Self::from_choices(self.choices.clone().over(saved, |_| true))
    }

    /// What a process that started with these settings uses once it has been sent `saved`.
    pub fn with_live(&self, saved: &Saved) -> Result<Self, SettingsError> {
        Self::from_choices(self.choices.clone().over(saved, Key::is_live))
    }
}

impl Choices {
    /// Replaces the console's layer in the keys that are `wanted`.
    fn over(mut self, saved: &Saved, wanted: impl Fn(&Key) -> bool) -> Self {
        for key in KEYS.iter().filter(|key| wanted(key) && !key.is_for_host()) {
            if self.get(key).1.outranks_console() {
                continue;
            }
            match saved.get(key) {
                Some(text) => self.0.insert(key.name.into(), (text.into(), Source::Console)),
                None => self.0.remove(key.name),
            };
        }
        self
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    fn saved(pairs: &[(&str, &str)]) -> Saved {
        Saved { values: pairs.iter().map(|(key, text)| ((*key).into(), (*text).into())).collect() }
    }

    #[test]
    fn a_running_process_takes_only_the_live_keys_that_nothing_overrides() {
        let started = Settings::from_overrides(&["limits.login_attempts=9"]).unwrap();
        let started = started.with_saved(&saved(&[("limits.idle_timeout", "1h")])).unwrap();
        let later = saved(&[
            ("limits.login_attempts", "2"),
            ("limits.script_time", "1s"),
            ("limits.max_key", "10"),
        ]);
        let limits = started.with_live(&later).unwrap().limits;
        assert_eq!((limits.login_attempts, limits.max_key), (9, 64 << 10));
        assert_eq!((limits.script_time, limits.idle_timeout), (Duration::from_secs(1), None));
        assert_eq!(started.with_saved(&later).unwrap().limits.max_key, 10);
    }

    #[test]
    fn format_1_is_read_without_what_is_unknown_or_for_the_host() {
        let dir = tempfile::tempdir().unwrap();
        let fixture = r#"{"format":1,"values":
            {"cache.memory":"2GiB","later.key":"1","tls.certificate":"own.pem"}}"#;
        std::fs::write(dir.path().join("settings.json"), fixture).unwrap();
        let saved = Saved::load(&StateFolder::at(&dir)).unwrap();
        let settings = Settings::from_overrides(&[""; 0]).unwrap().with_saved(&saved).unwrap();
        assert_eq!((settings.cache.memory, settings.tls.certificate), (2 << 30, None));
    }
}
