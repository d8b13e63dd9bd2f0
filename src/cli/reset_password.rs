//! `larder reset-password`.

use std::io::{self, Write};
use std::path::PathBuf;

use larder_console::{ResetError, generate_password, reset_password};
use larder_link::folder::{FolderError, Role, StateFolder, likely_dir};
use serde_json::json;
use ureq::http::Method;

use super::client::{self, Client};
use super::target::{self, TargetOptions};

#[derive(clap::Args)]
pub struct ResetPassword {
    /// Whose password
    #[arg(default_value = "admin")]
    name: String,
    /// Make their next login replace it
    #[arg(long)]
    one_time: bool,
    #[arg(long, env = "LARDER_DIR", default_value = likely_dir())]
    #[arg(help = target::DIR_HELP, hide_default_value = true)]
    dir: PathBuf,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Target(#[from] target::Error),
    #[error(transparent)]
    Folder(#[from] FolderError),
    #[error(transparent)]
    Request(#[from] client::Error),
    #[error(transparent)]
    Reset(#[from] ResetError),
    #[error("the password was changed, but cannot be shown: {0}; run this again")]
    Output(#[from] io::Error),
}

impl ResetPassword {
    pub fn run(self) -> Result<(), Error> {
        let (folder, password) = (StateFolder::at(&self.dir), generate_password());
        // This also finds a folder that is not a server's, before anything is made in it.
        target::local_address(&folder)?;
        match folder.lock(Role::Console) {
            Ok(lock) => {
                reset_password(&folder, &lock, &self.name, password.clone(), self.one_time)?
            }
            Err(FolderError::InUse { .. }) => self.ask_console(&password)?,
            Err(error) => return Err(error.into()),
        }
        let (name, password) = (&self.name, password.as_str());
        let text = match self.one_time {
            true => "It works once: the login asks for a new one.",
            false => "It is shown only this once. Their sessions have ended.",
        };
        Ok(writeln!(io::stdout(), "Login      {name}\nPassword   {password}\n\n{text}")?)
    }

    fn ask_console(&self, password: &str) -> Result<(), Error> {
        let api = Client::new(TargetOptions::local(self.dir.clone()).resolve()?);
        let people = api.list("/people")?;
        let names = |only_admins: bool| {
            let people = people.iter().filter(move |one| !only_admins || one["role"] == "admin");
            people.filter_map(|person| person["name"].as_str())
        };
        let Some(name) = names(false).find(|name| name.eq_ignore_ascii_case(&self.name)) else {
            let admins = names(true).map(Into::into).collect();
            return Err(ResetError::Nobody { name: self.name.clone(), admins }.into());
        };
        let mut change = json!({ "password": password });
        if self.one_time {
            change["one_time"] = true.into();
        }
        api.send(Method::PATCH, &format!("/people/{name}"), Some(change))?;
        Ok(())
    }
}
