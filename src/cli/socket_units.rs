//! `larder socket-units`, the work of the systemd generator.

use std::os::unix::fs::symlink;
use std::path::PathBuf;
use std::{fs, io};

use larder_link::settings::{Settings, SettingsError, Source};
use larder_link::systemd::Inherited;

#[derive(clap::Args)]
pub struct SocketUnits {
    /// A TOML file of settings
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// The folder that systemd gives its generators
    out: PathBuf,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Settings(#[from] SettingsError),
    #[error("cannot write {}: {cause}", path.display())]
    Write { path: PathBuf, cause: io::Error },
}

impl SocketUnits {
    pub fn run(self) -> Result<(), Error> {
        let settings = Settings::load(Some(&self.config), &[])?;
        for (name, key, _) in Inherited::SOCKETS {
            let mut entries = settings.entries();
            if entries.any(|(known, _, source)| known.name == key && *source == Source::Default) {
                continue;
            }
            let path = self.out.join(format!("larder-{name}.socket"));
            let written = match settings.listen.addresses().find(|(known, _)| *known == key) {
                Some((_, address)) => {
                    let folder = path.with_added_extension("d");
                    let text = format!("[Socket]\nListenStream=\nListenStream={address}\n");
                    fs::create_dir_all(&folder)
                        .and_then(|()| fs::write(folder.join("10-settings.conf"), text))
                }
                // The listener is off, and this masks its unit.
                None => symlink("/dev/null", &path),
            };
            written.map_err(|cause| Error::Write { path, cause })?;
        }
        Ok(())
    }
}
