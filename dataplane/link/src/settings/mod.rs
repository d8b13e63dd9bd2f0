//! The settings that every process shares.
//!
//! `table` declares each key once. `layers` gathers what the user chose, and the parsers in
//! `values` and [`crate::units`] turn that text into the typed fields of [`Settings`].

mod layers;
mod listeners;
mod live;
pub mod memory;
mod saved;
mod table;
#[cfg(test)]
mod tests;
mod values;

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

pub use listeners::Entrance;
pub use live::{Live, LiveError};
pub use saved::Saved;
pub use table::{
    Cache, Dataplane, Disk, KEYS, Limits, Listen, Log, Settings, Shutdown, Snapshot, Tls,
};
pub use values::{
    DiskIo, Endpoint, HugePages, IoDriver, LogFormat, ReceiveMode, ZeroCopy, cpu_list,
};

use crate::stored::StoredError;
use crate::text::TextError;

impl Settings {
    /// Reads the layers. Later wins: defaults, `config`, the environment, `overrides` (`KEY=VALUE`).
    pub fn load(config: Option<&Path>, overrides: &[String]) -> Result<Self, SettingsError> {
        let mut choices = Choices::default();
        if let Some(path) = config {
            choices.add_file(path)?;
        }
        choices.add_environment(std::env::vars_os())?;
        choices.add_overrides(overrides)?;
        Self::from_choices(choices)
    }

    /// The defaults and these `KEY=VALUE` pairs, whatever the environment holds.
    pub fn from_overrides(overrides: &[impl AsRef<str>]) -> Result<Self, SettingsError> {
        let mut choices = Choices::default();
        choices.add_overrides(overrides)?;
        Self::from_choices(choices)
    }

    /// Parses and checks choices, such as those that the supervisor hands to its children.
    pub fn from_choices(choices: Choices) -> Result<Self, SettingsError> {
        let mut settings = Self::parse(choices)?;
        if let Some(cpus) = &settings.dataplane.cpus
            && settings.is_auto("dataplane.workers")
        {
            settings.dataplane.workers = cpus.len();
        }
        settings.check_plain_tenant()?;
        if settings.tls.key.is_some() && settings.tls.certificate.is_none() {
            return Err(SettingsError::KeyAlone);
        }
        Ok(settings)
    }

    /// What the user chose, and where.
    pub fn choices(&self) -> &Choices {
        &self.choices
    }

    /// Every key, with the text of its value and where that came from.
    pub fn entries(&self) -> impl Iterator<Item = (&'static Key, &str, &Source)> {
        KEYS.iter().map(|key| {
            let (text, source) = self.choices.get(key);
            (key, text, source)
        })
    }

    /// Whether the value of the key called `name` was left to Larder.
    pub fn is_auto(&self, name: &str) -> bool {
        Key::named(name).is_some_and(|key| self.choices.get(key).0.eq_ignore_ascii_case("auto"))
    }

    fn check_plain_tenant(&self) -> Result<(), SettingsError> {
        let listen = &self.listen;
        if listen.plain_tenant.is_none() || listen.force_plain_tenant {
            return Ok(());
        }
        for entrance in listen.entrances().filter(|it| !it.is_tls && !it.port.is_probe()) {
            if let Endpoint::Tcp(address) = entrance.endpoint
                && !address.ip().to_canonical().is_loopback()
            {
                return Err(SettingsError::PlainTenantExposed(address));
            }
        }
        Ok(())
    }
}

/// One row of the table of settings.
#[derive(Debug)]
pub struct Key {
    /// `section.key`.
    pub name: &'static str,
    /// The default, as a user would write it.
    pub default: &'static str,
    doc: &'static str,
}

impl Key {
    /// Finds a key, in any letter case.
    pub fn named(name: &str) -> Option<&'static Self> {
        KEYS.iter().find(|key| key.name.eq_ignore_ascii_case(name))
    }

    /// What the key means, in a sentence or two of Markdown.
    pub fn help(&self) -> &'static str {
        self.doc.trim()
    }

    /// Whether a value that is saved in the console applies without a restart.
    pub fn is_live(&self) -> bool {
        table::LIVE.contains(&self.name)
    }

    /// Whether only a file, a variable or a flag can set it.
    pub fn is_for_host(&self) -> bool {
        table::FOR_HOST.contains(&self.name)
    }
}

/// The values that the user gave, as text, by the name of their key.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Choices(BTreeMap<String, (String, Source)>);

impl Choices {
    fn get(&self, key: &Key) -> (&str, &Source) {
        match self.0.get(key.name) {
            Some((text, source)) => (text, source),
            None => (key.default, &Source::Default),
        }
    }

    fn parse<T>(
        &self,
        name: &'static str,
        parser: impl Fn(&str) -> Result<T, String>,
    ) -> Result<T, SettingsError> {
        let (text, origin) = self.get(Key::named(name).expect("the table names its own keys"));
        parser(text).map_err(|reason| SettingsError::BadValue {
            origin: origin.clone(),
            key: name,
            text: text.to_owned(),
            reason,
        })
    }
}

/// Where a value came from.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Source {
    Default,
    File { path: String, line: usize },
    Environment(String),
    CommandLine,
    Console,
}

impl Source {
    pub fn outranks_console(&self) -> bool {
        !matches!(self, Self::Default | Self::Console)
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Default => f.write_str("default"),
            Self::File { path, line } => write!(f, "{path}, line {line}"),
            Self::Environment(variable) => f.write_str(variable),
            Self::CommandLine => f.write_str("--set"),
            Self::Console => f.write_str("saved in the console"),
        }
    }
}

/// Why the settings cannot be used. Each is one line that says what to change.
#[derive(Debug, thiserror::Error)]
pub enum SettingsError {
    #[error("cannot read the settings file {}: {cause}", path.display())]
    Unreadable { path: PathBuf, cause: TextError },
    #[error("{origin}: {reason}")]
    Syntax { origin: Source, reason: String },
    #[error("{origin}: unknown setting {name:?}; the nearest known one is {nearest}")]
    UnknownKey { origin: Source, name: String, nearest: &'static str },
    #[error("{origin}: {key} cannot be {text:?}: {reason}")]
    BadValue { origin: Source, key: &'static str, text: String, reason: String },
    #[error(
        "listen.plain_tenant would let anyone who reaches {0} in without a login: \
         listen on loopback or a Unix socket, or set listen.force_plain_tenant=true"
    )]
    PlainTenantExposed(std::net::SocketAddr),
    #[error("tls.key is set, so tls.certificate must be too")]
    KeyAlone,
    #[error(transparent)]
    Saved(#[from] StoredError),
}
