//! Settings and their changes, as the API shows them.

use std::collections::BTreeSet;
use std::fmt;

use larder_link::settings::{Saved, Settings, Source};
use serde::Serialize;
use utoipa::ToSchema;

#[derive(Serialize, ToSchema)]
pub struct Config {
    /// The newest version of the saved settings, or 0.
    version: i64,
    settings: Vec<Setting>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = ChangedConfig)]
pub struct Changed {
    #[serde(flatten)]
    pub config: Config,
    pub changes: Vec<Change>,
}

#[derive(Serialize, ToSchema)]
struct Setting {
    key: &'static str,
    /// What it means. Backquotes mark code.
    help: &'static str,
    default: &'static str,
    /// What is in force.
    value: String,
    source: Layer,
    /// The file and line, the variable or the flag that `value` is from.
    origin: Option<String>,
    /// What is saved in the console.
    saved: Option<String>,
    /// Whether a file, a variable or a flag wins over what is saved.
    overridden: bool,
    /// Whether a change applies without a restart.
    live: bool,
    /// Whether the next start will use another value.
    restart_needed: bool,
    /// False for a key that is set on the host only.
    editable: bool,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = SettingSource)]
enum Layer {
    Default,
    Console,
    File,
    Environment,
    Flag,
}

impl Config {
    pub fn new(started: &Settings, version: i64, saved: &Saved) -> Self {
        // What no process would take leaves them as they were.
        let now = started.with_live(saved).unwrap_or_else(|_| started.clone());
        let settings = now.entries().map(|(key, value, source)| {
            let (saved, is_outranked) = (saved.get(key), source.outranks_console());
            Setting {
                key: key.name,
                help: key.help(),
                default: key.default,
                value: value.into(),
                source: match source {
                    Source::Default => Layer::Default,
                    Source::Console => Layer::Console,
                    Source::File { .. } => Layer::File,
                    Source::Environment(_) => Layer::Environment,
                    Source::CommandLine => Layer::Flag,
                },
                origin: is_outranked.then(|| source.to_string()),
                saved: saved.map(Into::into),
                overridden: is_outranked && saved.is_some(),
                live: key.is_live(),
                restart_needed: !is_outranked && saved.unwrap_or(key.default) != value,
                editable: !key.is_for_host(),
            }
        });
        Self { version, settings: settings.collect() }
    }
}

/// One key's saved text before and after. Null is none.
#[derive(Serialize, ToSchema)]
#[schema(as = SettingChange)]
pub struct Change {
    pub key: String,
    from: Option<String>,
    to: Option<String>,
}

impl Change {
    pub fn between(old: &Saved, new: &Saved) -> Vec<Self> {
        let keys: BTreeSet<_> = old.values.keys().chain(new.values.keys()).collect();
        let changes = keys.into_iter().map(|key| Self {
            key: key.clone(),
            from: old.values.get(key).cloned(),
            to: new.values.get(key).cloned(),
        });
        changes.filter(|change| change.from != change.to).collect()
    }
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [from, to] =
            [&self.from, &self.to].map(|text| text.as_deref().unwrap_or("(not saved)"));
        write!(f, "{}: {from} → {to}", self.key)
    }
}
