//! `larder token`.

use larder_console::TenantName;
use larder_link::logging::Escaped;
use ureq::http::Method;

use super::client::Client;
use super::credentials::{Terms, Upkeep};
use super::output::Output;
use super::{Action, Error};

#[derive(clap::Subcommand)]
pub enum TokenAction {
    /// Make a token for a tenant's clients, and print it this once
    Create {
        tenant: TenantName,
        #[command(flatten)]
        terms: Terms,
    },
    #[command(flatten)]
    Upkeep(Upkeep),
}

impl Action for TokenAction {
    fn run(self, api: &Client, output: &Output) -> Result<(), Error> {
        match self {
            Self::Create { tenant, terms } => {
                let route = format!("/tenants/{tenant}/tokens");
                let made = api.send(Method::POST, &route, Some(terms.into_fields()))?;
                // The token stands alone on standard output, for `TOKEN=$(larder token create ...)`.
                let token = Escaped(made["token"].as_str().unwrap_or_default());
                output.show(&made, || format!("{token}\n"))?;
                output.remark("It is shown only this once. Clients use it as their password.");
                Ok(())
            }
            Self::Upkeep(upkeep) => upkeep.run("token", api, output),
        }
    }
}
