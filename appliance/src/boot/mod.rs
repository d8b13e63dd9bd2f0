//! What each boot does before Larder starts. A step that fails is reported, and left out.

pub mod announce;
mod metadata;
mod nocloud;
mod settings;
mod sizing;
mod tier;
mod user_data;

use std::path::Path;

use larder_link::stored::{self, PRIVATE};
use larder_link::text;

use crate::error::{Doing, Error, Result};
use crate::host::{self, tolerate};
use crate::paths;
use crate::update::trial;
use user_data::UserData;

/// Settles the last update, mounts the tier's disk, and writes the settings.
pub fn prepare() -> Result<()> {
    host::say(format_args!("starting version {}", host::version()?));
    // Without a copy to go back to, a new version must not touch the state.
    trial::begin_boot()?;
    let tier = tolerate("disk tier", tier::mount()).flatten();

    tolerate("user data is ignored", fetch_user_data());
    let data = tolerate("stored user data is ignored", stored_user_data()).unwrap_or_default();
    tolerate("user data: hostname is ignored", set_hostname(&data));
    tolerate("user data: ssh_keys is ignored", allow_ssh(&data));
    let certified = tolerate("user data: [tls] is ignored", keep_certificate(&data));
    settings::write(&data, tier, certified == Some(true))
}

/// Replaces the stored copy, unless there is no user data or it cannot be parsed.
fn fetch_user_data() -> Result<()> {
    let bytes = match nocloud::read()? {
        None if metadata::is_ec2(Path::new("/sys")) => metadata::user_data(metadata::EC2)?,
        found => found,
    };
    let Some(bytes) = bytes else { return Ok(()) };
    let text = text::read_from(&bytes[..]).map_err(Error::unfit)?;
    UserData::parse(&text)?;
    Ok(stored::write(Path::new(paths::USER_DATA), text.as_bytes(), PRIVATE)?)
}

fn stored_user_data() -> Result<UserData> {
    match Path::new(paths::USER_DATA).exists() {
        true => UserData::parse(&host::read(paths::USER_DATA)?),
        false => Ok(UserData::default()),
    }
}

fn set_hostname(data: &UserData) -> Result<()> {
    data.hostname()?.map_or(Ok(()), |name| nix::unistd::sethostname(name).doing("set it"))
}

fn allow_ssh(data: &UserData) -> Result<()> {
    let keys = data.ssh_keys()?;
    if !keys.is_empty() {
        stored::write(Path::new(paths::SSH_KEYS), (keys.join("\n") + "\n").as_bytes(), PRIVATE)?;
    }
    Ok(())
}

/// Whether there is one.
fn keep_certificate(data: &UserData) -> Result<bool> {
    let Some(pem) = data.certificate()? else { return Ok(false) };
    let path = Path::new(paths::CERTIFICATE);
    stored::write(path, pem.as_bytes(), PRIVATE)?;
    larder_console::check_certificate(path).map_err(Error::unfit)?;
    host::give(path, "larder-console").map(|()| true)
}
