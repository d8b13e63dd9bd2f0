//! `larder password`.

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use larder_console::TenantName;
use larder_link::text;
use ureq::http::Method;

use super::client::Client;
use super::credentials::{COLUMNS, Terms};
use super::output::Output;
use super::{Action, Error};

#[derive(clap::Subcommand)]
pub enum PasswordAction {
    /// Set a tenant's password, typed or from standard input. The old one's connections close
    Set {
        tenant: TenantName,
        /// Read it from this file
        #[arg(long)]
        file: Option<PathBuf>,
        #[command(flatten)]
        terms: Terms,
    },
    /// Show when a tenant's password was set and last used
    Show { tenant: TenantName },
    /// Remove a tenant's password, and close its connections
    Remove { tenant: TenantName },
}

impl Action for PasswordAction {
    fn run(self, api: &Client, output: &Output) -> Result<(), Error> {
        let route = |tenant: &TenantName| format!("/tenants/{tenant}/password");
        match self {
            Self::Set { tenant, file, terms } => {
                let mut fields = terms.into_fields();
                fields["password"] = read(file)?.into();
                output.record(&api.send(Method::PUT, &route(&tenant), Some(fields))?, COLUMNS)?;
                output.remark(&format!("Clients log in with it as the user {tenant}."));
                Ok(())
            }
            Self::Show { tenant } => output.record(&api.get(&route(&tenant))?, COLUMNS),
            Self::Remove { tenant } => {
                api.send(Method::DELETE, &route(&tenant), None)?;
                output.done(format!("Removed the password of {tenant}."))
            }
        }
    }
}

/// It is never an argument, which other users of the machine could see.
pub fn read(file: Option<PathBuf>) -> Result<String, Error> {
    let text = match file {
        Some(file) => text::read(&file),
        None if io::stdin().is_terminal() => return Ok(rpassword::prompt_password("Password: ")?),
        None => text::read_from(io::stdin()),
    };
    match text.map_err(Error::Password)?.trim_end_matches('\n') {
        lines if lines.contains('\n') => Err(Error::PasswordLines),
        line => Ok(line.to_owned()),
    }
}
