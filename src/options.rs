//! The options of every command that runs a server process.

use std::fmt::Write;
use std::path::{Path, PathBuf};

use larder_link::folder::{DEFAULT_DIR, SYSTEM_CONFIG, SYSTEM_DIR, StateFolder};
use larder_link::settings::{KEYS, Saved, Settings, SettingsError, Source};

#[derive(clap::Args)]
#[command(after_long_help = settings_help())]
pub struct ServerOptions {
    /// The state folder, made if it is missing
    #[arg(long, env = "LARDER_DIR", default_value = DEFAULT_DIR)]
    pub dir: PathBuf,
    /// A TOML file of settings
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// One setting, which wins over the file and the environment; --help lists them
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
}

impl ServerOptions {
    /// The systemd units' folder goes with their settings file, unless another is named.
    pub fn assume_system_config(&mut self) {
        if self.dir == Path::new(SYSTEM_DIR) && Path::new(SYSTEM_CONFIG).exists() {
            self.config.get_or_insert_with(|| SYSTEM_CONFIG.into());
        }
    }

    pub fn settings(&self) -> Result<Settings, SettingsError> {
        let chosen = Settings::load(self.config.as_deref(), &self.set)?;
        chosen.with_saved(&Saved::load(&StateFolder::at(&self.dir))?)
    }
}

/// Logs what the operator has not written here, and what to do if it stops the start.
pub fn tell_of_saved(settings: &Settings) {
    let saved = settings.entries().filter(|(_, _, source)| **source == Source::Console);
    let saved = Vec::from_iter(saved.map(|(key, text, _)| format!("{}={text}", key.name)));
    if !saved.is_empty() {
        tracing::info!("saved in the console, and --set would win: {}", saved.join(", "));
    }
}

fn settings_help() -> String {
    let mut help = String::from(
        "Settings, with their defaults (later wins: the console, --config, LARDER_SECTION__KEY, --set):\n",
    );
    for key in KEYS {
        let meaning = key.help().replace('`', "");
        let _ = writeln!(help, "  {}={}\n          {meaning}", key.name, key.default);
    }
    help
}
