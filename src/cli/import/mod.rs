//! `larder import`: copies a live Redis into a tenant.
//!
//! The command is a client of both. It reads in `source` and `large`, and writes in `destination`
//! with a token that it makes for the purpose, so that the tenant's quotas hold as for any client.

mod copy;
mod destination;
mod endpoints;
mod kind;
mod large;
mod link;
mod source;
mod tally;

use larder_console::TenantName;
use serde_json::{Value, json};
use ureq::http::Method;

use super::client::Client;
use super::output::{Output, note};
use super::{Error as CommandError, Task, interrupt};
use copy::Copier;
use destination::Destination;
use endpoints::{DestinationOptions, SourceOptions};
use source::Source;
use tally::Tally;

/// The token is revoked at the end. This only tidies up after a command that was killed.
const TOKEN_LIFE: &str = "7d";

#[derive(clap::Args)]
pub struct Import {
    /// The tenant that gets the keys
    tenant: TenantName,
    /// Copy only the keys that match, such as 'session:*'
    #[arg(long = "match", value_name = "PATTERN", default_value = "*")]
    pattern: String,
    /// Leave a key that the tenant has already as it is
    #[arg(long)]
    keep_existing: bool,
    /// Put the one database that the URL names into this one
    #[arg(long, value_name = "0-15", value_parser = clap::value_parser!(u32).range(..16))]
    into_db: Option<u32>,
    #[command(flatten)]
    source: SourceOptions,
    #[command(flatten)]
    destination: DestinationOptions,
}

/// Why an import could not start or go on. None holds a password.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(
        "--from is not a URL such as redis://HOST:6379 or rediss://USER@HOST:6380/0; \
         a password is best given by --from-password-file"
    )]
    Url,
    #[error("--into-db needs a URL that names one database, such as redis://HOST:6379/2")]
    SeveralDatabases,
    #[error("--from-ca and --from-cert need a URL that starts with rediss://")]
    NotTls,
    #[error("{0} wants a password; give --from-password-file, or set REDISCLI_AUTH")]
    NoPassword(String),
    #[error("{0} refuses the user or the password")]
    WrongPassword(String),
    #[error("cannot connect to {peer}: {reason}")]
    Connect { peer: String, reason: String },
    #[error("the connection to {peer} failed: {reason}")]
    Lost { peer: String, reason: String },
    #[error("{peer} refuses {command}: {reason}")]
    Refused { peer: String, command: &'static str, reason: String },
    #[error("stopped before the end; every key that was copied is whole")]
    Interrupted,
}

impl Task for Import {
    fn run(self, api: &Client, output: &Output) -> Result<(), CommandError> {
        let route = format!("/tenants/{}", self.tenant);
        let default_ttl = api.get(&route)?["default_ttl"].as_u64();
        let (link, only) = self.source.connect()?;
        if self.into_db.is_some() && only.is_none() {
            return Err(Error::SeveralDatabases.into());
        }
        let mut source = Source::new(link, self.pattern);
        let databases = source.databases(only)?;
        let evictions = || api.get(&format!("{route}/stats")).ok()?["evictions"].as_u64();
        let evicted_before = evictions();

        interrupt::catch()?;
        let pass = Pass::make(api, &route)?;
        let link = self.destination.connect(api, pass.token())?;
        let destination = Destination::new(link, self.keep_existing, default_ttl)?;
        let mut tally = Tally::new(databases.iter().map(|database| database.keys).sum());
        let mut copier = Copier { source, destination, tally: &mut tally };
        let outcome = databases.iter().try_for_each(|database| {
            copier.copy_database(database, self.into_db.unwrap_or(database.number))
        });
        drop((copier, pass));

        let evicted = evictions().zip(evicted_before).map(|(now, then)| now.saturating_sub(then));
        let report = tally.finish(evicted.unwrap_or(0), outcome.is_ok());
        output.show(&json!(report), || report.words(&self.tenant))?;
        outcome?;
        match report.is_short() {
            true => Err(CommandError::Incomplete("the tenant lacks some of the keys")),
            false => Ok(()),
        }
    }
}

/// A token of the tenant, revoked when it is dropped.
struct Pass<'a> {
    api: &'a Client,
    route: String,
    made: Value,
}

impl<'a> Pass<'a> {
    fn make(api: &'a Client, tenant_route: &str) -> Result<Self, CommandError> {
        let route = format!("{tenant_route}/tokens");
        let terms = json!({ "label": "larder import", "expires_in": TOKEN_LIFE });
        Ok(Self { api, made: api.send(Method::POST, &route, Some(terms))?, route })
    }

    fn token(&self) -> &str {
        self.made["token"].as_str().unwrap_or_default()
    }
}

impl Drop for Pass<'_> {
    fn drop(&mut self) {
        let id = self.made["id"].as_str().unwrap_or_default();
        if let Err(error) = self.api.send(Method::DELETE, &format!("{}/{id}", self.route), None) {
            note(&format!("The import's token {id} is not revoked: {error}"));
        }
    }
}
